"""What an agent's `inform` is given in a back-test."""

from microgrid_gym.model.knowledge import Knowledge

__all__ = ["Knowledge"]
