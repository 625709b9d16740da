"""What the optimising controllers share: the house's LP, forecasts, and the perfect-foresight plan."""
