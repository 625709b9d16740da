"""The sources of days, as functions of uniform random numbers."""

from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from microgrid_gym.jax.backend import JAX, JaxBackend, PresetNumbers
from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.generated import GeneratedDays
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.days.source import Exogenous, RandomNumbers
from microgrid_gym.model.devices.base import Now
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


class JaxDays(Protocol):
    """`begin` and `advance` each take so many uniform numbers for a house, on the last axis."""

    episode_steps: int
    numbers_to_begin: int
    numbers_to_advance: int

    def begin(self, uniform: jax.Array) -> Exogenous:
        """Start an episode."""

    def advance(self, exogenous: Exogenous, uniform: jax.Array) -> tuple[Measurements, Exogenous]:
        """The coming step's measurements, and the exogenous state after it."""

    def episode_terms(self, exogenous: Exogenous) -> Now:
        """Any terms of the coming step's bill that depend on where the episode starts and ends."""
        return {}


class _UnrevealedDraws(GeneratedDays):
    """An agent can read JAX's state, so that must not hold the hot-water draw that is still to come.

    With `measure_first`, the draw is therefore decided in its own step, given the regime of the load.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__([problem])
        self._chain = problem.demand

    def arrive(
        self, xp: ArrayBackend, t: Value, cursor: Value, last: Measurements, rng: RandomNumbers
    ) -> Exogenous:
        return super().arrive(xp, t, cursor, last, rng)._replace(coming=None)

    def measure(
        self, xp: ArrayBackend, exogenous: Exogenous, rng: RandomNumbers
    ) -> tuple[Value, Measurements]:
        if not self.measure_first or exogenous.seen is None:
            return super().measure(xp, exogenous, rng)
        regime = exogenous.cursor // int(self.sampler.width)
        cumulative = xp.take(
            self._chain.draw_probability.cumsum(axis=2), (xp.take(self.hours, exogenous.step), regime)
        )
        draw = xp.search(cumulative[..., :-1], rng.random(xp.shape) * cumulative[..., -1])
        return exogenous.cursor, exogenous.seen._replace(hot_water_kwh=xp.take(self._chain.draw_kwh, draw))


class JaxGeneratedDays(JaxDays):
    """Generated days for one house, or for a group of this `shape` that are all of its kind."""

    def __init__(self, problem: Problem, shape: tuple[int, ...] = ()) -> None:
        self._days = _UnrevealedDraws(problem)
        self._xp = JaxBackend(shape)
        self.episode_steps = problem.steps
        # One number is for the demand. Measuring first takes one more, and so does noisy PV.
        self.numbers_to_advance = 1 + problem.measure_first + bool(problem.pv_sigma)
        self.numbers_to_begin = self.numbers_to_advance if problem.measure_first else 1

    def begin(self, uniform: jax.Array) -> Exogenous:
        return self._days.begin(self._xp, PresetNumbers(uniform.T))._replace(step=jnp.zeros((), int))

    def advance(self, exogenous: Exogenous, uniform: jax.Array) -> tuple[Measurements, Exogenous]:
        return self._days.advance(self._xp, exogenous, PresetNumbers(uniform.T))


class JaxRecordedDays(JaxDays):
    """Episodes from a random midnight before `meter.assess_from`."""

    numbers_to_begin = 1
    numbers_to_advance = 0

    def __init__(self, days: RecordedDays) -> None:
        days.check_episodes()
        self._days = days
        self.episode_steps = days.steps

    def begin(self, uniform: jax.Array) -> Exogenous:
        return self._days.begin(JAX, PresetNumbers(uniform))

    def advance(self, exogenous: Exogenous, uniform: jax.Array) -> tuple[Measurements, Exogenous]:
        return self._days.advance(JAX, exogenous, PresetNumbers(uniform))

    def episode_terms(self, exogenous: Exogenous) -> Now:
        return self._days.episode_terms(JAX, exogenous)


class JaxDistrictDays(JaxDays):
    """Each kind of house on generated days of its own. But for `step`, every value has an entry a house."""

    def __init__(self, district: District) -> None:
        self._groups = [
            (JaxGeneratedDays(kind, houses.shape), houses)
            for kind, houses in zip(district.kinds, district.members, strict=True)
        ]
        self._order = np.concatenate(district.members).argsort()
        self.episode_steps = district.steps
        self.numbers_to_begin = max(days.numbers_to_begin for days, _ in self._groups)
        self.numbers_to_advance = max(days.numbers_to_advance for days, _ in self._groups)

    def begin(self, uniform: jax.Array) -> Exogenous:
        by_kind = [days.begin(uniform[houses])._replace(step=None) for days, houses in self._groups]
        return jax.tree.map(self._join, *by_kind)._replace(step=jnp.zeros((), int))

    def advance(self, exogenous: Exogenous, uniform: jax.Array) -> tuple[Measurements, Exogenous]:
        by_kind = []
        for days, houses in self._groups:
            measurements, following = days.advance(_of_houses(exogenous, houses), uniform[houses])
            by_kind.append((measurements, following._replace(step=None)))
        measurements, following = jax.tree.map(self._join, *by_kind)
        return measurements, following._replace(step=exogenous.step + 1)

    def _join(self, *by_kind: jax.Array) -> jax.Array:
        return jnp.concatenate(by_kind)[self._order]


def _of_houses(exogenous: Exogenous, houses: Array) -> Exogenous:
    return jax.tree.map(lambda values: values[houses], exogenous._replace(step=None))._replace(
        step=exogenous.step
    )
