"""The house's clock, and several files on its time line and its steps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microgrid_gym.homes.meters.clock import DAY_S, HOUR_S, WINTER_TIME, Clock, zone_clock
from microgrid_gym.homes.meters.readings import Intervals, Readings
from microgrid_gym.support.arrays import Array

_MARKET_TIME_S = 10 * HOUR_S  # NEM12's, all year. No zone has it as its summer time.
BORROWED_ZONE = "Its times name no zone, and were taken to be in that of another file."


class OnSteps(NamedTuple):
    values: Array  # each step's amount, or its mean price
    is_lost: Array  # it lies outside the readings, or touches a gap that is too long to bridge
    is_bridged: Array  # a shorter gap in it was filled


def joined(files: dict[str, Readings], zone: str | None) -> dict[str, Readings]:
    """Return the same files on the house's clock, with one number for one instant in all of them."""
    house = _house_clock(files, zone)
    if not zone and house.is_utc:
        files = dict(files)
        for key, readings in files.items():
            if not readings.clock.is_utc:
                files[key] = replace(readings, notes=[*readings.notes, BORROWED_ZONE])
    return {key: _on_clock(readings, house) for key, readings in files.items()}


def _house_clock(files: dict[str, Readings], zone: str | None) -> Clock:
    """Return the clock of `zone`, or else of the file that shows the most changes, with any stated offset."""
    if zone:
        spans_s = [readings.span_s for readings in files.values()]
        return zone_clock(zone, np.min(spans_s), np.max(spans_s))
    zoned = {key: readings.clock for key, readings in files.items() if readings.clock.is_utc}
    plain = {key: readings.clock for key, readings in files.items() if not readings.clock.is_utc}
    if not zoned:
        return _most_changes(list(plain.values()))
    local = [clock for clock in zoned.values() if clock.offsets_s.any()]
    if plain and not local:
        raise ValueError(
            f"the times of {next(iter(zoned))} are in UTC, and those of {next(iter(plain))} name no zone: "
            'set timezone to the house\'s, such as "Europe/Paris" or "UTC", so that they can be joined'
        )
    stated = _most_changes(local or list(zoned.values()))
    shown = _most_changes([stated, *plain.values()])
    if len(stated.changes_s) or shown is stated:
        return stated
    # One offset is that of its season. If it lasts through a change of the clocks, it is that of winter.
    first_s, last_s = next(readings.span_s for readings in files.values() if readings.clock is stated)
    meanwhile_s = shown.offsets_between(first_s + DAY_S / 2, last_s - DAY_S / 2)  # time lines differ by hours
    offset_s = stated.offsets_s[0]
    shift_s = offset_s - (shown.offsets_s if offset_s == _MARKET_TIME_S else meanwhile_s).min()
    return Clock(shown.changes_s - shift_s, shown.offsets_s + shift_s)


def _most_changes(clocks: list[Clock]) -> Clock:
    return max(clocks, key=lambda clock: len(clock.changes_s))


def _on_clock(readings: Readings, house: Clock) -> Readings:
    """Put a file on the house's clock.

    Times that name no zone are the house's, unless they run through its changes and show none.
    """
    own = readings.clock
    if own.is_utc or own is house:
        return replace(readings, clock=house)
    first_s, last_s = readings.span_s
    offsets_s = house.offsets_between(first_s + DAY_S / 2, last_s - DAY_S / 2)  # time lines differ by hours
    if len(offsets_s) > 1 and not len(own.changes_s):
        winter = Clock(np.zeros(0), offsets_s.min(keepdims=True))
        series = [_retimed(column, own, winter) for column in readings.series]
        notes = [WINTER_TIME]
    else:
        series = [_retimed(column, own, house) for column in readings.series]
        notes = []
    return replace(readings, series=series, clock=house, notes=readings.notes + notes)


def _retimed(series: Intervals, own: Clock, other: Clock) -> Intervals:
    """Start each interval when the `other` clock shows the same time. An hour that it lacks is left out."""
    local_s = own.local(series.start_s)
    start_s = other.instants(local_s, is_second_pass=own.instants(local_s) < series.start_s - 1)
    kept = start_s > np.fmax.accumulate(np.append(-np.inf, start_s[:-1]))
    moved = (start_s, start_s + series.end_s - series.start_s, series.value, series.detailed)
    return Intervals(series.name, *(values[kept] for values in moved))


def on_steps(readings: Readings, edges_s: Array, max_gap_minutes: float) -> OnSteps:
    """Resample readings to the steps between `edges_s`.

    No step depends on a later reading: see `Readings.rates_so_far`.
    """
    step_s = edges_s[1] - edges_s[0]
    first_s, last_s = readings.span_s
    is_lost = (edges_s[:-1] < first_s - 1) | (edges_s[1:] > last_s + 1)
    is_bridged = np.zeros(len(is_lost), bool)
    for start_s, end_s in zip(*readings.gaps(), strict=True):
        touched = slice(max(edges_s.searchsorted(start_s, "right") - 1, 0), edges_s.searchsorted(end_s))
        if end_s - start_s > 60 * max_gap_minutes:
            is_lost[touched] = True
        else:
            is_bridged[touched] = True
    rate = readings.rates_so_far(edges_s, max_gap_minutes)
    values = rate if readings.unit.quantity == "price" else rate * step_s
    return OnSteps(values=values, is_lost=is_lost, is_bridged=is_bridged)
