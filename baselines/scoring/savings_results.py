"""The released path of `Option`, which is in `baselines.homes`."""

from baselines.homes.savings_results import Option, Savings

__all__ = ["Option", "Savings"]
