"""A house described in a file or in Python. This imports pydantic, so it loads only on demand."""

from microgrid_gym.config.building import build_problem
from microgrid_gym.config.schema import House

__all__ = ["House", "build_problem"]
