"""Putting stamps on a time line that never jumps, whatever the clocks did."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from microgrid_gym.meters.stamps import NO_OFFSET, Stamps
from microgrid_gym.support.arrays import Array

HOUR_S, DAY_S = 3600, 86400
# With no zone given, a repeated or missing night hour counts as a clock change on these zones' dates.
_USUAL_ZONES = ("Europe/Paris", "America/New_York", "Australia/Sydney", "Pacific/Auckland")


class Clock(NamedTuple):
    """What the house's clock shows: the time line plus an offset, which changes at given instants."""

    changes_s: Array
    offsets_s: Array  # one more than the changes
    is_utc: bool = True  # or else the file named no zone, and its time line starts at its first time

    def local(self, instants_s: Array, side: str = "right") -> Array:
        return instants_s + self.offsets_s[self.changes_s.searchsorted(instants_s, side)]  # type: ignore[call-overload]


def check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"the time zone {name!r} is unknown: give a name such as Europe/Paris") from None


class Zones(NamedTuple):
    """What the user said: the house's zone, and that of a file whose times state none."""

    house: str | None = None
    file: str | None = None

    @classmethod
    def checked(cls, house: str | None, file: str | None) -> "Zones":
        for name in (house, file):
            if name is not None:
                check_zone(name)
        return cls(house, file)

    @property
    def of_labels(self) -> str | None:
        return self.file or self.house


def zone_clock(zone: str, first_s: float, last_s: float) -> Clock:
    hours_s = np.arange(int(first_s) // DAY_S - 2, int(last_s) // DAY_S + 2)[:, None] * DAY_S + np.arange(
        0, DAY_S, 1800
    )
    utc = pd.to_datetime(hours_s.ravel(), unit="s", utc=True)
    offsets_s = (utc.tz_convert(zone).tz_localize(None) - utc.tz_localize(None)).total_seconds().to_numpy()
    return _from_samples(hours_s.ravel(), offsets_s)


def _from_samples(instants_s: Array, offsets_s: Array) -> Clock:
    changed = np.flatnonzero(np.diff(offsets_s)) + 1
    return Clock(instants_s[changed].astype(float), offsets_s[np.r_[0, changed]].astype(float))


def time_line(stamps: Stamps, series: Array, zones: Zones, notes: list[str]) -> tuple[Array, Clock]:
    """Each row's instant, and the clock. Rows are oldest first; `series` tells their registers apart."""
    zone = zones.house
    clock_s, known = stamps.clock_s, stamps.offset_s != NO_OFFSET
    if known.mean() < 0.5:  # some files name the zone only around a clock change
        return _from_local(clock_s, series, zone, notes)
    if not known.all():
        raise ValueError("some of its times have an offset from UTC and some have none")
    instants_s = clock_s - stamps.offset_s
    if zone:
        return instants_s, zone_clock(zone, instants_s.min(), instants_s.max())
    if not stamps.offset_s.any():
        notes.append("Times are in UTC. Set --timezone to count days by the house's clock.")
    order = instants_s.argsort(kind="stable")
    return instants_s, _from_samples(instants_s[order], stamps.offset_s[order])


def change_nights(zone: str | None, first_s: float, last_s: float) -> dict[float, bool]:
    """The midnights before the clocks may change, and for each whether they go back."""
    nights: dict[float, bool] = {}
    for each in [zone] if zone else _USUAL_ZONES:
        clock = zone_clock(each, first_s, last_s)
        midnights_s = clock.local(clock.changes_s) // DAY_S * DAY_S
        nights |= dict(zip(midnights_s, np.diff(clock.offsets_s) < 0, strict=True))
    return nights


def _from_local(clock_s: Array, series: Array, zone: str | None, notes: list[str]) -> tuple[Array, Clock]:
    """Undo the clock changes that the rows show. A file may also ignore them, and have 24 hours every day."""
    order = clock_s.argsort(kind="stable")
    ordered_s, instants_s = clock_s[order], clock_s.copy()
    nights = change_nights(zone, ordered_s[0], ordered_s[-1])
    changes_s, offsets_s = [], [0.0]
    for midnight_s, goes_back in sorted(nights.items()):
        first, last = ordered_s.searchsorted([midnight_s - HOUR_S, midnight_s + 5 * HOUR_S + 1])
        rows, night_s = order[first:last], np.unique(ordered_s[first:last])
        if len(night_s) < 3:
            continue
        step_s = np.median(np.diff(night_s))
        if goes_back:
            again = rows[pd.DataFrame({"at": clock_s[rows], "series": series[rows]}).duplicated().to_numpy()]
            if not len(again) or not HOUR_S - step_s <= np.ptp(clock_s[again]) < HOUR_S:
                continue
            later = np.r_[again, order[ordered_s.searchsorted(clock_s[again].max(), "right") :]]
            shift_s = HOUR_S
        else:
            holes = np.flatnonzero(np.diff(night_s) == HOUR_S + step_s)
            if len(holes) != 1:
                continue
            later, shift_s = order[ordered_s.searchsorted(night_s[holes[0] + 1]) :], -HOUR_S
        instants_s[later] += shift_s
        changes_s.append(instants_s[later].min())
        offsets_s.append(offsets_s[-1] - shift_s)
    if changes_s:
        notes.append(f"Clock changes found in the times: {len(changes_s)}.")
    return instants_s, Clock(np.array(changes_s), np.array(offsets_s), is_utc=False)
