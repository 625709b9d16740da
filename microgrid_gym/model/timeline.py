"""A house's recorded days, end to end."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from microgrid_gym.model.backends import ARRAYS, ArrayBackend, Value
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

USUAL_DAYS = 7  # what is not known of the future is taken to be the mean of so many days before
SPARE_DAYS = 3  # of conditions after the last reading, so that looking ahead does not show where they end


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array has a value a step. A day on which the clocks change has 23 or 25 hours of them.

    Days with a long gap are not there at all. The steps run on for `SPARE_DAYS` after the last of `dates`.
    """

    problem: Problem  # the plant, and every step's conditions. `weather.pv_kw` is the forecast.
    measured: dict[str, Array]  # load_kw, hot_water_kwh and pv_kw
    dates: Array  # (days,)
    day_starts: Array  # (days + 1,): the first step of each day, and the end of the last
    first_assessed: int  # the days before this one are for learning
    published: Array  # the step up to which prices and forecasts from files are known
    announced: tuple[str, ...]  # which of the two prices and pv_kw come from such files
    notes: tuple[str, ...]  # what was read, and what was assumed
    both_ways_kwh: Array  # imported and exported within one step, beyond its net flow
    metered_eur: Array  # the readings alone at the tariff's prices, with no limit and no other charge
    month_weights: Array  # each step's share of its calendar month
    tariff_in_words: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()  # defaults that may well be wrong for this home
    from_registers: bool = False  # the load and the PV output are really the grid's import and export
    has_modelled_pv: bool = False  # its output is no reading
    episode_plant: dict[str, Any] = field(default_factory=dict)  # where gym.make's defaults are laxer

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    @property
    def assessed(self) -> slice:
        """The steps of the back-test."""
        return slice(int(self.day_starts[self.first_assessed]), int(self.day_starts[-1]))

    def learning_readings(self) -> dict[str, str]:
        """The first and the last day before `assess_from`, and a digest of their readings."""
        readings = np.array([values[: self.assessed.start] for values in self.measured.values()])
        digest = hashlib.sha256((readings.round(6) + 0.0).astype("<f8").tobytes()).hexdigest()[:24]
        first, last = self.dates[[0, self.first_assessed - 1]].astype(str).tolist()
        return {"first_day": first, "last_day": last, "digest": digest}

    def month_share(self, xp: ArrayBackend, t: Value, first: Value, end: Value) -> Value:
        """The share of step t's calendar month that the steps from `first` up to `end` play."""
        months, month_starts, month_ends = self._months_passed
        played_from = xp.maximum(xp.take(months, first), xp.take(month_starts, t))
        played_to = xp.minimum(xp.take(months, end), xp.take(month_ends, t))
        return played_to - played_from

    @cached_property
    def _months_passed(self) -> tuple[Array, Array, Array]:
        """For each step, the months recorded before it, before its month, and before its month's end."""
        months = np.append(0, self.month_weights.cumsum())
        month_of = np.append(0, self.problem.peaks[0].ends_month[:-1].cumsum())
        return (
            months,
            months[month_of.searchsorted(month_of)],
            months[month_of.searchsorted(month_of, "right")],
        )

    def assessed_problem(self) -> Problem:
        """That of the back-test's steps, with each peak charge at the share of its month that they play."""
        played = self.assessed
        problem = self.problem.at_steps(played)
        if not problem.peaks:
            return problem
        shares = self.month_share(ARRAYS, played, played.start, played.stop)
        peaks = tuple(replace(peak, eur_per_kw=shares * peak.eur_per_kw) for peak in problem.peaks)
        return replace(problem, peaks=peaks)

    def with_plant(self, **changes: Any) -> Self:
        return replace(self, problem=replace(self.problem, **changes))

    @cached_property
    def is_midnight(self) -> Array:
        flags = np.zeros(self.problem.steps, bool)
        flags[self.day_starts] = True
        return flags


def usual_so_far(values: Array, steps_per_day: int) -> Array:
    """For each step, the mean at that time of the `USUAL_DAYS` before it. The first day gets zeros."""
    earlier = np.arange(len(values))[:, None] - steps_per_day * np.arange(1, USUAL_DAYS + 1)
    is_there = earlier >= 0
    return (values[earlier.clip(0)] * is_there).sum(axis=1) / is_there.sum(axis=1).clip(1)
