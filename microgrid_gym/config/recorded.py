"""From meter files to days for fitting and later days for scoring."""

import re

import numpy as np

from microgrid_gym.arrays import Array
from microgrid_gym.config.schema import House, Meter, Source
from microgrid_gym.devices.tank import KWH_PER_LITRE
from microgrid_gym.problem import Recorded

MIN_FIT_DAYS = 14
_ASSESSED_SHARE = 0.3
_STANDBY_KW = 0.1  # an inverter at night may read this far below zero
_MAX_KW = 1000.0


def read_source(
    house: House, key: str, source: Source, quantities: tuple[str, ...], max_gap_minutes: float
) -> tuple[Array, Array, str]:
    """The file's dates, its scaled row for each (NaN if unusable), and its quantity."""
    from microgrid_gym.meters import read_meter

    options = source.model_dump(include=set(Source.model_fields) - {"file", "scale"})
    try:
        readings = read_meter(source.file, timezone=house.timezone, **options)
    except OSError as error:
        raise type(error)(f"{key}.file: cannot read {source.file}: {error.strerror}") from None
    except ValueError as error:
        # The reader names the command line's options; here they are keys.
        message = re.sub(
            r"(?<= )--([a-z-]+)",
            lambda m: m[1] if m[1] == "timezone" else f"{key}.{m[1].replace('-', '_')}",
            str(error),
        )
        raise ValueError(message) from None
    if readings.unit.quantity not in quantities:
        raise ValueError(
            f"{key} must be {' or '.join(quantities)}, but {source.file} is in {readings.unit.name}"
        )
    dates, rows = readings.by_day(house.step_minutes, max_gap_minutes)
    return dates, source.scale * rows, readings.unit.quantity


def recorded_days(house: House, meter: Meter) -> Recorded:
    """Split the usable days in time. What no file gives (PV, hot water) is zero here."""
    dates, table = _aligned(house, meter)
    usable = ~np.isnan(table.sum(axis=(0, 2)))
    inside = np.ones(len(dates), bool)
    if meter.fit_from:
        inside &= dates >= np.datetime64(meter.fit_from)
    if meter.assess_to:
        inside &= dates <= np.datetime64(meter.assess_to)
    good, left_out = np.flatnonzero(usable & inside), np.count_nonzero(~usable & inside)
    if meter.assess_from:
        fitted = int(np.count_nonzero(dates[good] < np.datetime64(meter.assess_from)))
    else:
        fitted = max(len(good) - max(round(_ASSESSED_SHARE * len(good)), house.days), 0)

    starts, day = [], good[fitted] if fitted < len(good) else len(dates)
    while day + house.days <= len(dates):
        whole = (usable & inside)[day : day + house.days].all()
        starts += [day] * int(whole)
        day += house.days if whole else 1
    if fitted < MIN_FIT_DAYS or not starts:
        raise ValueError(
            f"too few days of meter data: {len(good)} are usable and {left_out} left out, which gives "
            f"{fitted} to fit on and "
            f"{len(starts)} episodes to score on. It takes {MIN_FIT_DAYS} days to fit on, and then "
            f"{house.days} in a row"
        )
    first = np.array(starts)
    episodes = table[:, first[:, None] + np.arange(house.days)].reshape(3, len(first), -1)
    previous_kw = np.where(usable[first - 1], table[0, first - 1, -1], table[0, good[:fitted], -1].mean())
    note = (
        f"Fitted on {fitted} days ({dates[good[0]]} to {dates[good[fitted - 1]]}), scored on "
        f"{len(first) * house.days} later days "
        f"({dates[first[0]]} to {dates[first[-1] + house.days - 1]}). Left out as incomplete or for long "
        f"gaps: {left_out}."
    )
    return Recorded(table[:, good[:fitted]], episodes, previous_kw, note)


def _aligned(house: House, meter: Meter) -> tuple[Array, Array]:
    """The load file's dates, and (load kW, hot water kWh, PV kW; dates; steps)."""
    step_h = house.step_minutes / 60
    sources = {
        "load": meter.load,
        "hot_water": house.tank.present and meter.hot_water,
        "pv": house.pv.present and meter.pv,
    }
    for i, (name, source) in enumerate(sources.items()):
        if not isinstance(source, Source):
            continue
        kinds = ("water", "energy") if name == "hot_water" else ("energy",)
        own_dates, rows, quantity = read_source(house, f"meter.{name}", source, kinds, meter.max_gap_minutes)
        rows_kw = rows * (KWH_PER_LITRE if quantity == "water" else 1) / step_h
        for day, step in np.argwhere((rows_kw < -_STANDBY_KW) | (rows_kw > _MAX_KW))[:1]:
            raise ValueError(
                f"meter.{name} is {rows_kw[day, step]:g} kW on {own_dates[day]}, outside 0 to {_MAX_KW:g} "
                "kW: check its "
                "column and unit, or set its scale to -1 if the file counts the other way"
            )
        if name == "load":
            dates, table = own_dates, np.zeros((3, *rows.shape))
        table[i] = np.nan
        table[i, np.isin(dates, own_dates)] = rows_kw[np.isin(own_dates, dates)].clip(0) * (
            step_h if name == "hot_water" else 1
        )
    return dates, table.round(9)
