"""Days that the files cover, but with readings that do not show what the house did."""

import numpy as np

from microgrid_gym.homes.home_files import HomeFiles
from microgrid_gym.homes.sources import COARSEST_S
from microgrid_gym.support.arrays import Array


def coarse_days(files: HomeFiles) -> Array:
    """The dates that a long reading touches, such as a daily total in a file of hours."""
    dates = [files.steps.dates[:0]]
    for key in _flow_keys(files):
        readings = files.readings[key]
        for each in readings.series:
            is_coarse = each.detailed & (each.end_s - each.start_s > COARSEST_S)
            if not files.sources[key].part:  # nothing hides in a total of zero, unless it is a net one
                is_coarse &= each.value != 0
            firsts, lasts = (
                readings.clock.local(at_s[is_coarse]).astype("datetime64[s]").astype("datetime64[D]")
                for at_s in (each.start_s + 1, each.end_s - 1)
            )
            dates += map(np.arange, firsts, lasts + 1)
    return np.unique(np.concatenate(dates))


def dead_days(files: HomeFiles) -> Array:
    """The dates on which the load and the PV output are both zero throughout, as when a logger is down.

    A lone import register may well stand still for a day. Files of nothing but zeros are meant so.
    """
    keys = _flow_keys(files)
    days = zero_days(files, keys)
    is_meant = keys == ["meter.grid_import"] or not any(
        each.value.any() for key in keys for each in files.readings[key].series
    )
    return days[:0] if is_meant else days


def zero_days(files: HomeFiles, keys: list[str]) -> Array:
    """The whole dates, from `fit_from` to `assess_to`, on which each of these files reads exactly zero."""
    dates, meter = files.steps.dates, files.meter
    is_other = np.any([each.is_lost | (each.values != 0) for each in map(files.read, keys)], axis=0)
    if meter.fit_from:
        is_other |= dates < np.datetime64(meter.fit_from)
    if meter.assess_to:
        is_other |= dates > np.datetime64(meter.assess_to)
    return np.setdiff1d(dates, dates[is_other])


def counted(days: Array) -> str:
    return f"{len(days):,}{f' (the first is {days[0]})' if len(days) else ''}"


def _flow_keys(files: HomeFiles) -> list[str]:
    return [files.keys[name] for name in ("load_kw", "pv_kw") if name in files.keys]
