"""What every source of days does, and the timing of what an agent may see.

No action enters here. That is why the gradient of a sampled day's cost is one of the expected cost.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

from microgrid_gym.model.backends import ArrayBackend, Backend, Value
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.devices.base import Now
from microgrid_gym.support.arrays import Array


class RandomNumbers(Protocol):
    """The methods of NumPy's `Generator` that a source uses. JAX's environment has its own such object."""

    def random(self, size: tuple[int, ...], /) -> Value: ...

    def standard_normal(self, size: tuple[int, ...], /) -> Value: ...

    def choice(self, options: Array, size: tuple[int, ...], /) -> Value: ...


class Exogenous(NamedTuple):
    """The part of the state that no action changes."""

    step: Value  # the coming one, as the problem's series count it
    cursor: Any  # the source's own memory, such as the regime of the demand
    seen: Measurements | None  # what the observation shows; None if its known part has that already
    coming: Measurements | None = None  # the coming step's values, if they had to be drawn early


class DaySource(Protocol):
    """Gives the measurements of an episode, step by step, for a batch of houses."""

    def begin(self, xp: ArrayBackend, rng: RandomNumbers) -> Exogenous:
        """Start an episode."""

    def advance(
        self, xp: ArrayBackend, exogenous: Exogenous, rng: RandomNumbers
    ) -> tuple[Measurements, Exogenous]:
        """The coming step's measurements, and the exogenous state after it."""

    def episode_terms(self, xp: ArrayBackend, exogenous: Exogenous) -> Now:
        """Any terms of the coming step's bill that depend on where the episode starts and ends."""


def visible(xp: Backend, measure_first: Value, last: Measurements, coming: Measurements) -> Measurements:
    """What an agent sees before a step. This is the one place that knows what `measure_first` means.

    It sees the last step's values, or with `measure_first` the coming step's load and PV output. A hot-water
    draw is never seen in advance.
    """
    return Measurements(
        load_kw=xp.where(measure_first, coming.load_kw, last.load_kw),
        hot_water_kwh=last.hot_water_kwh,
        pv_kw=xp.where(measure_first, coming.pv_kw, last.pv_kw),
    )


def before_midnight(load_kw: Value) -> Measurements:
    """The measurements of the step before an episode: a load, with no draw and no sun."""
    return Measurements(load_kw, hot_water_kwh=0.0 * load_kw, pv_kw=0.0 * load_kw)


class StepwiseDays(ABC):
    """A source whose episodes run from step 0 to `steps`. A subclass says what each step brings.

    Args:
        steps: The length of an episode.
        measure_first: One flag for all the houses, or an array with one for each.
    """

    def __init__(self, steps: int, measure_first: bool | Array) -> None:
        self.steps = steps
        self.measure_first = measure_first
        # If any house measures first, all are drawn one step early, and the others do not see it yet.
        self._draws_early = bool(np.any(measure_first))

    @abstractmethod
    def draw_start(self, xp: ArrayBackend, rng: RandomNumbers) -> tuple[Value, Value]:
        """The first cursor, and the load of the step before midnight."""

    @abstractmethod
    def draw_step(
        self, xp: ArrayBackend, t: Value, cursor: Value, rng: RandomNumbers
    ) -> tuple[Value, Measurements]:
        """The next cursor, and step t's measurements."""

    def begin(self, xp: ArrayBackend, rng: RandomNumbers) -> Exogenous:
        cursor, load_kw = self.draw_start(xp, rng)
        return self.arrive(xp, 0, cursor, before_midnight(load_kw), rng)

    def advance(
        self, xp: ArrayBackend, exogenous: Exogenous, rng: RandomNumbers
    ) -> tuple[Measurements, Exogenous]:
        cursor, measurements = self.measure(xp, exogenous, rng)
        return measurements, self.arrive(xp, exogenous.step + 1, cursor, measurements, rng)

    def episode_terms(self, xp: ArrayBackend, exogenous: Exogenous) -> Now:
        return {}

    def measure(
        self, xp: ArrayBackend, exogenous: Exogenous, rng: RandomNumbers
    ) -> tuple[Value, Measurements]:
        """The cursor and the measurements of the coming step, which may have been drawn already."""
        if exogenous.coming is not None:
            return exogenous.cursor, exogenous.coming
        return self.draw_step(xp, exogenous.step, exogenous.cursor, rng)

    def arrive(
        self, xp: ArrayBackend, t: Value, cursor: Value, last: Measurements, rng: RandomNumbers
    ) -> Exogenous:
        """The exogenous state before step t. At the end of the episode, it shows the last step's values."""
        has_step_left = t < self.steps
        if (
            not self._draws_early or has_step_left is False
        ):  # when JAX traces it, it is neither True nor False
            return Exogenous(t, cursor, last)
        cursor, coming = self.draw_step(xp, t, cursor, rng)
        seen = visible(xp, self.measure_first & has_step_left, last, coming)
        return Exogenous(t, cursor, seen, coming)
