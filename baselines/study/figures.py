"""The study's own figures. Those of a single comparison are in `baselines.plots`."""

import numpy as np
from matplotlib.figure import Figure

from baselines.reporting.figures import add_legend, colours, new_figure
from baselines.study import paper, tables
from baselines.study.plan import AGENTS, SDDPS
from baselines.study.store import Study
from microgrid_gym import optimisation_days
from microgrid_gym.model.devices.tank import KWH_PER_LITRE
from microgrid_gym.presets.seasons import SEASONS, season_problem

_COLOUR = colours(AGENTS)
_HOURS = (np.arange(96) + 0.5) / 4  # the middle of each step
_TIME_AXIS = {"xlabel": "Time (h)", "xlim": (0, 24), "xticks": range(0, 25, 6)}


def demand() -> Figure:
    """The generated load and hot water through a day."""
    days = optimisation_days(season_problem("summer"))
    figure, panels = new_figure(columns=2, size_in=(10, 3.6))
    series = {
        "Load (kW)": days["load_kw"],
        "Hot water (l in 15 minutes)": days["hot_water_kwh"] / KWH_PER_LITRE,
    }
    for axes, (label, values) in zip(panels, series.items(), strict=True):
        day_lines = axes.plot(_HOURS, values[:100].T, color="0.55", lw=0.4, alpha=0.5)
        day_lines[0].set_label("100 days")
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
        axes.set(ylabel=label, **_TIME_AXIS)
    add_legend(figure, panels[0])
    return figure


def pv_band() -> Figure:
    """The noisy PV output: its band, and a few days."""
    problem = season_problem("summer", pv_sigma=paper.PV_SIGMA_SHOWN)
    figure, (band, samples) = new_figure(columns=2, size_in=(10, 3.4), sharey=True)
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
        axes.set(title=title, ylabel="PV output (kW)", **_TIME_AXIS)
    return figure


def pv_uncertainty(study: Study) -> Figure:
    """Each agent's cost against the PV noise."""
    figure, axes = new_figure()
    by_agent = tables.pv_uncertainty(study).groupby("Agent", sort=False)
    for (agent, rows), marker in zip(by_agent, ("o", "s", "D"), strict=True):
        axes.errorbar(
            rows["PV noise"],
            rows["Total cost (€)"],
            yerr=rows["Total cost (€) ±"],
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
    """Each SDDP's value against its training time, in each season."""
    figure, panels = new_figure(columns=3, size_in=(10, 3.4))
    for axes, season in zip(panels, SEASONS, strict=True):
        for agent in SDDPS:
            seconds, values_eur = study.history("convergence", season, agent).T
            axes.plot(seconds, values_eur, ".-", ms=4, color=_COLOUR[agent], label=agent)
        axes.axhline(study.lower_bound(season), color="k", ls=":", label="shipped bound")
        axes.set(title=season, xlabel="Training time (s)", ylabel="Value of its own model (€ a day)")
    add_legend(figure, panels[0])
    return figure


def quantisation(study: Study) -> Figure:
    """SDDP's gap and times against its quantisation size."""
    table = tables.quantisation(study)
    figure, panels = new_figure(columns=3, size_in=(10, 3))
    labels = {
        "Gap (€)": "Gap (€ a day)",
        "Offline (s)": "Offline time (s)",
        "Decision (ms)": "Time a decision (ms)",
    }
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        axes.errorbar(
            table["Points S"],
            table[column],
            yerr=table.get(f"{column} ±"),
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
    """The mean battery and tank through a summer day, for SDDP and for MPC's two ways to break ties."""
    results = study.results("main ties")
    figure, panels = new_figure(columns=2, size_in=(10, 3.4))
    lines = {
        "sddp": {"color": _COLOUR["sddp"], "label": "sddp"},
        "mpc": {"color": _COLOUR["mpc"], "label": "mpc, storing"},
        "mpc-spend": {"color": _COLOUR["mpc"], "label": "mpc, storing little", "linestyle": "--"},
    }
    labels = {"battery_kwh": "Mean battery (kWh)", "tank_kwh": "Mean tank (kWh)"}
    step_ends_h = _HOURS + 0.125
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        for agent, style in lines.items():
            axes.plot(step_ends_h, results.steps(agent)[key].mean(axis=0), **style)
        axes.set(ylabel=label, **_TIME_AXIS)
    add_legend(figure, panels[0])
    return figure
