"""Where a district's money goes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from baselines.reporting.figures import colours, literal, new_figure
from baselines.scoring.results import Results
from baselines.scoring.table import currency_label
from microgrid_gym.model.problem import EURO

_PARTS = ("#4477AA", "#66CCEE", "#228833", "#CCBB44", "#AA3377", "#EE6677")  # Paul Tol's "bright" scheme
_CONNECTION = "0.35"


def regret_label(results: Results, per: str) -> str:
    """Return the label of an axis of regret, which is in hundredths of the currency."""
    money = currency_label(results.facts.get("currency"))
    unit = "ct" if money == EURO else f"0.01 {money}"
    return literal(f"Regret ({unit} {per})")


def plot_district(results: Results, agents: list[str]) -> Figure:
    """Draw a column for each agent: its regret by hour and part, above the district's flow and its limit."""
    size_in = max(2.2 + 3.1 * len(agents), 7), 5.6
    figure, grid = new_figure(
        rows=2, columns=len(agents), size_in=size_in, sharex=True, sharey="row", squeeze=False
    )
    for name, (top, bottom) in zip(agents, grid.T, strict=True):
        bars = _draw_regret(results, name, top)
        _draw_flow(results, name, bottom)
    grid[0, 0].set_ylabel(regret_label(results, "a house and hour"))
    grid[1, 0].set_ylabel("Flow (kW), mean ± 1 s.d.")
    handles = [container.patches[0] for _, container in bars]
    labels = [literal(part) for part, _ in bars]
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(bars), 5), frameon=False)
    figure.suptitle(literal(results.facts["problem"]))
    return figure


def _draw_regret(results: Results, agent: str, axes: Axes) -> list[tuple[str, BarContainer]]:
    """Stack the regret of each kind of house and of the connection. Return each part's name and bars."""
    facts = results.facts
    parts = 100 * results.regret_by_hour(agent) / facts["days_per_episode"]
    if len(facts["kinds"]) > len(_PARTS):  # there are more kinds than colours
        shown = len(_PARTS) - 1
        rest = {"other kinds": parts.iloc[:, shown:-1].sum(axis=1), "connection": parts.iloc[:, -1]}
        parts = parts.iloc[:, :shown].assign(**rest)

    part_colours = [*_PARTS[: parts.shape[1] - 1], _CONNECTION]
    above = np.zeros(len(parts))
    below = np.zeros(len(parts))
    bars = []
    for colour, (part, cents) in zip(part_colours, parts.items(), strict=True):
        bottom = np.where(cents > 0, above, below)
        bars.append((part, axes.bar(parts.index + 0.5, cents, width=0.9, bottom=bottom, color=colour)))
        above = above + cents.clip(lower=0)
        below = below + cents.clip(upper=0)
    title = f"{agent}: gap {parts.sum().sum() / 100:.3f} {currency_label(facts.get('currency'))}"
    axes.set_title(literal(title), fontsize=10)
    return bars


def _draw_flow(results: Results, agent: str, axes: Axes) -> None:
    """Draw the district's mean flow through the day, its standard deviation, and the limit on imports."""
    facts = results.facts
    means = results.scores[agent].means or {}
    flow_kw = means["flow_kw"].reshape(facts["days_per_episode"], -1).mean(axis=0)
    flow_squared = means["flow_squared"].reshape(facts["days_per_episode"], -1).mean(axis=0)
    std_kw = np.sqrt((flow_squared - flow_kw**2).clip(0))
    edges_h = np.arange(len(flow_kw) + 1) * facts["step_h"]
    colour = colours(results.summary.index)[agent]
    axes.stairs(flow_kw + std_kw, edges_h, baseline=flow_kw - std_kw, fill=True, color=colour, alpha=0.25)
    axes.stairs(flow_kw, edges_h, baseline=None, color=colour, lw=1.6)
    limit_kw = facts["import_limit_kw"]
    if limit_kw is not None:
        axes.axhline(limit_kw, color="k", ls="--", lw=1)
        axes.annotate("limit", (23.7, limit_kw), ha="right", va="bottom", fontsize=9)
    axes.set(xlabel="Time of day (h)", xlim=(0, 24), xticks=range(0, 25, 6))
