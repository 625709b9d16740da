"""Cumulative counters: telling them from amounts, and taking their differences."""

import re

import numpy as np

from microgrid_gym.support.arrays import Array

_COUNTER_WORDS = re.compile(
    r"cumul|kumul|counter|index|z.hlerstand|meterstand|meter reading|lifetime|today", re.I
)


def is_counter(values: Array, name: str) -> bool:
    """Whether values in time order are a running total. If that is unclear, raise."""
    steps = np.diff(values)
    moves = steps[steps != 0]
    if not len(moves):
        return bool(_COUNTER_WORDS.search(name)) and values[0] > 0
    falling = np.mean(moves < 0)
    if values.min() < 0 or falling > 0.3:
        return False
    towering = np.median(values) > 50 * np.median(np.abs(moves))
    if _COUNTER_WORDS.search(name) or (towering and len(moves) > 1) or (len(moves) >= 8 and falling <= 0.03):
        return True
    after = values[1:][steps < 0]
    restarts = (after <= 0.2 * values[:-1][steps < 0]).all() and (after <= 2 * moves.max()).all()
    if restarts and len(after) == 1 and len(moves) >= 12:
        return True
    if restarts and falling <= 0.15 and (len(moves) > 2 or towering):
        raise ValueError(
            f"{name!r} could be a counter or an amount for each interval: set --values to cumulative or "
            "interval"
        )
    return False


def increments(values: Array, times_s: Array) -> tuple[Array, Array, Array, int]:
    """Which readings are sound, the amounts between those, the backward steps, and the number of resets.

    No amount is negative. A wild reading from which the counter returns is dropped. After a small step
    back, nothing counts until the counter has caught up. A fall by over a tenth is a reset.
    """
    steps = np.diff(values)
    backward, sound = -steps[steps < 0], np.ones(len(values), bool)
    rises = steps > 0
    wild = 10 * np.quantile(steps[rises], 0.9, method="lower") if rises.any() else np.inf
    spike = (steps[:-1] > wild) & (steps[1:] < -wild) & (values[2:] >= values[:-2])
    sound[1:-1] &= ~spike
    first = int((values > 0).argmax())
    if first and values[first] > wild * (times_s[first] - times_s[first - 1]) / np.median(np.diff(times_s)):
        sound[:first] = False  # a placeholder, before the first real reading
    for i in np.flatnonzero((values[1:] < 0.9 * values[:-1]) & sound[:-1]):
        ahead = values[i + 1 : i + 5000]
        back = int(np.argmax(ahead >= values[i]))
        if back and ahead[back] - ahead[back - 1] > max(wild, 0.9 * (values[i] - ahead[0])):
            sound[i + 1 : i + 1 + back] = False

    values, hours = values[sound], np.diff(times_s[sound]) / 3600
    resets = np.flatnonzero(values[1:] < 0.9 * values[:-1])
    amounts = np.diff(np.concatenate([np.maximum.accumulate(part) for part in np.split(values, resets + 1)]))
    # A reset counts up from zero. A new meter may start anywhere, and then that interval is unknown.
    usual = wild * np.maximum(hours[resets] / np.median(hours), 1)
    amounts[resets] = np.where(values[resets + 1] <= usual, values[resets + 1].clip(0), np.nan)
    return sound, amounts, backward, len(resets)
