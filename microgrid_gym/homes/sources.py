"""Opening the meter and price files that a house file names."""

import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from microgrid_gym.model.devices.tank import KWH_PER_LITRE
from microgrid_gym.schema.house import House, Meter
from microgrid_gym.schema.sources import PriceSource, Source
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from microgrid_gym.homes.meters import Readings

STANDBY_KW = 0.1  # an inverter at night may read this far below zero
_MAX_KW = 1000.0
COARSEST_S = 2 * 3600  # longer readings hide the peaks that a battery serves


def demand_sources(house: House, meter: Meter) -> dict[str, tuple[str, Source]]:
    """Return the key and the source of each of load_kw, hot_water_kwh and pv_kw that a file gives.

    To a battery only the difference matters, so the grid's two registers stand for the load and the PV.
    """
    keys = {"load_kw": "load" if meter.load else "grid_import"}
    if house.tank.present and meter.hot_water:
        keys["hot_water_kwh"] = "hot_water"
    if house.pv.present and (meter.pv or meter.grid_export):
        keys["pv_kw"] = "pv" if meter.pv else "grid_export"
    return {name: (f"meter.{key}", getattr(meter, key)) for name, key in keys.items()}


def _read(source: Source, timezone: str | None) -> "Readings":
    from microgrid_gym.homes.meters import read_meter
    from microgrid_gym.homes.meters.dating import NoDates

    options = source.model_dump(include=set(Source.model_fields) - {"file", "scale", "part"})
    # A price file's `date` is the episode's first day. It dates the file only if that has no dates of its
    # own.
    if isinstance(source, PriceSource) and source.date:
        try:
            return read_meter(source.file, timezone=timezone, **options | {"date": None})
        except ValueError as error:
            if not isinstance(error.__cause__, NoDates):
                raise
    return read_meter(source.file, timezone=timezone, **options)


def open_source(house: House, key: str, source: Source) -> "Readings":
    """Read the file that `key` names, and check its quantity. Errors name keys of the house file."""
    try:
        readings = _read(source, house.timezone)
    except OSError as error:
        raise type(error)(f"{key}.file: cannot read {source.file}: {error.strerror}") from None
    except ValueError as error:
        # The reader names the command line's options; here they are keys.
        def as_key(option: re.Match[str]) -> str:
            return "timezone" if option[1] == "timezone" else f"{key}.{option[1].replace('-', '_')}"

        raise ValueError(re.sub(r"(?<= )--([a-z-]+)", as_key, str(error))) from None

    quantities = ["price"] if key.startswith("tariff") else ["energy"]
    if key == "meter.hot_water":
        quantities.insert(0, "water")
    if readings.unit.quantity not in quantities:
        raise ValueError(
            f"{key} must be {' or '.join(quantities)}, but {source.file} is in {readings.unit.name}"
        )
    if readings.unit.quantity == "energy" and readings.interval_s > COARSEST_S:
        warnings.warn(
            f"{key} has one reading every {readings.interval_s / 60:,.0f} minutes. Spread flat over the "
            "steps, such coarse readings say nothing of what a battery saves: export them by the hour or "
            "finer",
            stacklevel=2,
        )
    return readings.signed_part(source.part) if source.part else readings


def as_power_kw(key: str, amounts: Array, quantity: str, step_h: float, dates: Array) -> Array:
    """Convert as `as_signed_kw` does, and clip what is below zero."""
    return as_signed_kw(key, amounts, quantity, step_h, dates).clip(0)


def as_signed_kw(key: str, amounts: Array, quantity: str, step_h: float, dates: Array) -> Array:
    """Convert each step's kWh or litres to a mean power, and refuse a power that is impossible.

    `dates` must broadcast to `amounts`. The error names the first bad one.
    """
    power_kw = amounts * (KWH_PER_LITRE if quantity == "water" else 1) / step_h
    is_odd = (power_kw < -STANDBY_KW) | (power_kw > _MAX_KW)
    if is_odd.any():
        date = np.broadcast_to(dates, is_odd.shape)[is_odd][0]
        advice = ""
        if key != "meter.hot_water" and min(-np.nanmin(power_kw), np.nanmax(power_kw)) > STANDBY_KW:
            advice = (
                ". If it is the grid's net flow, give it as both meter.grid_import and meter.grid_export, "
                'one with part = "positive" and the other with part = "negative"'
            )
        raise ValueError(
            f"{key} is {power_kw[is_odd][0]:g} kW on {date}, outside 0 to {_MAX_KW:g} kW: check its column "
            f"and unit, or set its scale to -1 if the file counts the other way{advice}"
        )
    return power_kw


def one_way(drawn: Array, given: Array) -> tuple[Array, Array]:
    """Move what one of two opposite flows has below zero to the other: an inverter's standby is load."""
    return drawn.clip(0) + (-given).clip(0), given.clip(0) + (-drawn).clip(0)
