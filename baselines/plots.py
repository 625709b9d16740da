"""Figures of a comparison. Each function takes what `compare` returned and gives a Matplotlib figure."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from baselines.results import Results
from microgrid_gym._checks import check_choice
from microgrid_gym._files import PathLike, atomic_write, check_writable

if TYPE_CHECKING:
    import pandas as pd

    from microgrid_gym.meters import Readings

__all__ = ["plot_cost_against_time", "plot_costs", "plot_differences", "plot_gaps", "plot_trajectories"]

# Paul Tol's "muted" scheme, and his "vibrant" one for other names: both are safe for colour-blind readers.
_COLOURS = {
    "rule": "#999933",
    "mpc": "#CC6677",
    "sddp": "#332288",
    "markov-sddp": "#117733",
    "scenario-mpc": "#882255",
    "hybrid-mpc": "#AA4499",
    "ppo": "#88CCEE",
    "imitation": "#44AA99",
    "sac": "#DDCC77",
    "oracle": "#000000",
    "idle-battery": "#888888",
}
_OTHER_COLOURS = ["#EE7733", "#0077BB", "#CC3311", "#33BBEE", "#EE3377", "#009988"]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # Notebooks show this even if pyplot was never imported.
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def colours(names: Iterable[str]) -> dict[str, str]:
    names = list(names)
    others = [name for name in names if name not in _COLOURS]
    return {
        name: _COLOURS.get(name) or _OTHER_COLOURS[others.index(name) % len(_OTHER_COLOURS)] for name in names
    }


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, size_in: tuple[float, float] = (7, 3.8), **options: Any
) -> tuple[Figure, Any]:
    figure = _Figure(figsize=size_in, layout="constrained")
    grid = figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, grid


def check_picture(path: PathLike) -> None:
    check_choice(f"the ending of {path}", Path(path).suffix.lower(), (".png", ".pdf", ".svg"))
    check_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    check_picture(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)


def _per_day(results: Results) -> "pd.DataFrame":
    return results.summary[["cost", "cost_ci", "gap", "gap_ci"]] / results.facts["days_per_episode"]


def _bars(results: Results, column: str, label: str, digits: int) -> tuple[Figure, Any]:
    table = _per_day(results).dropna(subset=column)
    figure, axes = new_figure(size_in=(7, 1.3 + 0.36 * len(table)))
    colour = colours(results.summary.index)
    bars = axes.barh(
        range(len(table)),
        table[column],
        xerr=table[f"{column}_ci"].fillna(0),
        color=[colour[name] for name in table.index],
        ecolor="0.45",
    )
    axes.bar_label(bars, [f"{value:.{digits}f}" for value in table[column]], padding=4, fontsize=9)
    axes.set_yticks(range(len(table)), [literal(results.label(name)) for name in table.index])
    axes.set(xlabel=f"{label} (€ a day), with 95 % intervals", title=literal(results.facts["problem"]))
    axes.margins(x=0.14)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    return figure, axes


def plot_costs(results: Results) -> Figure:
    """Each agent's mean total cost."""
    return _bars(results, "cost", "Total cost", 3)[0]


def plot_gaps(results: Results) -> Figure:
    """Each causal agent's distance from the lower bound."""
    if results.summary["gap"].isna().all():
        raise ValueError(f"these results have no gap: {results.summary['gap_note'].iloc[0]}")
    figure, axes = _bars(results, "gap", "Gap to the bound", 4)
    axes.set_xscale("symlog", linthresh=1e-3)
    gaps = _per_day(results)["gap"]
    axes.set_xlim(min(1.5 * gaps.min(), 0), 4 * max(gaps.max(), 1e-3))
    return figure


def plot_differences(results: Results, agent: str = "sddp", other: str = "mpc") -> Figure:
    """A histogram of `agent`'s cost less `other`'s, day by day."""
    difference = (results.costs(agent) - results.costs(other)) / results.facts["days_per_episode"]
    figure, axes = new_figure(size_in=(7, 3))
    axes.hist(difference, bins=60, color=colours(results.summary.index)[agent], log=True)
    axes.axvline(0, color="k", lw=1)
    axes.set_ylim(0.7, max(axes.get_ylim()[1], 12))
    axes.yaxis.set_major_formatter("{x:g}")
    name, other_name, won = (
        results.label(agent),
        results.label(other),
        results.paired(agent, other)["days_won"],
    )
    axes.set(
        xlabel=literal(f"Cost of {name} less cost of {other_name} (€ a day)"),
        ylabel="Episodes (count)",
        title=literal(f"{results.facts['problem']}: {name} wins {won:.0%}"),
    )
    return figure


def plot_trajectories(results: Results, agents: Sequence[str] | None = None) -> Figure:
    """Battery, tank and indoor temperature, an agent a column: ten episodes, the mean and the middle 90 %."""
    agents = list(agents or results.summary.index)
    stocks = {"battery_kwh": "Battery (kWh)", "tank_kwh": "Tank (kWh)", "indoor_c": "Indoor (°C)"}
    figure, grid = new_figure(
        3, len(agents), (1 + 3 * len(agents), 6), sharex=True, sharey="row", squeeze=False
    )
    for name, column in zip(agents, grid.T, strict=True):
        steps, colour = results._steps(name), colours(results.summary.index)[name]
        time_h = (1 + np.arange(steps["bill"].shape[1])) * results.facts["step_h"]
        for key, axes in zip(stocks, column, strict=True):
            axes.fill_between(
                time_h, *np.quantile(steps[key], [0.05, 0.95], axis=0), color=colour, alpha=0.2, lw=0
            )
            axes.plot(time_h, steps[key][:10].T, color=colour, lw=0.5, alpha=0.6)
            axes.plot(time_h, steps[key].mean(axis=0), color=colour, lw=2.2)
        column[0].set_title(literal(results.label(name)))
        column[-1].set(xlabel="Time (h)", xlim=(0, time_h[-1]), xticks=np.linspace(0, time_h[-1], 5))
    for label, axes in zip(stocks.values(), grid[:, 0], strict=True):
        axes.set_ylabel(label)
    figure.suptitle(literal(results.facts["problem"]))
    return figure


def plot_cost_against_time(results: Results) -> Figure:
    """What each causal agent costs (its gap, if there is one) against the time that it takes to decide."""
    summary, table = results.summary, _per_day(results)
    column, label = ("cost", "Total cost") if table["gap"].isna().all() else ("gap", "Gap to the bound")
    figure, axes = new_figure()
    names, markers = summary.index[~summary["perfect_foresight"]], "osD^vP*X"
    for i, name in enumerate(names):
        point = summary.loc[name, "decision_ms"], table.loc[name, column], table.loc[name, f"{column}_ci"]
        axes.errorbar(*point, fmt=markers[i % len(markers)], ms=8, color=colours(summary.index)[name])
    figure.legend(axes.containers, map(literal, names), loc="outside right center", frameon=False)
    axes.set(
        xscale="log",
        xlabel="Time a decision (ms)",
        ylabel=f"{label} (€ a day)",
        title=literal(results.facts["problem"]),
    )
    if column == "gap":
        axes.set_yscale("symlog", linthresh=1e-3)
        axes.set_ylim(min(0, table["gap"].min()), 2 * max(table["gap"].max(), 1e-3))
    return figure


def plot_learning(curve: "pd.DataFrame", references: dict[str, float], name: str, title: str) -> Figure:
    """The `curve` and `references` of a `EuroCallback`: in whole, and close to the best controllers."""
    figure, panels = new_figure(1, 2, (10, 3.8))
    colour = colours([name, *references]) | {"bound": "k"}
    for axes in panels:
        axes.plot(curve["steps"] / 1e6, curve["cost"], ".-", color=colour[name], lw=2, label=name)
        for other, cost in references.items():
            axes.axhline(cost, color=colour[other], ls=":" if other == "bound" else "--", lw=1.2, label=other)
        axes.set(xlabel="Training steps (millions)", ylabel="Validation cost (€ an episode)")
    best = min(*references.values(), curve["cost"].min())
    span = 1.6 * (max(references["mpc"], references["sddp"], curve["cost"].min()) - best) + 1e-3
    panels[1].set(ylim=(best - 0.05 * span, best + span), title="Close up")
    panels[0].set_title(literal(title))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def plot_meter(readings: "Readings") -> Figure:
    """What `read_meter` understood: each usable day's total, and the course of a day."""
    dates, rows = readings.by_day(60)
    quantity, usable = readings.unit.quantity, rows[~np.isnan(rows).any(axis=1)]
    labels = {
        "energy": ("Energy (kWh a day)", "Power (kW)"),
        "water": ("Water (l a day)", "Water (l/h)"),
        "price": ("Mean price (€/kWh)", "Price (€/kWh)"),
    }
    figure, (days, hours) = new_figure(1, 2, (10, 3.6), width_ratios=[2, 1])
    days.plot(
        dates,
        rows.mean(axis=1) if quantity == "price" else rows.sum(axis=1),
        ".-",
        ms=3,
        lw=0.8,
        color=_COLOURS["sddp"],
    )
    days.set(
        xlabel=f"Date ({len(rows) - len(usable)} days left out)",
        ylabel=labels[quantity][0],
        xlim=(dates[0] - 1, dates[-1] + 1),
    )
    days.xaxis.set_major_formatter(ConciseDateFormatter(days.xaxis.get_major_locator()))
    if len(usable):
        hours.fill_between(
            np.arange(24) + 0.5,
            *np.quantile(usable, [0.05, 0.95], axis=0),
            color=_COLOURS["sddp"],
            alpha=0.2,
            lw=0,
        )
        hours.plot(np.arange(24) + 0.5, usable.mean(axis=0), color=_COLOURS["sddp"])
    hours.set(xlabel="Time (h): mean and middle 90 %", ylabel=labels[quantity][1], xticks=range(0, 25, 6))
    figure.suptitle(
        literal(f"{Path(readings.file).name}: {' + '.join(each.name for each in readings.series)}")
    )
    return figure
