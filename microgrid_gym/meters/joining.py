"""Putting several files on one time line, and on its steps."""

from typing import NamedTuple

import numpy as np

from microgrid_gym.meters.clock import DAY_S, Clock, zone_clock
from microgrid_gym.meters.readings import Readings
from microgrid_gym.support.arrays import Array


class OnSteps(NamedTuple):
    values: Array  # each step's amount, or its mean price
    is_lost: Array  # it lies outside the readings, or touches a gap that is too long to bridge
    is_bridged: Array  # a shorter gap in it was filled


def shifts_to_join(files: dict[str, Readings], zone: str | None, notes: list[str]) -> dict[str, float]:
    """What to add to each file's instants, so that one instant is one number in all of them.

    Times with an offset from UTC need nothing. The others are on the house's clock: that of `zone`, or else
    that of a file which states its offsets, or else that of the first file.
    """
    first = next(iter(files.values()))
    zoned = {key: each.clock for key, each in files.items() if each.clock.is_utc}
    local = [clock for clock in zoned.values() if clock.offsets_s.any()]
    if zone:
        house = zone_clock(zone, *first.span_s)
    elif zoned and not local and len(zoned) < len(files):
        unzoned = next(key for key in files if key not in zoned)
        raise ValueError(
            f"the times of {next(iter(zoned))} are in UTC, and those of {unzoned} name no zone: set timezone "
            'to the house\'s, such as "Europe/Paris" or "UTC", so that they can be joined'
        )
    else:
        house = local[0] if local else first.clock

    shifts_s = dict.fromkeys(files, 0.0)
    for key in [key for key in files if key not in zoned]:
        own = files[key]
        ends_s = np.array([max(own.span_s[0], first.span_s[0]), min(own.span_s[1], first.span_s[1])])
        ends_s += [DAY_S / 2, -DAY_S / 2]  # clear of the hours by which the two time lines may differ
        own_s, house_s = (_offsets_between(each, *ends_s) for each in (own.clock, house))
        if len(own_s) == len(house_s):
            shifts_s[key] = own_s[0] - house_s[0]
        else:
            shifts_s[key] = own_s.min() - house_s.min()
            which = key if len(own_s) < len(house_s) else next(iter(files))
            notes.append(f"The times of {which} ignore the clock changes, and were taken for winter time.")
    return shifts_s


def _offsets_between(clock: Clock, first_s: float, last_s: float) -> Array:
    first, last = clock.changes_s.searchsorted([first_s, max(first_s, last_s)])
    return clock.offsets_s[first : last + 1]


def on_steps(readings: Readings, edges_s: Array, max_gap_minutes: float) -> OnSteps:
    """A short gap goes on at the rate before it, so that no step depends on a later reading."""
    step_s, (first_s, last_s) = edges_s[1] - edges_s[0], readings.span_s
    amounts, covered_s = readings.between(edges_s)
    covered_s, is_seen = covered_s.clip(None, step_s), covered_s > 1e-3
    last_seen = np.maximum.accumulate(np.where(is_seen, np.arange(len(amounts)), 0))
    rate = (amounts / np.where(is_seen, covered_s, np.inf))[last_seen]

    is_lost = (edges_s[:-1] < first_s - 1) | (edges_s[1:] > last_s + 1)
    is_bridged = np.zeros(len(amounts), bool)
    for start_s, end_s in zip(*readings.gaps(), strict=True):
        touched = slice(max(edges_s.searchsorted(start_s, "right") - 1, 0), edges_s.searchsorted(end_s))
        (is_lost if end_s - start_s > 60 * max_gap_minutes else is_bridged)[touched] = True
    return OnSteps(rate if readings.unit.quantity == "price" else rate * step_s, is_lost, is_bridged)
