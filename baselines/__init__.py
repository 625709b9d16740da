"""The controllers that a learned agent has to beat, and the means to score them all."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.evaluation import compare
    from baselines.mpc import MPC, HybridMPC, ScenarioMPC
    from baselines.oracle import PerfectForesight
    from baselines.results import Results
    from baselines.rule import RuleBased
    from baselines.sddp.agents import SDDP, MarkovSDDP
    from baselines.shipped import pretrained

__all__ = [
    "MPC",
    "SDDP",
    "HybridMPC",
    "MarkovSDDP",
    "PerfectForesight",
    "Results",
    "RuleBased",
    "ScenarioMPC",
    "compare",
    "pretrained",
]

# Loaded on first use, so that workers and `microgrid --help` do not pay for what they never touch.
_MODULES = {
    "MPC": "mpc",
    "SDDP": "sddp.agents",
    "HybridMPC": "mpc",
    "MarkovSDDP": "sddp.agents",
    "PerfectForesight": "oracle",
    "Results": "results",
    "RuleBased": "rule",
    "ScenarioMPC": "mpc",
    "compare": "evaluation",
    "pretrained": "shipped",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    return getattr(import_module(f"baselines.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
