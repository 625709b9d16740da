"""Each function takes what `compare` or `backtest` returned, and gives a Matplotlib figure."""

from baselines.reporting.backtest import plot_backtest
from baselines.reporting.comparison import (
    plot_cost_against_time,
    plot_costs,
    plot_differences,
    plot_gaps,
    plot_regret,
    plot_trajectories,
)

__all__ = [
    "plot_backtest",
    "plot_cost_against_time",
    "plot_costs",
    "plot_differences",
    "plot_gaps",
    "plot_regret",
    "plot_trajectories",
]
