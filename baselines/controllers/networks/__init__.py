"""Trained neural networks, run on NumPy."""
