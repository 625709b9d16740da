"""A meter file as a picture."""

from pathlib import Path

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from baselines.reporting.figures import literal, new_figure
from microgrid_gym.homes.meters import Readings

_COLOUR = "#332288"


def plot_meter(readings: Readings) -> Figure:
    """Draw what `read_meter` understood: each usable day's total, and the mean course of a day."""
    dates, rows = readings.by_day(60)
    quantity = readings.unit.quantity
    usable = rows[~np.isnan(rows).any(axis=1)]
    labels = {
        "energy": ("Energy (kWh a day)", "Power (kW)"),
        "water": ("Water (l a day)", "Water (l/h)"),
        "price": ("Mean price (€/kWh)", "Price (€/kWh)"),
    }
    figure, (days, hours) = new_figure(rows=1, columns=2, size_in=(10, 3.6), width_ratios=[2, 1])
    daily = rows.mean(axis=1) if quantity == "price" else rows.sum(axis=1)
    days.plot(dates, daily, ".-", ms=3, lw=0.8, color=_COLOUR)
    days.set(
        xlabel=f"Date ({len(rows) - len(usable)} days left out)",
        ylabel=labels[quantity][0],
        xlim=(dates[0] - 1, dates[-1] + 1),
    )
    days.xaxis.set_major_formatter(ConciseDateFormatter(days.xaxis.get_major_locator()))
    if len(usable):
        middles_h = np.arange(24) + 0.5
        low, high = np.quantile(usable, [0.05, 0.95], axis=0)
        hours.fill_between(middles_h, low, high, color=_COLOUR, alpha=0.2, lw=0)
        hours.plot(middles_h, usable.mean(axis=0), color=_COLOUR)
    hours.set(xlabel="Time (h): mean and middle 90 %", ylabel=labels[quantity][1], xticks=range(0, 25, 6))
    # A Series is named for itself, and the slash in a unit is no folder.
    source = readings.file if readings.file.startswith("the Series") else Path(readings.file).name
    figure.suptitle(literal(f"{source}: {' + '.join(series.name for series in readings.series)}"))
    return figure
