"""Learning by backpropagation through the house's own step. It uses the model: this is not model-free RL."""
