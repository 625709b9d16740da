"""Figures of a back-test."""

from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from baselines.reporting.figures import colours, literal, new_figure
from baselines.scoring.backtest_results import Backtest


def plot_backtest(results: Backtest) -> Figure:
    """Each agent's mean cost in `results`, and how its saving over self-consumption builds up."""
    summary = results.summary
    colour = colours(results.runs)
    labels = [
        literal(name + " (perfect foresight)" * run.perfect_foresight) for name, run in results.runs.items()
    ]
    figure, (bars, lines) = new_figure(
        rows=2, columns=1, size_in=(8, 4.6 + 0.3 * len(labels)), height_ratios=[0.6 + 0.3 * len(labels), 3]
    )
    drawn = bars.barh(range(len(labels)), summary["cost_per_day"], color=list(colour.values()))
    bars.bar_label(drawn, fmt="%.3f", padding=4, fontsize=9)
    bars.set_yticks(range(len(labels)), labels)
    bars.set(xlabel=literal(f"Cost ({results.currency} a day)"), title=literal(results.house))
    bars.margins(x=0.12)
    bars.invert_yaxis()
    for name, run in results.runs.items():
        if name != "idle-battery":  # its loss would flatten all the others
            saved = (results.reference_daily_cost - run.daily_cost).cumsum()
            lines.plot(results.dates, saved, color=colour[name])
    lines.set_ylabel(literal(f"Saved so far, against\nself-consumption ({results.currency})"))
    lines.xaxis.set_major_formatter(ConciseDateFormatter(lines.xaxis.get_major_locator(), show_offset=False))
    return figure
