"""Figures for the savings report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.homes.savings_results import CONTROLLERS, Option, Savings
from baselines.reporting.figures import add_legend, colours, literal, new_figure
from microgrid_gym.envs.rendering import colour_of

_WEEK_DAYS = 7
_LABELS = {"self-consumption": "factory setting", "adaptive": "smart control", "oracle": "perfect foresight"}
_NARROW_IN = 5.6  # text stays legible when a phone shrinks it


def plot_sizes(savings: Savings) -> Figure:
    """Draw the saving against the battery's size, with a group of lines for each size of panels."""
    figure, axes = new_figure(size_in=(_NARROW_IN, 3.3 + 0.7 * savings.has_panel_sizes))
    for i, kwp in enumerate(dict.fromkeys(option.pv_kwp for option in savings.options)):
        by_size = {} if savings.has_panel_sizes else {0.0: dict.fromkeys(CONTROLLERS, 0.0)}
        by_size |= {
            option.battery_kwh: option.saving_per_year for option in savings.options if option.pv_kwp == kwp
        }
        sizes_kwh = sorted(by_size)
        for name, colour in colours(CONTROLLERS).items():
            saved = [by_size[size][name] for size in sizes_kwh]
            style = "o--" if name == "oracle" else "o-"
            axes.plot(sizes_kwh, saved, style, color=colour, label=None if i else _LABELS[name])
        if kwp is not None:
            end = sizes_kwh[-1], by_size[sizes_kwh[-1]]["adaptive"]
            axes.annotate(f"{kwp:g} kWp", end, xytext=(8, 0), textcoords="offset points", va="center")
    axes.set(xlabel="Battery (kWh)", ylabel=literal(f"Saving ({savings.currency} a year)"))
    add_legend(figure, axes)
    return figure


def plot_months(savings: Savings, option: Option) -> Figure:
    """Draw the mean saving a day in each month. A total would mislead if a month is played in part."""
    daily = pd.DataFrame(option.daily_saving).groupby(pd.DatetimeIndex(savings.dates).month).mean()
    figure, axes = new_figure(size_in=(_NARROW_IN, 3.1))
    for i, (name, colour) in enumerate(colours(CONTROLLERS).items()):
        axes.bar(daily.index + (i - 1) * 0.27, daily[name], 0.27, color=colour, label=_LABELS[name])
    axes.set_xticks(range(1, 13), pd.date_range("2025-01", periods=12, freq="MS").strftime("%b"), fontsize=9)
    axes.set(ylabel=literal(f"Saving ({savings.currency} a day)"), xlim=(0.4, 12.6))
    add_legend(figure, axes)
    return figure


def typical_week(savings: Savings, option: Option) -> slice:
    """Return the seven days in a row whose saving is nearest to the mean week's."""
    daily = option.daily_saving["adaptive"]
    length = min(_WEEK_DAYS, len(savings.dates))
    distance = np.abs(np.convolve(daily, np.ones(length) / length, "valid") - daily.mean())
    # A week without left-out days goes before a nearer one that has them.
    spans = (savings.dates[length - 1 :] - savings.dates[: len(distance)]).astype(int)
    first = int(np.lexsort([distance, spans])[0])
    return slice(first, first + length)


def plot_week(savings: Savings, option: Option) -> Figure:
    """Draw the powers, the stored energy and the price through the typical week."""
    timeline = savings.timeline
    week = typical_week(savings, option)
    starts = timeline.day_starts[timeline.first_assessed :][week.start : week.stop + 1]
    shown = slice(*(starts[[0, -1]] - timeline.assessed.start))
    edges = np.arange(starts[0], starts[-1] + 1)
    figure, (power, level, price) = new_figure(
        rows=3, columns=1, size_in=(_NARROW_IN, 5.2), sharex=True, height_ratios=[3, 2.4, 1.4]
    )
    played = {name: option.runs[name].steps or {} for name in CONTROLLERS[:2]}
    names = ("export", "import") if timeline.from_registers else ("solar", "use")
    power.stairs(
        played["adaptive"]["pv_kw"][shown], edges, fill=True, color=colour_of("pv_kw"), label=names[0]
    )
    power.stairs(played["adaptive"]["load_kw"][shown], edges, color="k", lw=0.8, label=names[1])
    for name, steps in played.items():
        level.plot(
            edges[1:], steps["battery_kwh"][shown], color=colours(CONTROLLERS)[name], label=_LABELS[name]
        )
    price.stairs(timeline.problem.price_eur_per_kwh[edges[:-1]], edges, baseline=None, color="0.3")
    power.set_ylabel("Power (kW)")
    level.set_ylabel("Stored (kWh)")
    price.set_ylabel(literal(f"{savings.currency}/kWh"))
    for axes in (power, level):
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2, frameon=False)
    price.set_xticks(starts[:-1], pd.DatetimeIndex(savings.dates[week]).strftime("%a"), ha="left")
    price.set_xlim(edges[0], edges[-1])
    return figure
