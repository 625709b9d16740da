"""The study's own figures. Those of a single comparison are in `baselines.plots`."""

import numpy as np
from matplotlib.figure import Figure

from baselines.reporting.figures import colours, new_figure
from baselines.study import paper, tables
from baselines.study.plan import AGENTS, SDDPS
from baselines.study.store import Study
from microgrid_gym import optimisation_days
from microgrid_gym.model.devices.tank import KWH_PER_LITRE
from microgrid_gym.presets.seasons import SEASONS, season_problem

_COLOUR = colours(AGENTS)
_HOURS = (np.arange(96) + 0.5) / 4
_DAY = {"xlabel": "Time (h)", "xlim": (0, 24), "xticks": range(0, 25, 6)}


def demand() -> Figure:
    days = optimisation_days(season_problem("summer"))
    figure, panels = new_figure(1, 2, (10, 3.6))
    series = {
        "Load (kW)": days["load_kw"],
        "Hot water (l in 15 minutes)": days["hot_water_kwh"] / KWH_PER_LITRE,
    }
    for axes, (label, values) in zip(panels, series.items(), strict=True):
        axes.plot(_HOURS, values[:100].T, color="0.55", lw=0.4, alpha=0.5)[0].set_label("100 days")
        axes.fill_between(
            _HOURS,
            *np.quantile(values, [0.05, 0.95], axis=0),
            color="#0077BB",
            alpha=0.35,
            lw=0,
            label="middle 90 %",
            zorder=3,
        )
        axes.plot(_HOURS, values.mean(axis=0), color="k", lw=2, label="mean", zorder=4)
        axes.set(ylabel=label, **_DAY)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def pv_band() -> Figure:
    problem = season_problem("summer", pv_sigma=paper.PV_SIGMA_SHOWN)
    figure, (band, samples) = new_figure(1, 2, (10, 3.4), sharey=True)
    band.fill_between(
        _HOURS,
        problem.noisy_pv_kw(np.array(-1.96)),
        problem.noisy_pv_kw(np.array(1.96)),
        color="#EE7733",
        alpha=0.35,
        lw=0,
    )
    samples.plot(_HOURS, optimisation_days(problem, 8)["pv_kw"].T, color="#EE7733", lw=0.7)
    for axes, title in ((band, "Forecast and 95 % band"), (samples, "Eight days")):
        axes.plot(_HOURS, problem.weather.pv_kw, color="k")
        axes.set(title=title, ylabel="PV output (kW)", **_DAY)
    return figure


def pv_uncertainty(study: Study) -> Figure:
    figure, axes = new_figure()
    for (agent, rows), marker in zip(
        tables.pv_uncertainty(study).groupby("Agent", sort=False), "osD", strict=True
    ):
        axes.errorbar(
            rows["PV noise"],
            rows["Total cost (€)"],
            rows["Total cost (€) ±"],
            marker=marker,
            color=_COLOUR[agent],
            label=agent,
            capsize=3,
        )
    axes.set(
        xlabel="PV noise at the end of the day, σ_T (share of the forecast)",
        ylabel="Total cost (€ a day)",
        ylim=(0, None),
    )
    axes.legend(frameon=False)
    return figure


def convergence(study: Study) -> Figure:
    figure, panels = new_figure(1, 3, (10, 3.4))
    for axes, season in zip(panels, SEASONS, strict=True):
        for agent in SDDPS:
            axes.plot(
                *study.history("convergence", season, agent).T, ".-", ms=4, color=_COLOUR[agent], label=agent
            )
        axes.axhline(study.lower_bound(season), color="k", ls=":", label="shipped bound")
        axes.set(title=season, xlabel="Training time (s)", ylabel="Value of its own model (€ a day)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def quantisation(study: Study) -> Figure:
    table, (figure, panels) = tables.quantisation(study), new_figure(1, 3, (10, 3))
    for axes, column, label in zip(
        panels,
        ("Gap (€)", "Offline (s)", "Decision (ms)"),
        ("Gap (€ a day)", "Offline time (s)", "Time a decision (ms)"),
        strict=True,
    ):
        axes.errorbar(
            table["Points S"],
            table[column],
            table.get(f"{column} ±"),
            marker="o",
            color=_COLOUR["sddp"],
            capsize=3,
        )
        axes.set(
            xlabel="Quantisation size S (points)",
            ylabel=label,
            ylim=(0, 1.4 * table[column].max()),
            xticks=table["Points S"],
        )
    return figure


def ties(study: Study) -> Figure:
    results, (figure, panels) = study.results("main ties"), new_figure(1, 2, (10, 3.4))
    lines = (
        ("sddp", "sddp", "-", "sddp"),
        ("mpc", "mpc", "-", "mpc, storing"),
        ("mpc-spend", "mpc", "--", "mpc, storing little"),
    )
    for axes, key, label in zip(
        panels, ("battery_kwh", "tank_kwh"), ("Mean battery (kWh)", "Mean tank (kWh)"), strict=True
    ):
        for agent, colour, style, legend in lines:
            axes.plot(
                _HOURS + 0.125,
                results.steps(agent)[key].mean(axis=0),
                style,
                color=_COLOUR[colour],
                label=legend,
            )
        axes.set(ylabel=label, **_DAY)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure
