"""From a season's name, a house file or a `House` to a problem."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from microgrid_gym.config.building import build_problem
    from microgrid_gym.schema.house import House

__all__ = ["House", "build_problem"]


def __getattr__(name: str) -> Any:
    # These bring in pydantic, which the three seasons do not need.
    if name not in __all__:
        raise AttributeError(f"module 'microgrid_gym.config' has no attribute {name!r}")
    from microgrid_gym.config import building

    return getattr(building, name)
