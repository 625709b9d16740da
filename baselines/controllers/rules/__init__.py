"""Controllers that need no solver."""
