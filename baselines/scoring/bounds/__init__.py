"""Lower bounds on the expected cost, and an agent's gap to them."""
