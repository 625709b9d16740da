"""Putting stamps on a time line that never jumps, whatever the clocks did."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from microgrid_gym.homes.meters.header_zone import HeaderZone
from microgrid_gym.homes.meters.stamps import NO_OFFSET, Stamps
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_zone

HOUR_S = 3600
DAY_S = 86400
# With no zone given, a repeated or missing night hour counts as a clock change on these zones' dates.
_USUAL_ZONES = ("Europe/Paris", "America/New_York", "Australia/Sydney", "Pacific/Auckland")
_MARGIN_DAYS = 7  # a zone's clock runs on past the readings, as controllers look ahead
_NIGHT_S = 3 * HOUR_S  # how far from the expected time a file may show a change
_NEAR_S = 3 * HOUR_S  # zones this close change on the same dates, as Los Angeles and New York do
WINTER_TIME = "Its times run through a clock change as if there were none, and were taken for winter time."


class Clock(NamedTuple):
    """What a clock shows: the time line plus an offset, which changes at given instants."""

    changes_s: Array
    offsets_s: Array  # one more than the changes
    is_utc: bool = True  # or else nobody named a zone, and the time line starts at the file's first time

    def local(self, instants_s: Array, side: str = "right") -> Array:
        """Return the times that the clock showed at these instants."""
        return instants_s + self.offsets_s[self.changes_s.searchsorted(instants_s, side)]  # type: ignore[call-overload]

    def instants(self, local_s: Array, is_second_pass: Array | bool = False) -> Array:
        """Return the instants at which it showed these times, or NaN for times that it skipped.

        A time that it showed twice gives the first instant, unless `is_second_pass`.
        """
        earliest = (self.changes_s + self.offsets_s[:-1]).searchsorted(local_s, "right")
        latest = (self.changes_s + self.offsets_s[1:]).searchsorted(local_s, "right")
        instants_s = local_s - self.offsets_s[np.where(is_second_pass, latest, earliest)]
        return np.where(earliest > latest, np.nan, instants_s)

    def offsets_between(self, first_s: float, last_s: float) -> Array:
        """Return each offset that it had from one instant to another."""
        first, last = self.changes_s.searchsorted([first_s, max(first_s, last_s)])
        return self.offsets_s[first : last + 1]


class _Change(NamedTuple):
    at_s: float  # the earlier of the two times that the clock shows as it changes
    jump_s: float  # below zero when it goes back


class Zones(NamedTuple):
    """The house's zone, and that of a file whose times state none: as the user says, or else its header."""

    house: str | None = None
    file: str | None = None
    header: HeaderZone | None = None

    @classmethod
    def checked(cls, house: str | None, file: str | None) -> "Zones":
        for name in (house, file):
            if name is not None:
                check_zone(name)
        return cls(house, file)

    @property
    def of_labels(self) -> str | None:
        """The name of the zone that the file's times are written in, if one is known."""
        return self.file or (self.header.name if self.header else self.house)


def zone_clock(zone: str, first_s: float, last_s: float) -> Clock:
    """Return a zone's clock around these instants, found by sampling its offset every half hour."""
    days = np.arange(int(first_s) // DAY_S - _MARGIN_DAYS, int(last_s) // DAY_S + _MARGIN_DAYS)
    samples_s = (days[:, None] * DAY_S + np.arange(0, DAY_S, 1800)).ravel()
    utc = pd.to_datetime(samples_s, unit="s", utc=True)
    offsets_s = (utc.tz_convert(zone).tz_localize(None) - utc.tz_localize(None)).total_seconds().to_numpy()
    return _from_samples(samples_s, offsets_s)


def _from_samples(instants_s: Array, offsets_s: Array) -> Clock:
    changed = np.flatnonzero(np.diff(offsets_s)) + 1
    return Clock(instants_s[changed].astype(float), offsets_s[np.r_[0, changed]].astype(float))


def time_line(stamps: Stamps, series: Array, zones: Zones, notes: list[str]) -> tuple[Array, Clock]:
    """Return each row's instant, or NaN if the clocks skipped its time, and the clock that counts days.

    Rows are oldest first, and `series` tells their registers apart.
    """
    clock_s = stamps.clock_s
    has_offset = stamps.offset_s != NO_OFFSET
    file_zone = zones.file
    offsets_s = stamps.offset_s
    header = zones.header
    if has_offset.mean() < 0.5:  # some files name the zone only around a clock change
        rows = _Rows(clock_s, series)
        if header:
            notes.append(f"Times are in {header.text}, as their header says. --file-timezone changes that.")
            file_zone = header.name
        if zones.of_labels:
            follows_changes = header.follows_changes if header else zones.file is not None
            instants_s = _in_zone(rows, zones.of_labels, follows_changes, notes)
        elif header:
            # A zone that does change its clocks is often named by its offset in winter.
            instants_s, shown = _without_zone(rows, notes)
            instants_s += shown.offsets_s.min() - header.offset_s
            offsets_s = (clock_s - instants_s).round()
        else:
            return _without_zone(rows, notes)
    elif not has_offset.all():
        raise ValueError("some of its times have an offset from UTC and some have none")
    elif zones.file:
        raise ValueError("its times state their own zone: leave out --file-timezone")
    else:
        instants_s = clock_s - stamps.offset_s
    if zone := zones.house or file_zone:
        clock = zone_clock(zone, np.nanmin(instants_s), np.nanmax(instants_s))
    else:
        order = instants_s.argsort(kind="stable")
        clock = _from_samples(instants_s[order], offsets_s[order])
    if not zones.house and not clock.offsets_s.any():
        notes.append("Times are in UTC. Set --timezone to count days by the house's clock.")
    return instants_s, clock


def change_nights(zone: str | None, first_s: float, last_s: float) -> dict[float, bool]:
    """Map each midnight before a possible clock change to whether the clocks then go back."""
    return {change.at_s // DAY_S * DAY_S: change.jump_s < 0 for change in _changes(zone, first_s, last_s)}


def misses_a_change(offset_s: float, first_s: float, last_s: float) -> bool:
    """Whether zones near this offset from UTC changed their clocks between these instants."""
    others_s = [zone_clock(name, first_s, last_s).offsets_between(first_s, last_s) for name in _USUAL_ZONES]
    return any(len(offsets_s) > 1 and abs(offsets_s.min() - offset_s) <= _NEAR_S for offsets_s in others_s)


def _changes(zone: str | None, first_s: float, last_s: float) -> list[_Change]:
    """Return the clock changes of a zone, or of the usual ones, between two local times."""
    changes = set()
    names = (zone,) if zone else _USUAL_ZONES
    for name in names:
        clock = zone_clock(name, first_s - DAY_S, last_s + DAY_S)
        for at_s, before_s, after_s in zip(
            clock.changes_s, clock.offsets_s, clock.offsets_s[1:], strict=False
        ):
            changes.add(_Change(at_s + min(before_s, after_s), after_s - before_s))
    return sorted(change for change in changes if first_s - abs(change.jump_s) < change.at_s <= last_s)


class _Rows:
    """A file's local times, and what they show of a clock change."""

    def __init__(self, clock_s: Array, series: Array) -> None:
        self.clock_s = clock_s
        self._series = series
        self._order = clock_s.argsort(kind="stable")
        self._ordered_s = clock_s[self._order]

    def from_time(self, clock_s: float, side: Literal["left", "right"] = "left") -> Array:
        """Return the rows from this local time on, in order."""
        return self._order[self._ordered_s.searchsorted(clock_s, side) :]

    def _night(self, change: _Change) -> tuple[Array, Array]:
        """Return the rows around a change, and their distinct times."""
        first, last = self._ordered_s.searchsorted([change.at_s - _NIGHT_S, change.at_s + _NIGHT_S + 1])
        return self._order[first:last], np.unique(self._ordered_s[first:last])

    def run_through(self, change: _Change) -> bool:
        """Whether there are rows just before it and just after it, so that they could have shown it."""
        night_s = self._night(change)[1]
        return (
            len(night_s) > 2 and night_s[0] < change.at_s and night_s[-1] > change.at_s + abs(change.jump_s)
        )

    def after(self, change: _Change) -> Array | None:
        """Return the rows after a change if the times repeat or skip there, and else None."""
        rows, night_s = self._night(change)
        size_s = abs(change.jump_s)
        if len(night_s) < 3:
            return None
        step_s = np.quantile(np.diff(night_s), 0.5, method="lower")
        if change.jump_s > 0:
            holes = np.flatnonzero(np.diff(night_s) == size_s + step_s)
            return self.from_time(night_s[holes[0] + 1]) if len(holes) == 1 else None
        table = pd.DataFrame({"at": self.clock_s[rows], "series": self._series[rows]})
        again = rows[table.duplicated().to_numpy()]
        if not len(again) or not size_s - step_s <= np.ptp(self.clock_s[again]) < size_s:
            return None
        return np.r_[again, self.from_time(self.clock_s[again].max(), "right")]


def _in_zone(rows: _Rows, zone: str, follows_changes: bool, notes: list[str]) -> Array:
    """Return the instants of rows whose times are in a known zone.

    A file that shows any of the zone's changes follows them all. Else it may keep winter time all year.
    """
    first_s = rows.clock_s.min()
    last_s = rows.clock_s.max()
    clock = zone_clock(zone, first_s, last_s)
    changes = _changes(zone, first_s, last_s)
    shown = [rows.after(change) for change in changes]
    count = sum(later_rows is not None for later_rows in shown)
    if count:
        notes.append(f"Clock changes found in the times: {count} of {len(changes)}.")
    elif not follows_changes and any(map(rows.run_through, changes)):
        notes.append(WINTER_TIME)
        return rows.clock_s - clock.offsets_s.min()

    before_s = np.array([min([first_s, *(change.at_s - 1 for change in changes)])])
    instants_s = rows.clock_s - (before_s - clock.instants(before_s))
    for change, later in zip(changes, shown, strict=True):
        if later is None:
            end_s = change.at_s + abs(change.jump_s)
            later = rows.from_time(end_s)
            if change.jump_s > 0:
                instants_s[(rows.clock_s >= change.at_s) & (rows.clock_s < end_s)] = np.nan
        instants_s[later] -= change.jump_s
    return instants_s


def _without_zone(rows: _Rows, notes: list[str]) -> tuple[Array, Clock]:
    """Undo the clock changes that the rows show. The clock then gives each row its own time back."""
    instants_s = rows.clock_s.copy()
    changes_s = []
    offsets_s = [0.0]
    for change in _changes(zone=None, first_s=rows.clock_s.min(), last_s=rows.clock_s.max()):
        if (later := rows.after(change)) is not None:
            instants_s[later] -= change.jump_s
            changes_s.append(instants_s[later].min())
            offsets_s.append(offsets_s[-1] + change.jump_s)
    if changes_s:
        notes.append(f"Clock changes found in the times: {len(changes_s)}.")
    return instants_s, Clock(np.array(changes_s), np.array(offsets_s), is_utc=False)
