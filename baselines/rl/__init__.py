"""Reinforcement learning. `SB3VecEnv` and `EuroCallback` need the `rl` extra; the shipped networks do not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.rl.adapter import SB3VecEnv
    from baselines.rl.callback import EuroCallback

__all__ = ["EuroCallback", "SB3VecEnv", "require_extra"]
_MODULES = {"SB3VecEnv": "adapter", "EuroCallback": "callback"}


def require_extra() -> None:
    """Raise an `ImportError` that says what to install, unless Stable-Baselines3 and torch are there."""
    from baselines.agents import sb3_files

    sb3_files.require_extra()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'baselines.rl' has no attribute {name!r}")
    require_extra()
    return getattr(import_module(f"baselines.rl.{_MODULES[name]}"), name)
