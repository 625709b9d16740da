"""Where the command line keeps an agent's cuts."""

from baselines.store.cache import cache_path

__all__ = ["cache_path"]
