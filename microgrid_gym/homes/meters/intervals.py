"""From stamped values to the intervals that they cover."""

import re

import numpy as np
from scipy.ndimage import median_filter

from microgrid_gym.homes.meters.clock import DAY_S, HOUR_S
from microgrid_gym.homes.meters.layout import END_WORDS, START_WORDS
from microgrid_gym.support.arrays import Array

_IRREGULAR_REACH_S = 1.1 * HOUR_S  # a logger that writes on change is trusted for this long
_MOST_LENGTHS = 20
_LARGEST_KW = 100.0
_LARGEST_USUAL_KW = 35.0  # a car on three phases, and the rest of a house
_TIMES_THE_OTHERS = 50
_FEWEST_TO_JUDGE = 8
_ENDS_BY_CUSTOM = re.compile("horodate", re.I)  # Enedis's header, over end stamps with an offset
ENDS_GUESSED = (
    "Times mark the end of each interval, as the first reading is one step past midnight. --stamps changes "
    "that."
)
MAY_BE_ENDS = (
    "Times were taken for the start of each interval, though the first is one step past midnight: that may "
    "be another zone's midnight. If they mark the end, set --stamps end."
)


def usual_step_s(times_s: Array) -> tuple[float, bool]:
    """Return the usual distance between sorted, distinct times, and whether they keep to a rhythm."""
    steps_s = np.diff(times_s)
    regular = (
        len(steps_s) < 3
        or np.mean(np.abs(np.diff(steps_s)) <= 0.01 * steps_s[1:]) >= 0.5
        or not (steps_s % 60).any()
    )
    return float(np.quantile(steps_s, 0.5, method="lower")), bool(regular)


def lengths_s(times_s: Array) -> Array:
    """Return how much of each distance between sorted, distinct times a reading covers. The rest is a gap."""
    steps_s = np.diff(times_s)
    usual_s, regular = usual_step_s(times_s)
    if not regular:
        return np.where(steps_s <= max(_IRREGULAR_REACH_S, 2 * usual_s), steps_s, usual_s)
    # A local median follows a file whose interval changes part of the way through.
    local_s: Array | float = usual_s
    if np.ptp(steps_s) and len(steps_s) > 15:
        local_s = median_filter(steps_s, size=15, mode="mirror")
    return np.where(steps_s <= 1.5 * local_s, steps_s, local_s)


def stamp_side(
    name: str, clocks_s: list[Array], has_value: Array, step_s: float, has_zone: bool, notes: list[str]
) -> str:
    """Tell whether a lone stamp marks the "start" or the "end" of its interval. Blank rows count too.

    `clocks_s` has the times as they are written, and then on the house's clock if that may differ.
    """
    if START_WORDS.search(name) or END_WORDS.search(name):
        return "start" if START_WORDS.search(name) else "end"
    ends_s = [_first_and_last_s(local_s, has_value, step_s) for local_s in clocks_s]
    first_s, last_s = ends_s[0]
    if first_s and any(first == step_s and last != DAY_S - step_s for first, last in ends_s):
        # Every full hour is midnight somewhere, and the same instants must read alike in every zone.
        if has_zone and step_s >= HOUR_S and not _ENDS_BY_CUSTOM.search(name):
            if first_s == step_s:
                notes.append(MAY_BE_ENDS)
            return "start"
        notes.append(ENDS_GUESSED)
        return "end"
    if first_s or (last_s == 0 and step_s < DAY_S):
        notes.append(
            "Times were taken for the start of each interval. If they mark its end, set --stamps end."
        )
    return "start"


def _first_and_last_s(local_s: Array, has_value: Array, step_s: float) -> tuple[float, float]:
    """Return the times of day at which the stamps start and stop."""
    first_s = local_s.min() % DAY_S
    last_s = local_s.max() % DAY_S
    if first_s == last_s == 0 and step_s < DAY_S:  # one stamp more than the days have intervals
        first_s = local_s[has_value].min() % DAY_S
    return first_s, last_s


def without_repeats(times_s: Array, values: Array, lines: Array, rule: str | None) -> tuple[Array, Array]:
    """Keep one row for each of the sorted times, and return those rows and their values.

    `rule` is "first", "last" or "sum". Equal copies need none.
    """
    first = np.flatnonzero(np.diff(times_s, prepend=-np.inf))
    if rule == "sum":
        return first, np.add.reduceat(values, first)
    if rule == "last":
        last = np.append(first[1:], len(values)) - 1
        return last, values[last]
    at_odds = np.flatnonzero((np.diff(times_s) == 0) & (np.diff(values) != 0))
    if rule is None and len(at_odds):
        i = at_odds[0]
        advice = "set --duplicates to first, last or sum (or --timezone, if the clocks changed then)"
        if len(at_odds) > max(len(first) / 2, 4):  # no rule for duplicates could make one series of that
            advice = (
                "and so it goes on. Either it mixes several series with nothing to tell them apart, or its "
                "times of day are in a form that is not understood: then set --time-column and --time-format"
            )
        raise ValueError(
            f"lines {lines[i]} and {lines[i + 1]} give one time two values, {values[i]:g} and "
            f"{values[i + 1]:g}: {advice}"
        )
    return first, values[first]


def are_totals(starts_s: Array, lengths_s: Array) -> Array:
    """Return which rows span shorter ones, and so only add them up. `starts_s` must be sorted."""
    is_total = np.zeros(len(starts_s), bool)
    for length_s in np.unique(lengths_s)[1:][-_MOST_LENGTHS:]:
        shorter_s = starts_s[lengths_s <= length_s / 2]
        has_length = lengths_s == length_s
        inside = shorter_s.searchsorted(starts_s[has_length] + length_s) - shorter_s.searchsorted(
            starts_s[has_length]
        )
        is_total[has_length] = inside > 1
    return is_total


def are_implausible(amounts: Array, lengths_s: Array) -> Array:
    """Return which intervals hold more than any house takes. A larger site is judged by its others."""
    power_kw = np.abs(amounts) * HOUR_S / lengths_s
    if np.count_nonzero(power_kw > 0) < _FEWEST_TO_JUDGE:
        return np.zeros(len(power_kw), bool)
    usual_kw = np.quantile(power_kw[power_kw > 0], 0.95, method="lower")
    return power_kw > (_LARGEST_KW if usual_kw <= _LARGEST_USUAL_KW else _TIMES_THE_OTHERS * usual_kw)
