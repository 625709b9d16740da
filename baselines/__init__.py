"""The controllers that a learned agent has to beat, and the means to score them all."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.agents.adapter import batched
    from baselines.agents.building import district_agent
    from baselines.agents.loading import load_agent
    from baselines.controllers.base import Controller, Reading
    from baselines.controllers.mpc.hybrid import HybridMPC
    from baselines.controllers.mpc.scenario import ScenarioMPC
    from baselines.controllers.mpc.single import MPC
    from baselines.controllers.planning.oracle import PerfectForesight
    from baselines.controllers.rules.rule import RuleBased, SelfConsumption
    from baselines.controllers.rules.timer import Timer
    from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
    from baselines.controllers.shipped import pretrained
    from baselines.homes.savings import savings
    from baselines.homes.savings_results import Savings
    from baselines.scoring.backtest_results import Backtest
    from baselines.scoring.backtesting import backtest
    from baselines.scoring.comparison import compare
    from baselines.scoring.results import Results

__all__ = [
    "MPC",
    "SDDP",
    "Backtest",
    "Controller",
    "HybridMPC",
    "MarkovSDDP",
    "PerfectForesight",
    "Reading",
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
    "load_agent",
    "pretrained",
    "savings",
]

# Loaded on first use, so that workers and `microgrid --help` do not pay for what they never touch.
_MODULES = {
    "MPC": "controllers.mpc.single",
    "SDDP": "controllers.sddp.agents",
    "Backtest": "scoring.backtest_results",
    "backtest": "scoring.backtesting",
    "Controller": "controllers.base",
    "Reading": "controllers.base",
    "HybridMPC": "controllers.mpc.hybrid",
    "MarkovSDDP": "controllers.sddp.agents",
    "PerfectForesight": "controllers.planning.oracle",
    "Results": "scoring.results",
    "RuleBased": "controllers.rules.rule",
    "ScenarioMPC": "controllers.mpc.scenario",
    "SelfConsumption": "controllers.rules.rule",
    "Timer": "controllers.rules.timer",
    "batched": "agents.adapter",
    "compare": "scoring.comparison",
    "district_agent": "agents.building",
    "load_agent": "agents.loading",
    "pretrained": "controllers.shipped",
    "Savings": "homes.savings_results",
    "savings": "homes.savings",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    return getattr(import_module(f"baselines.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
