"""Days that the files cover, but with readings that do not show what the house did."""

import numpy as np

from microgrid_gym.homes.home_files import HomeFiles
from microgrid_gym.homes.sources import COARSEST_S
from microgrid_gym.support.arrays import Array


def coarse_days(files: HomeFiles) -> Array:
    """Return the dates that a long reading touches, such as a daily total in a file of hours."""
    dates = [files.steps.dates[:0]]
    for key in files.flow_keys:
        readings = files.readings[key]
        for series in readings.series:
            is_coarse = series.detailed & (series.end_s - series.start_s > COARSEST_S)
            if not files.sources[key].part:  # nothing hides in a total of zero, unless it is a net one
                is_coarse &= series.value != 0
            firsts, lasts = (
                readings.clock.local(at_s[is_coarse]).astype("datetime64[s]").astype("datetime64[D]")
                for at_s in (series.start_s + 1, series.end_s - 1)
            )
            dates += map(np.arange, firsts, lasts + 1)
    return np.unique(np.concatenate(dates))


def dead_days(files: HomeFiles) -> Array:
    """Return the dates on which the load and the PV output are both zero, as when a logger is down.

    A lone import register may well stand still for a day. Files of nothing but zeros are meant so.
    """
    keys = files.flow_keys
    days = zero_days(files, keys)
    is_all_zero = not any(series.value.any() for key in keys for series in files.readings[key].series)
    is_meant = keys == ["meter.grid_import"] or is_all_zero
    return days[:0] if is_meant else days


def zero_days(files: HomeFiles, keys: list[str]) -> Array:
    """Return the whole dates, from `fit_from` to `assess_to`, on which all these files read exactly zero."""
    dates = files.steps.dates
    meter = files.meter
    is_other = np.any([read.is_lost | (read.values != 0) for read in map(files.read, keys)], axis=0)
    if meter.fit_from:
        is_other |= dates < np.datetime64(meter.fit_from)
    if meter.assess_to:
        is_other |= dates > np.datetime64(meter.assess_to)
    return np.setdiff1d(dates, dates[is_other])


def counted(days: Array) -> str:
    """Say how many days there are, and which is the first."""
    first = f" (the first is {days[0]})" if len(days) else ""
    return f"{len(days):,}{first}"
