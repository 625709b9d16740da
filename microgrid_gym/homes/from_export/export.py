"""The series in a meter export, and what their readings show."""

import ast
import re
from pathlib import Path
from typing import Any

import numpy as np

from microgrid_gym.homes.meters import Readings, read_meter
from microgrid_gym.homes.meters.clock import DAY_S, HOUR_S
from microgrid_gym.homes.meters.layout import SeveralSeries
from microgrid_gym.support.arrays import Array

# A price has its own unit, is no counter, and is not 0 if blank.
_ENERGY_OPTIONS = ("unit", "values", "blanks")
_NIGHT_FROM_H = 22
_NIGHT_TO_H = 4
_STRAY_SHARE = 0.01  # of a series' energy: less than this is a meter's noise, or an inverter's standby
_LEAST_NIGHT_SHARE = 0.05  # of what a house draws: the night is a quarter of the day
_MOSTLY = 0.95
_OFTEN = 0.25


class Export:
    """A file with the options of `read_meter`. Each series is read once, when it is first needed.

    Attributes:
        names: Of all its series.
        default: The series that is read when none is asked for, if there is one.
    """

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.path = path
        self.options = options
        self._readings: dict[tuple[str, ...], Readings] = {}
        self.default: list[str] = []
        self.names = self._list_series()

    def _list_series(self) -> list[str]:
        try:
            self.default = [series.name for series in read_meter(self.path, **self.options).series]
        except ValueError as error:
            if isinstance(error.__cause__, SeveralSeries):
                return error.__cause__.names
        # Unasked, the reader passes over columns with no unit. Asked for one that is not there, it lists all.
        try:
            return [series.name for series in read_meter(self.path, column="\0", **self.options).series]
        except ValueError as error:
            if found := re.search(r"choose among (['\"].*['\"]) with --column", str(error)):
                return list(ast.literal_eval(f"[{found[1]}]"))
            raise

    def read(self, names: list[str]) -> Readings:
        """Return the readings of these series, added up."""
        if tuple(names) not in self._readings:
            self._readings[tuple(names)] = read_meter(self.path, column=names, **self.options)
        return self._readings[tuple(names)]

    def energy(self, name: str) -> Readings | None:
        """Return a series' readings if they are of energy, or else None.

        A series that nobody asked for need not be readable.
        """
        try:
            readings = self.read([name])
        except ValueError:
            return None
        return readings if readings.unit.quantity == "energy" else None

    def prices(self, names: list[str]) -> Readings:
        return read_meter(self.path, column=names, **self.price_options)

    @property
    def price_options(self) -> dict[str, Any]:
        options = {name: value for name, value in self.options.items() if name not in _ENERGY_OPTIONS}
        if options.get("duplicates") == "sum":
            del options["duplicates"]
        return options


def signed_totals_kwh(readings: Readings) -> tuple[float, float]:
    """Return the sum of the positive readings, and the size of the sum of the negative ones."""
    kwh = _kwh(readings)
    return float(kwh.clip(0).sum()), float((-kwh).clip(0).sum())


def lowest_kw(readings: Readings, sign: int) -> float:
    """Return the lowest mean power of any reading, once it is multiplied by `sign`."""
    powers_kw = [sign * series.value * HOUR_S / (series.end_s - series.start_s) for series in readings.series]
    return min(float(power_kw.min()) for power_kw in powers_kw)


def is_signed(readings: Readings) -> bool:
    """Whether it flows both ways, as a net flow does."""
    totals_kwh = signed_totals_kwh(readings)
    return min(totals_kwh) > _STRAY_SHARE * max(totals_kwh)


def are_one_way(export: Export, names: list[str]) -> bool:
    """Whether these series never fall below 0, and can be added up: in one unit, and all counters or none."""
    every = [export.read([name]) for name in names]
    are_alike = len({(readings.unit, readings.cumulative) for readings in every}) == 1
    return are_alike and all(lowest_kw(readings, sign=1) >= 0 for readings in every)


def overlap_kwh(one: Readings, other: Readings) -> float:
    """Return the energy that both series show within the same readings."""
    edges_s = _common_edges_s(one, other)
    return float(np.minimum(one.between(edges_s)[0], other.between(edges_s)[0]).sum())


def follows_the_sun(readings: Readings) -> bool:
    """Whether next to nothing flows at night.

    A counter's total over a gap is left out, as it may have flowed at any hour.
    """
    is_detailed = np.concatenate([series.detailed for series in readings.series])
    return _night_share(readings, np.abs(_kwh(readings)) * is_detailed) < _STRAY_SHARE


def sign_of_exports(readings: Readings) -> int | None:
    """Return the sign that a net flow has only in daylight, if the other sign goes on at night."""
    for sign in (1, -1):
        night_share = _night_share(readings, (sign * _kwh(readings)).clip(0))
        other_night_share = _night_share(readings, (-sign * _kwh(readings)).clip(0))
        if night_share < _STRAY_SHARE and other_night_share > _LEAST_NIGHT_SHARE:
            return sign
    return None


def stops_during(drawn: Readings, output: Readings) -> bool:
    """Whether `drawn` is often zero while there is output, as a grid import is and a whole load is not."""
    return _share_running(drawn, output) < 1 - _OFTEN


def goes_on_during(drawn: Readings, output: Readings) -> bool:
    """Whether `drawn` nearly always goes on while there is output, as a house's whole load does."""
    return _share_running(drawn, output) > _MOSTLY


def _share_running(drawn: Readings, output: Readings) -> float:
    """Return the share of the output that falls in steps which draw too, or NaN if there is no output."""
    edges_s = _common_edges_s(drawn, output)
    drawn_kwh, covered_s = drawn.between(edges_s)
    output_kwh = np.abs(output.between(edges_s)[0]) * (covered_s > 0)
    return _share(output_kwh, np.abs(drawn_kwh) > 1e-6)


def _common_edges_s(one: Readings, other: Readings) -> Array:
    return np.arange(one.span_s[0], one.span_s[1] + 1, max(one.interval_s, other.interval_s))


def _night_share(readings: Readings, kwh: Array) -> float:
    middles_s = np.concatenate([(series.start_s + series.end_s) / 2 for series in readings.series])
    clock_h = readings.clock.local(middles_s) % DAY_S / HOUR_S
    return _share(kwh, (clock_h >= _NIGHT_FROM_H) | (clock_h < _NIGHT_TO_H))


def _share(kwh: Array, where: Array) -> float:
    return float(kwh[where].sum() / kwh.sum()) if kwh.any() else np.nan


def _kwh(readings: Readings) -> Array:
    return np.concatenate([series.value for series in readings.series])
