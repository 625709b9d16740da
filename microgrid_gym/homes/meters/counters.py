"""Cumulative counters: telling them from amounts, and taking their differences."""

import re
from typing import NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array

_COUNTER_WORDS = re.compile(
    r"cumul|kumul|counter|index|z.hlerstand|meterstand|meter reading|lifetime|today", re.I
)
_REACH = 5000  # readings within which a counter may return from a wrong level
SET_BACK = "The counter steps back and goes on from there. What flowed in that interval counts as a gap."


class Increments(NamedTuple):
    sound: Array  # for each reading, whether it is kept
    amounts: Array  # between the sound readings, or NaN where that is unknown
    backward: Array  # the size of each step back
    resets: int
    is_set_back: Array  # for each amount


def is_counter(values: Array, name: str) -> bool:
    """Whether values in time order are a running total. If that is unclear, raise."""
    steps = np.diff(values)
    moves = steps[steps != 0]
    if not len(moves):
        return bool(_COUNTER_WORDS.search(name)) and values[0] > 0
    falling_share = np.mean(moves < 0)
    if values.min() < 0 or falling_share > 0.3:
        return False
    # A running total is far larger than its steps, and seldom falls.
    is_towering = np.median(values) > 50 * np.median(np.abs(moves))
    if (
        _COUNTER_WORDS.search(name)
        or (is_towering and len(moves) > 1)
        or (len(moves) >= 8 and falling_share <= 0.03)
    ):
        return True
    after_falls = values[1:][steps < 0]
    restarts = (after_falls <= 0.2 * values[:-1][steps < 0]).all() and (after_falls <= 2 * moves.max()).all()
    if restarts and len(after_falls) == 1 and len(moves) >= 12:
        return True
    if restarts and falling_share <= 0.15 and (len(moves) > 2 or is_towering):
        raise ValueError(
            f"{name!r} could be a counter or an amount for each interval: set --values to cumulative or "
            "interval"
        )
    return False


def increments(values: Array, times_s: Array) -> Increments:
    """Return what flowed between a counter's readings. No amount is negative.

    Wild readings from which the counter returns are dropped. A fall by over a tenth is a reset. After a step
    back of no more than a reading's worth, nothing counts until the counter has caught up. After a larger
    one, it counts on from where it is.
    """
    steps = np.diff(values)
    backward = -steps[steps < 0]
    sound = np.ones(len(values), bool)
    rises = steps > 0
    busy = np.quantile(steps[rises], 0.9, method="lower") if rises.any() else np.inf  # a large real step
    wild = 10 * busy  # a step that is too large to be real
    spike = (steps[:-1] > wild) & (steps[1:] < -wild) & (values[2:] >= values[:-2])
    sound[1:-1] &= ~spike
    first = int((values > 0).argmax())
    if first and values[first] > wild * (times_s[first] - times_s[first - 1]) / np.median(np.diff(times_s)):
        sound[:first] = False  # a placeholder, before the first real reading
    # Drop a stretch far below the counter's level, if it ends with a jump back up to it.
    for i in np.flatnonzero((values[1:] < 0.9 * values[:-1]) & sound[:-1]):
        ahead = values[i + 1 : i + _REACH]
        back = int(np.argmax(ahead >= values[i]))
        if back and ahead[back] - ahead[back - 1] > max(wild, 0.9 * (values[i] - ahead[0])):
            sound[i + 1 : i + 1 + back] = False
    is_astray, is_set_back = _steps_back(values[sound], times_s[sound], busy, wild)
    sound[np.flatnonzero(sound)[is_astray]] = False
    is_set_back = is_set_back[~is_astray][1:]

    values = values[sound]
    hours = np.diff(times_s[sound]) / 3600
    resets = np.flatnonzero(values[1:] < 0.9 * values[:-1])
    parts = np.split(values, np.union1d(resets, np.flatnonzero(is_set_back)) + 1)
    amounts = np.diff(np.concatenate([np.maximum.accumulate(part) for part in parts]))
    amounts[is_set_back] = np.nan
    # A reset counts up from zero. A new meter may start anywhere, and then that interval is unknown.
    usual = wild * np.maximum(hours[resets] / np.median(hours), 1)
    amounts[resets] = np.where(values[resets + 1] <= usual, values[resets + 1].clip(0), np.nan)
    return Increments(
        sound=sound, amounts=amounts, backward=backward, resets=len(resets), is_set_back=is_set_back
    )


def _steps_back(values: Array, times_s: Array, busy: float, wild: float) -> tuple[Array, Array]:
    """Explain the falls that are neither noise nor a reset.

    Returns two masks: the readings on a wrong level from which the counter returns, and the first reading of
    each level on which it stays.
    """
    is_astray, is_set_back = np.zeros((2, len(values)), bool)
    steps = np.diff(values)
    lengths_s = np.diff(times_s)
    falls = np.flatnonzero((steps < -busy) & (values[1:] >= 0.9 * values[:-1]))
    if not len(falls):
        return is_astray, is_set_back
    spans = np.maximum(lengths_s / np.median(lengths_s), 1)  # in usual readings
    is_wild = steps > wild * spans
    for i in falls:
        after = slice(i + 1, i + _REACH)
        before = slice(max(i - _REACH, 0), i)
        too_low = _readings_to_jump(-steps[i], steps[after], is_wild[after])
        too_high = _readings_to_jump(-steps[i], steps[before][::-1], is_wild[before][::-1])
        count = min(too_low or _REACH + 1, too_high or _REACH + 1)
        if count > _REACH:
            is_set_back[i + 1] = True
        elif count > 1 or (count != too_low and spans[i - 1] > 2):
            # A single stray reading between near neighbours only moves some energy to one of them.
            first = i + 1 if count == too_low else i + 1 - count
            is_astray[first : first + count] = True
    return is_astray, is_set_back


def _readings_to_jump(fall: float, steps: Array, is_wild: Array) -> int:
    """Count the readings between a fall and the jump that undoes it, or return 0 if none does.

    `steps` lead away from the fall.
    """
    is_behind = np.cumsum(steps) - steps < fall
    is_jump = (steps >= fall - 1e-6) & (is_behind | (is_wild & (steps <= 2 * fall)))
    return int(is_jump.argmax()) + 1 if is_jump.any() else 0
