"""Figures of a comparison."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.reporting.district import plot_district, regret_label
from baselines.reporting.figures import colours, literal, new_figure
from baselines.scoring.results import Results
from baselines.scoring.table import currency_label, unit_of
from microgrid_gym.envs.rendering import label_of
from microgrid_gym.support.arrays import Array


def _per_day(results: Results) -> pd.DataFrame:
    """Return costs and gaps in euros a day, each with the ends of its interval."""
    table = (
        results.summary[["cost", "cost_ci", "gap", "gap_low", "gap_high"]] / results.facts["days_per_episode"]
    )
    return table.assign(cost_low=table["cost"] - table["cost_ci"], cost_high=table["cost"] + table["cost_ci"])


def _error_bars(table: pd.DataFrame, column: str) -> Array:
    """Return how far each interval reaches below and above its value, with shape (2, agents)."""
    reach = [table[column] - table[f"{column}_low"], table[f"{column}_high"] - table[column]]
    return np.nan_to_num(reach).clip(0)


def _draw_costs(results: Results, axes: Axes) -> None:
    table = _per_day(results).dropna(subset="cost")
    colour = colours(results.summary.index)
    bars = axes.barh(
        range(len(table)),
        table["cost"],
        xerr=_error_bars(table, "cost"),
        color=[colour[name] for name in table.index],
        ecolor="0.45",
    )
    axes.bar_label(bars, [f"{cost:.3f}" for cost in table["cost"]], padding=4, fontsize=9)
    axes.set_yticks(range(len(table)), [literal(results.label(name)) for name in table.index])
    axes.set(
        xlabel=f"Total cost ({unit_of(results.facts)}), with 95 % intervals",
        title=literal(results.facts["problem"]),
    )
    axes.margins(x=0.14)
    axes.invert_yaxis()
    axes.grid(False, axis="y")


def plot_costs(results: Results) -> Figure:
    """A bar for each agent's mean total cost in `results`, in euros a day."""
    bars = _per_day(results)["cost"].count()
    figure, axes = new_figure(size_in=(7, 1.3 + 0.36 * bars))
    _draw_costs(results, axes)
    return figure


def plot_gaps(results: Results) -> Figure:
    """A point for each causal agent's distance from the lower bound in `results`, on a logarithmic axis."""
    table = _per_day(results).dropna(subset="gap")
    colour = colours(results.summary.index)
    if table.empty:
        raise ValueError(f"these results have no gap: {results.summary['gap_note'].iloc[0]}")
    figure, axes = new_figure(size_in=(7, 1.3 + 0.36 * len(table)))
    for row, (name, gap) in enumerate(table["gap"].items()):
        reach = _error_bars(table.loc[[name]], "gap")
        axes.errorbar(gap, row, xerr=reach, fmt="o", ms=7, color=colour[name], ecolor="0.45")
        axes.annotate(
            f"{gap:.4f}",
            xy=(gap + reach[1, 0], row),
            xytext=(8, 0),
            textcoords="offset points",
            va="center",
            fontsize=9,
        )
    axes.set_xscale("symlog", linthresh=1e-3)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(table)), [literal(results.label(name)) for name in table.index])
    axes.set(
        xlabel=literal(f"Gap to the bound ({unit_of(results.facts)}), with 95 % intervals"),
        title=literal(results.facts["problem"]),
        xlim=(min(1.5 * table["gap"].min(), 0), 4 * max(table["gap"].max(), 1e-3)),
        ylim=(len(table) - 0.5, -0.5),
    )
    return figure


def plot_differences(results: Results, agent: str = "sddp", other: str = "mpc") -> Figure:
    """A histogram of `agent`'s cost less `other`'s, day by day."""
    difference = (results.costs(agent) - results.costs(other)) / results.facts["days_per_episode"]
    figure, axes = new_figure(size_in=(7, 3))
    axes.hist(difference, bins=60, color=colours(results.summary.index)[agent], log=True)
    axes.axvline(0, color="k", lw=1)
    axes.set_ylim(0.7, max(axes.get_ylim()[1], 12))
    axes.yaxis.set_major_formatter("{x:g}")
    name = results.label(agent)
    other_name = results.label(other)
    won = results.paired(agent, other)["days_won"]
    axes.set(
        xlabel=literal(f"Cost of {name} less cost of {other_name} ({unit_of(results.facts)})"),
        ylabel="Episodes (count)",
        title=literal(f"{results.facts['problem']}: {name} wins {won:.0%}"),
    )
    return figure


def plot_trajectories(results: Results, agents: Sequence[str] | None = None) -> Figure:
    """The stores of energy and the indoor temperature: ten episodes, the mean and the middle 90 %.

    Args:
        results: What `compare` returned, with `trajectories=True`.
        agents: Whose to draw, a column each. By default all.
    """
    agents = list(agents or results.summary.index)
    stores = [key for key in results.steps(agents[0]) if key.endswith("_kwh") and key != "hot_water_kwh"]
    stocks = {key: f"{label_of(key).capitalize()} (kWh)" for key in stores} | {"indoor_c": "Indoor (°C)"}
    figure, grid = new_figure(
        rows=len(stocks),
        columns=len(agents),
        size_in=(1 + 3 * len(agents), 2 * len(stocks)),
        sharex=True,
        sharey="row",
        squeeze=False,
    )
    for name, column in zip(agents, grid.T, strict=True):
        steps = results.steps(name)
        colour = colours(results.summary.index)[name]
        time_h = (1 + np.arange(steps["bill"].shape[1])) * results.facts["step_h"]
        for key, axes in zip(stocks, column, strict=True):
            low, high = np.quantile(steps[key], [0.05, 0.95], axis=0)
            axes.fill_between(time_h, low, high, color=colour, alpha=0.2, lw=0)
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
    summary = results.summary
    table = _per_day(results)
    column = "cost" if table["gap"].isna().all() else "gap"
    label = {"cost": "Total cost", "gap": "Gap to the bound"}[column]
    figure, axes = new_figure()
    names = summary.index[~summary["perfect_foresight"]]
    markers = "osD^vP*X"
    for i, name in enumerate(names):
        axes.errorbar(
            summary.loc[name, "decision_ms"],
            table.loc[name, column],
            yerr=_error_bars(table.loc[[name]], column),
            fmt=markers[i % len(markers)],
            ms=8,
            color=colours(summary.index)[name],
        )
    figure.legend(axes.containers, map(literal, names), loc="outside right center", frameon=False)
    axes.set(
        xscale="log",
        xlabel="Time a decision (ms)",
        ylabel=f"{label} ({unit_of(results.facts)})",
        title=literal(results.facts["problem"]),
    )
    if column == "gap":
        axes.set_yscale("symlog", linthresh=1e-3)
        axes.set_ylim(min(0, table["gap"].min()), 2 * max(table["gap"].max(), 1e-3))
    return figure


def plot_regret(results: Results, agents: Sequence[str] | None = None) -> Figure:
    """Where the money goes: each agent's regret through the day, above its mean powers and Markov SDDP's.

    For a district, it is the regret of each kind of house and of the connection, above the district's flow.

    Args:
        results: What `compare` returned.
        agents: Whose to draw, a column each and all to one scale. By default, every agent that has a gap.
    """
    agents = _agents_with_regret(results, agents)
    if "houses" in results.facts:
        return plot_district(results, agents)
    figure, grid = new_figure(*_regret_shape(results, agents), sharex=True, sharey="row", squeeze=False)
    _draw_regret(results, agents, grid)
    figure.suptitle(literal(results.facts["problem"]))
    return figure


def plot_overview(results: Results) -> Figure:
    """The costs, and under them the regret if there is any: what `--plot` draws."""
    if results.regret.empty:
        return plot_costs(results)
    if "houses" in results.facts:
        return plot_regret(results)
    agents = _agents_with_regret(results, agents=None)
    rows, columns, (width_in, height_in) = _regret_shape(results, agents)
    bars_in = 1.3 + 0.3 * len(results.summary)
    figure, _ = new_figure(size_in=(width_in, height_in + bars_in))
    figure.clear()
    top, bottom = figure.subfigures(2, height_ratios=[bars_in, height_in], squeeze=False).flat
    grid = bottom.subplots(rows, columns, sharex=True, sharey="row", squeeze=False)
    _draw_costs(results, top.subplots())
    _draw_regret(results, agents, grid)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _agents_with_regret(results: Results, agents: Sequence[str] | None) -> list[str]:
    """Return the agents to draw, and raise a ValueError if one has no regret or there is none."""
    chosen = [agents] if isinstance(agents, str) else list(agents or results.regret.columns)
    for name in chosen or results.summary.index[:1]:  # with none, the first agent's note says why
        if name not in results.regret:
            why = (
                results.summary["gap_note"].get(name)
                or "it is not there, or its file is older than the regret"
            )
            raise ValueError(f"these results have no regret for {name!r}: {why}")
    return chosen


def _used_powers(results: Results) -> list[str]:
    """Return the keys of the powers that any agent uses."""
    means = [results.best_powers_kw or {}, *(score.means for score in results.scores.values() if score.means)]
    return [key for key in means[0] if any(powers_kw[key].any() for powers_kw in means)]


def _regret_shape(results: Results, agents: list[str]) -> tuple[int, int, tuple[float, float]]:
    """Return the rows, the columns and the size in inches of the regret's panels."""
    rows = 1 + len(_used_powers(results))
    return rows, len(agents), (max(1 + 3.2 * len(agents), 7), 1.2 + 1.5 * rows)


def _draw_regret(results: Results, agents: list[str], grid: Array) -> None:
    """Draw on a `grid` of axes, with a column for each agent: its regret on top, and its powers below."""
    step_h = results.facts["step_h"]
    keys = _used_powers(results)
    edges_h = np.arange(len(results.regret) + 1) * step_h
    for name, column in zip(agents, grid.T, strict=True):
        top, *lower = column
        colour = colours(results.summary.index)[name]
        regret = results.regret[name]
        top.stairs(100 * regret / step_h, edges_h, fill=True, color=colour)
        top.set_title(
            literal(f"{name}: gap {regret.sum():.4f} {currency_label(results.facts.get('currency'))}"),
            fontsize=10,
        )
        for key, axes in zip(keys, lower, strict=True):
            own_kw = (results.scores[name].means or {})[key]
            best_kw = (results.best_powers_kw or {})[key]
            axes.stairs(own_kw, edges_h, baseline=None, color=colour, lw=1.8)
            best = axes.stairs(best_kw, edges_h, baseline=None, color="k", lw=0.8)
        column[-1].set(xlabel="Time (h)", xlim=(0, edges_h[-1]), xticks=np.linspace(0, edges_h[-1], 5))
    grid[0, 0].set_ylabel(regret_label(results, "an hour"))
    for key, row in zip(keys, grid[1:], strict=True):
        row[0].set_ylabel(f"{label_of(key).capitalize()} (kW)")
    if keys:
        grid[0, 0].figure.legend(
            [best],
            ["Markov SDDP (powers are means over the days)"],
            loc="outside lower center",
            frameon=False,
        )
