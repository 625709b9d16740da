"""Model predictive control, and its two variants."""
