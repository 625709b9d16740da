"""Reinforcement learning. `SB3VecEnv` and `EuroCallback` need the `rl` extra; the shipped networks do not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.rl.adapter import SB3VecEnv
    from baselines.rl.callback import EuroCallback

__all__ = ["EuroCallback", "SB3VecEnv"]
_MODULES = {"SB3VecEnv": "adapter", "EuroCallback": "callback"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'baselines.rl' has no attribute {name!r}")
    from baselines.controllers.saved import require_extra

    require_extra()
    return getattr(import_module(f"baselines.rl.{_MODULES[name]}"), name)
