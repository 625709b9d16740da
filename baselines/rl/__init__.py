"""Reinforcement learning. `SB3VecEnv` and `EuroCallback` need the `rl` extra; the shipped networks do not."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_MODULES = {"SB3VecEnv": "adapter", "EuroCallback": "callback"}


def require_extra() -> None:
    try:
        found = find_spec("stable_baselines3") and find_spec("torch")
    except ImportError:
        found = None
    if not found:
        raise ImportError(
            "this needs Stable-Baselines3, from the extra microgrid-gym[rl]: in the checkout, run pip "
            "install '.[rl]'"
        )


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'baselines.rl' has no attribute {name!r}")
    require_extra()
    return getattr(import_module(f"baselines.rl.{_MODULES[name]}"), name)
