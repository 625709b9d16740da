"""The controllers that a learned agent has to beat, and the means to score them all."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.controllers.adapter import batched
    from baselines.controllers.district.catalogue import district_agent
    from baselines.controllers.hybrid_mpc import HybridMPC
    from baselines.controllers.mpc import MPC
    from baselines.controllers.oracle import PerfectForesight
    from baselines.controllers.rule import RuleBased, SelfConsumption
    from baselines.controllers.scenario_mpc import ScenarioMPC
    from baselines.controllers.sddp import SDDP, MarkovSDDP
    from baselines.controllers.shipped import pretrained
    from baselines.controllers.timer import Timer
    from baselines.scoring.backtest_results import Backtest
    from baselines.scoring.backtesting import backtest
    from baselines.scoring.comparison import compare
    from baselines.scoring.results import Results
    from baselines.scoring.savings import savings
    from baselines.scoring.savings_results import Savings

__all__ = [
    "MPC",
    "SDDP",
    "Backtest",
    "HybridMPC",
    "MarkovSDDP",
    "PerfectForesight",
    "Results",
    "RuleBased",
    "Savings",
    "ScenarioMPC",
    "SelfConsumption",
    "Timer",
    "backtest",
    "batched",
    "compare",
    "district_agent",
    "pretrained",
    "savings",
]

# Loaded on first use, so that workers and `microgrid --help` do not pay for what they never touch.
_MODULES = {
    "MPC": "controllers.mpc",
    "SDDP": "controllers.sddp",
    "Backtest": "scoring.backtest_results",
    "backtest": "scoring.backtesting",
    "HybridMPC": "controllers.hybrid_mpc",
    "MarkovSDDP": "controllers.sddp",
    "PerfectForesight": "controllers.oracle",
    "Results": "scoring.results",
    "RuleBased": "controllers.rule",
    "ScenarioMPC": "controllers.scenario_mpc",
    "SelfConsumption": "controllers.rule",
    "Timer": "controllers.timer",
    "batched": "controllers.adapter",
    "compare": "scoring.comparison",
    "district_agent": "controllers.district.catalogue",
    "pretrained": "controllers.shipped",
    "Savings": "scoring.savings_results",
    "savings": "scoring.savings",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    return getattr(import_module(f"baselines.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
