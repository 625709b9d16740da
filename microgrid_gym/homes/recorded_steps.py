"""When each step of a home's recorded days starts, by the house's clock and in real time."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from microgrid_gym.homes.meters.clock import Clock

_HOUR_S = 3600
_DAY_S = 86400


class RecordedSteps(NamedTuple):
    """When each step starts.

    Tariffs and timetables go by the clock. The sun goes by real time, which never jumps.
    """

    dates: Array  # by the house's clock
    clock_h: Array
    real_h: Array  # since 00:00 on that date, in UTC. It may lie outside 0 to 24.
    is_utc: bool  # or else no zone is known, and `real_h` is in winter time

    @classmethod
    def of(cls, starts_s: Array, clock: "Clock", step_minutes: int) -> "RecordedSteps":
        local_s = clock.local(starts_s).round()
        days = np.maximum.accumulate(local_s // _DAY_S)
        clock_h = local_s % _DAY_S // (60 * step_minutes) * (step_minutes / 60)
        real_s = starts_s if clock.is_utc else starts_s + clock.offsets_s.min()
        real_h = (real_s - days * _DAY_S) / _HOUR_S
        return cls(
            dates=days.astype(int).astype("datetime64[D]"),
            clock_h=clock_h,
            real_h=real_h,
            is_utc=clock.is_utc,
        )

    def at(self, steps: Array) -> "RecordedSteps":
        return RecordedSteps(self.dates[steps], self.clock_h[steps], self.real_h[steps], self.is_utc)
