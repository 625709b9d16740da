"""What the environments share: observations, forecasts, rendering and the luck in a reward."""
