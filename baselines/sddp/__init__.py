"""Stochastic dual dynamic programming: the algorithm, and the agents that use it."""
