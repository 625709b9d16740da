"""Episodes of a real home's days."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from microgrid_gym.model.backends import ARRAYS, ArrayBackend, Value
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.source import Exogenous, RandomNumbers, visible
from microgrid_gym.model.devices.base import Now
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.observation import Bounds, known_series, observation_bounds, with_measurements
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.series import StepTable
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class RecordedDays:
    """The days before `assess_from`, as episodes that start at midnight. Its cursor is the first step.

    Args:
        timeline: All the home's days.
        days: The length of an episode.
        **plant: Fields of the problem that an episode has in place of the back-test's.

    Attributes:
        problem: That of these days. It holds no later one, and neither do `shown` and `bounds`.
        steps: The number of steps in an episode.
        starts: The steps at which an episode may start.
        end: The first step of the back-test.
        shown: The observation before each step up to `end`, but for the stocks.
    """

    def __init__(self, timeline: Timeline, days: int, **plant: Any) -> None:
        check_count("days", days, 1, 366)
        steps_per_day = timeline.problem.steps_per_day
        self.timeline = timeline
        self.end = timeline.assessed.start
        self.steps = days * steps_per_day
        midnights = timeline.day_starts[: timeline.first_assessed]
        self.starts = midnights[midnights + self.steps <= self.end]
        self.problem = replace(_known_problem(timeline), **plant)
        self._readings = [timeline.measured[key][: self.end] for key in MEASURED]

        # The last episode's final observation would be of an assessed day, so it is that of a day before.
        self.shown_steps = np.append(np.arange(max(self.end, 1)), max(self.end - steps_per_day, 0))
        self.shown = shown_by_step(timeline)[self.shown_steps]
        self.bounds: Bounds = observation_bounds(self.problem, self.shown)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    @cached_property
    def houses(self) -> HouseSet:
        """The home, as the core steps it on these days."""
        return replace(HouseSet.of_house(self.problem), known=StepTable(self.shown))

    def check_episodes(self) -> None:
        """Refuse a home with too few days for one episode."""
        if not len(self.starts):
            raise ValueError(
                f"an episode has {self.steps // self.problem.steps_per_day} days, but only "
                f"{self.timeline.first_assessed} usable days come before meter.assess_from: set that later"
            )

    def first_step_of(self, date: object) -> int:
        """The step at which the episode of this date starts."""
        dates = self.timeline.dates[: len(self.starts)]
        found = np.flatnonzero(dates.astype(str) == str(date))
        if not len(found):
            raise ValueError(f"date must be a usable day from {dates[0]} to {dates[-1]}, not {date!r}")
        return int(self.starts[found[0]])

    def begin(self, xp: ArrayBackend, rng: RandomNumbers) -> Exogenous:
        return self.begin_at(rng.choice(self.starts, xp.shape))

    def begin_at(self, first: Value) -> Exogenous:
        """Start each house's episode at this step."""
        return Exogenous(step=first, cursor=first, seen=None)

    def advance(
        self, xp: ArrayBackend, exogenous: Exogenous, rng: RandomNumbers
    ) -> tuple[Measurements, Exogenous]:
        measurements = Measurements(*(xp.take(values, exogenous.step) for values in self._readings))
        return measurements, exogenous._replace(step=exogenous.step + 1)

    def episode_terms(self, xp: ArrayBackend, exogenous: Exogenous) -> Now:
        if not self.problem.peaks:
            return {}
        return {
            "month_share": self.timeline.month_share(
                xp, exogenous.step, exogenous.cursor, exogenous.cursor + self.steps
            )
        }


def shown_by_step(timeline: Timeline) -> Array:
    """The observation before each step of all the home's days, but for the stocks: (steps, fields)."""
    problem = timeline.problem
    layout = problem.layout
    table = np.zeros((problem.steps, len(layout.fields)), np.float32)
    for name, values in (known_series(problem) | {"time_h": problem.time_of_day_h}).items():
        table[:, layout.column(name)] = layout.scaled(name, values)
    coming = Measurements(**timeline.measured)
    last = Measurements(*(np.append(0, values[:-1]) for values in coming))
    seen = visible(ARRAYS, problem.measure_first, last, coming)
    return with_measurements(layout, table, seen)


def _known_problem(timeline: Timeline) -> Problem:
    """The problem of the days before `assess_from`.

    Controllers are built on every time of day. So if those days are fewer than two, two are made up: they
    have the real clock and fixed tariff, and for all else the last values that were known.
    """
    whole = timeline.problem
    end = timeline.assessed.start
    steps = np.arange(max(end, 2 * whole.steps_per_day))
    problem = whole.at_steps(steps)
    held = whole.at_steps(steps.clip(0, max(end - 1, 0)))

    prices = {name: getattr(held, name) for name in timeline.announced if name != "pv_kw"}
    has_within_step = end and held.within_step_eur is not None and held.within_step_eur.any()
    peaks = tuple(
        replace(peak, both_ways_kw=bool(end) * known.both_ways_kw)
        for peak, known in zip(problem.peaks, held.peaks, strict=True)
    )
    return problem.with_conditions(
        peaks=peaks,
        weather=held.weather,
        ceiling_c=held.ceiling_c,
        within_step_eur=held.within_step_eur if has_within_step else None,
        **prices,
    )
