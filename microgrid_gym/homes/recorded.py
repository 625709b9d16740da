"""From meter files to days for fitting and later days for scoring."""

import warnings

import numpy as np

from microgrid_gym.homes.meters import Readings
from microgrid_gym.homes.meters.joining import joined
from microgrid_gym.homes.sources import as_power_kw, demand_sources, open_source
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Recorded
from microgrid_gym.schema.house import House, Meter
from microgrid_gym.support.arrays import Array

MIN_FIT_DAYS = 14
LEAST_BOTH_WAYS_SHARE = 0.01  # of the imports: less is not worth a word
_ASSESSED_SHARE = 0.3


def recorded_days(house: House, meter: Meter) -> Recorded:
    """Split the usable days into earlier ones for fitting and later episodes for scoring.

    What no file gives (PV, hot water) is zero here.
    """
    sources = demand_sources(house, meter).values()
    files = joined({key: open_source(house, key, source) for key, source in sources}, house.timezone)
    dates, table = _aligned(house, meter, files, looks_ahead=True)
    played = _aligned(house, meter, files, looks_ahead=False)[1]  # a controller must not see past a gap
    usable = ~np.isnan(table.sum(axis=(0, 2)))
    inside = np.ones(len(dates), bool)
    if meter.fit_from:
        inside &= dates >= np.datetime64(meter.fit_from)
    if meter.assess_to:
        inside &= dates <= np.datetime64(meter.assess_to)
    good = np.flatnonzero(usable & inside)
    left_out = np.count_nonzero(~usable & inside)
    if meter.assess_from:
        fitted = int(np.count_nonzero(dates[good] < np.datetime64(meter.assess_from)))
    else:
        fitted = max(len(good) - max(round(_ASSESSED_SHARE * len(good)), house.days), 0)

    # Each episode is `house.days` usable days in a row.
    starts = []
    day = good[fitted] if fitted < len(good) else len(dates)
    while day + house.days <= len(dates):
        if (usable & inside)[day : day + house.days].all():
            starts.append(day)
            day += house.days
        else:
            day += 1
    if fitted < MIN_FIT_DAYS or not starts:
        raise ValueError(
            f"too few days of meter data: {len(good)} are usable and {left_out} left out, which gives "
            f"{fitted} to fit on and {len(starts)} episodes to score on. It takes {MIN_FIT_DAYS} days to "
            f"fit on, and then {house.days} in a row"
        )
    if meter.grid_export:
        _warn_of_netting(table[:, good])
    first = np.array(starts)
    episodes = played[:, first[:, None] + np.arange(house.days)].reshape(3, len(first), -1)
    # The load just before each episode, or its usual value if that day is not usable.
    previous_kw = np.where(usable[first - 1], played[0, first - 1, -1], table[0, good[:fitted], -1].mean())
    note = (
        f"Fitted on {fitted} days ({dates[good[0]]} to {dates[good[fitted - 1]]}), scored on "
        f"{len(first) * house.days} later days ({dates[first[0]]} to {dates[first[-1] + house.days - 1]}). "
        f"Left out as incomplete or for long gaps: {left_out}."
    )
    return Recorded(
        earlier_days=table[:, good[:fitted]],
        later_episodes=episodes,
        later_previous_load_kw=previous_kw,
        note=note,
    )


def _warn_of_netting(table: Array) -> None:
    import_kw, _, export_kw = table
    both_ways_kw = np.minimum(import_kw, export_kw).sum()
    if both_ways_kw > LEAST_BOTH_WAYS_SHARE * import_kw.sum():
        warnings.warn(
            f"{both_ways_kw / import_kw.sum():.0%} of the imports fall in steps that export too. This model "
            "sets the two against each other, so its bills are below the meter's: backtest bills both",
            stacklevel=2,
        )


def _aligned(
    house: House, meter: Meter, files: dict[str, Readings], looks_ahead: bool
) -> tuple[Array, Array]:
    """Return the load file's dates, and a table of all the files on those dates.

    The table has the shape (3, dates, steps): load in kW, hot water in kWh and PV in kW. Gaps are NaN.
    """
    step_h = house.step_minutes / 60
    for name, (key, source) in demand_sources(house, meter).items():
        readings = files[key]
        file_dates, rows = readings.by_day(house.step_minutes, meter.max_gap_minutes, looks_ahead=looks_ahead)
        rows = as_power_kw(key, source.scale * rows, readings.unit.quantity, step_h, file_dates[:, None])
        if name == "load_kw":
            dates = file_dates
            table = np.zeros((len(MEASURED), *rows.shape))
        if name == "hot_water_kwh":
            rows = rows * step_h
        series = table[list(MEASURED).index(name)]
        series[:] = np.nan
        series[np.isin(dates, file_dates)] = rows[np.isin(file_dates, dates)]
    return dates, table.round(9)
