"""Each row's time, and its length where the file states one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from microgrid_gym.homes.meters.clock import DAY_S, HOUR_S, Zones, change_nights
from microgrid_gym.homes.meters.dating import LEAP_YEAR
from microgrid_gym.homes.meters.header_zone import zone_in
from microgrid_gym.homes.meters.layout import PERIODS_A_DAY, Layout
from microgrid_gym.homes.meters.stamps import NO_OFFSET, Stamps, is_bare_number, parse_stamps
from microgrid_gym.support.arrays import Array

_DAYS_1900_TO_1904 = 1462
_NEW_YEAR_JUMP_S = 300 * DAY_S
_CHANGE_AT_S = 2 * HOUR_S


class RowTimes(NamedTuple):
    stamps: Stamps
    stated_s: Array | None  # each row's length: NaN or less than zero if its end is unusable


def with_header_zone(zones: Zones, layout: Layout, notes: list[str]) -> Zones:
    """Add the zone that the header of the times names, unless the user has given the file's."""
    if zones.file:
        return zones
    first = layout.times[0]
    names = [column.name for column in (first.times, first.dates) if column]
    return zones._replace(header=zone_in(" ".join(names), notes))


def row_times(layout: Layout, date_order: str | None, zones: Zones, notes: list[str]) -> RowTimes:
    """Parse each row's time as it is written, and its length if the file gives ends or numbered periods."""
    first = layout.times[0]
    table = layout.table
    zone = zones.of_labels
    stamps, order = parse_stamps(first.chunks(), date_order, notes, table.lines.__getitem__)
    if zones.header and zones.header.text == "UTC":
        stamps.offset_s[stamps.offset_s == NO_OFFSET] = 0
    if layout.other_time:
        notes.append(f"Times are from {first.name!r}, not {layout.other_time!r}. --time-column changes that.")
    if table.first_year:
        is_dated = ~np.isnan(stamps.clock_s)
        stamps.clock_s[is_dated] = _in_years(stamps.clock_s[is_dated], table.first_year)
    stated_s = None
    if layout.periods:
        stated_s = np.full(len(table.lines), _add_periods(stamps.clock_s, layout.period_numbers(), zone))
    elif len(layout.times) == 2:
        ends, _ = parse_stamps(layout.times[1].chunks(), order, [], table.lines.__getitem__)
        stated_s = _lengths_s(stamps, ends)
    if table.counts_from_1904 and is_bare_number(layout.sample(first.dates)[0]):
        stamps.clock_s[:] += _DAYS_1900_TO_1904 * DAY_S
    if table.has_one_date:
        stamps.clock_s[:] += _days_passed(stamps.clock_s, notes) * DAY_S
    return RowTimes(stamps, stated_s)


def _days_passed(clock_s: Array, notes: list[str]) -> Array:
    """Return how many days after the first each row is, in a file with only times of day.

    Times that turn back by more than a clock change start another day, or an earlier one.
    """
    steps_s = np.diff(clock_s, prepend=np.nan)  # NaN after a header, where another series starts
    direction = -1 if np.nansum(np.sign(steps_s)) < 0 else 1
    days = np.cumsum(direction * steps_s < -2 * HOUR_S)
    if days[-1]:
        notes.append(
            f"Its times of day start again, and were taken to fall on {days[-1] + 1} dates in a row."
        )
    return direction * days


def _in_years(clock_s: Array, first_year: int) -> Array:
    """Move times from the year that stood in to their own. A jump of most of a year is a New Year."""
    jumps_s = np.diff(clock_s, prepend=clock_s[0])
    new_years = np.cumsum(-np.sign(jumps_s) * (np.abs(jumps_s) > _NEW_YEAR_JUMP_S)).astype(int)
    months = clock_s.astype("datetime64[s]").astype("datetime64[M]")
    moved = months + 12 * (first_year - LEAP_YEAR + new_years)
    moved_s = clock_s + (moved.astype("datetime64[s]") - months.astype("datetime64[s]")).astype(float)
    is_lost = moved_s.astype("datetime64[s]").astype("datetime64[M]") != moved
    is_lost &= clock_s % DAY_S != 0  # 24:00 on 28 February is in every year
    if is_lost.any():
        raise ValueError(f"it has a 29 February, and {str(moved[is_lost][0])[:4]} has none: change --year")
    return moved_s


def _add_periods(clock_s: Array, numbers: Array, zone: str | None) -> float:
    """Move each midnight on to the start of its numbered period, and return a period's length.

    Periods count the time that has passed. So after the clocks have changed, they are an hour off the clock.
    """
    numbers = numbers - min(np.nanmin(numbers), 1)
    periods_a_day = next(count for count in PERIODS_A_DAY if np.nanmax(numbers) < count * 25 / 24)
    passed_s = numbers * DAY_S / periods_a_day
    last_s = pd.Series(passed_s).groupby(clock_s).max()
    for midnight_s, goes_back in change_nights(zone, np.nanmin(clock_s), np.nanmax(clock_s)).items():
        day_h = (last_s.get(midnight_s, np.nan) + DAY_S / periods_a_day) / HOUR_S
        that_day = clock_s == midnight_s
        if goes_back and day_h == 25:
            passed_s[that_day & (passed_s >= _CHANGE_AT_S + HOUR_S)] -= HOUR_S
        elif not goes_back and day_h == 23:
            passed_s[that_day & (passed_s >= _CHANGE_AT_S)] += HOUR_S
    clock_s += passed_s
    return DAY_S / periods_a_day


def _lengths_s(starts: Stamps, ends: Stamps) -> Array:
    """Return each row's length from its start and its end, with the usual slips of such files mended."""
    length_s = ends.clock_s - starts.clock_s
    is_zoned = (ends.offset_s != NO_OFFSET) & (starts.offset_s != NO_OFFSET)
    length_s -= (ends.offset_s - starts.offset_s) * is_zoned
    length_s[length_s < -2 * HOUR_S] += DAY_S  # an end at midnight, on the start's date
    length_s += np.where(length_s % 60 == 59, 1, np.where(length_s % 300 == 240, 60, 0))  # 00:00 to 00:14
    usual_s = np.nan if np.isnan(length_s).all() else np.nanmedian(length_s)
    # The clocks may change within an interval.
    length_s[~is_zoned & (np.abs(length_s - usual_s) == HOUR_S) & (usual_s <= HOUR_S)] = usual_s
    return length_s
