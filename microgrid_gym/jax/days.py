"""Where a JAX environment's days come from: the law of chance, or a home's readings.

No action enters here. That is why the gradient of a sampled day's cost is one of the expected cost.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.episodes import LearningDays
from microgrid_gym.envs.observation import known_in_advance, observation_space
from microgrid_gym.jax.arithmetic import JAX, Table
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem

Measured = dict[str, jax.Array]  # load_kw, hot_water_kwh and pv_kw


class Moment(NamedTuple):
    """Where a house stands in its days. It holds nothing that is still to be revealed."""

    step: jax.Array  # the coming one, as the problem's series count it
    regime: jax.Array  # of the load in `seen`
    seen: Measured  # what the observation shows


class Days(Protocol):
    """`begin` and `advance` each take so many random numbers from 0 to 1."""

    problem: Problem
    space: Box
    episode_steps: int
    known: Table  # a row a step: the observation, less the stocks and `Moment.seen`
    numbers_to_begin: int
    numbers_to_advance: int
    month_share: Any  # `Timeline.bind_month_share`'s function, if there is a peak charge

    def begin(self, uniform: jax.Array) -> Moment: ...

    def advance(self, now: Moment, uniform: jax.Array) -> tuple[Measured, Moment]:
        """What the coming step brings, and the moment after it."""


class GeneratedDays:
    """Days from the demand chain, with the PV noise if there is any."""

    month_share = None

    def __init__(self, problem: Problem) -> None:
        known, chain = known_in_advance(problem), problem.demand
        self.problem, self.episode_steps = problem, problem.steps
        self.known, self.space = Table(known), observation_space(problem, known)
        # One number is for the demand. Measuring first takes one more, and so does noisy PV.
        self.numbers_to_advance = 1 + problem.measure_first + bool(problem.pv_sigma)
        self.numbers_to_begin = self.numbers_to_advance if problem.measure_first else 1

        tables = chain.alias_tables
        self._width, self._hours = tables.width, Table(problem.hours)
        self._keep_below, self._regime = Table(tables.keep_below), Table(tables.regime)
        self._load_kw, self._draw_kwh = Table(tables.load_kw), Table(tables.draw_kwh)
        self._pv_kw, self._pv_deviation_kw = Table(problem.weather.pv_kw), Table(problem.pv_deviation_kw)

    def begin(self, uniform: jax.Array) -> Moment:
        chain, first, nothing = self.problem.demand, jnp.zeros((), int), jnp.zeros(())
        index = _pick(chain.start_cumulative, uniform[0])
        regime, load_kw = index // chain.load_kw.shape[2], Table(chain.load_kw[-1].ravel())[index]
        seen = {"load_kw": load_kw, "hot_water_kwh": nothing, "pv_kw": nothing}
        if self.problem.measure_first:
            regime, coming = self._reveal(first, regime, uniform[1:])
            seen = coming | {"hot_water_kwh": nothing}
        return Moment(first, regime, seen)

    def advance(self, now: Moment, uniform: jax.Array) -> tuple[Measured, Moment]:
        following = now.step + 1
        if not self.problem.measure_first:
            regime, measured = self._reveal(now.step, now.regime, uniform)
            return measured, Moment(following, regime, measured)

        # The load and the PV output have been seen. Only now is the draw decided, given the load's regime.
        chain = self.problem.demand
        odds = Table(chain.draw_probability.cumsum(axis=2))[self._hours[now.step], now.regime]
        draw = {"hot_water_kwh": Table(chain.draw_kwh)[_pick(odds, uniform[0])]}
        regime, coming = self._reveal(following, now.regime, uniform[1:])
        # The observation at the end repeats the last values.
        is_over = following == self.episode_steps
        seen = {name: jnp.where(is_over, now.seen[name], coming[name]) for name in MEASURED}
        return now.seen | draw, Moment(following, regime, seen | draw)

    def _reveal(self, t: jax.Array, last_regime: jax.Array, uniform: jax.Array) -> tuple[jax.Array, Measured]:
        """Step t's regime and values, as `DemandChain.sample_step` and `Problem.noisy_pv_kw` draw them."""
        position = uniform[0] * self._width
        row = self._hours[t] * self.problem.demand.regimes + last_regime
        slot = row * self._width + position.astype(int)
        index = 2 * slot + (position >= self._keep_below[slot])
        pv_kw = self._pv_kw[t]
        if self.problem.pv_sigma:
            normal = jax.scipy.special.ndtri(jnp.maximum(uniform[1], jnp.finfo(uniform.dtype).epsneg))
            pv_kw = jnp.maximum(pv_kw + self._pv_deviation_kw[t] * normal, 0.0)
        measured = {"load_kw": self._load_kw[index], "hot_water_kwh": self._draw_kwh[index], "pv_kw": pv_kw}
        return self._regime[index], measured


class RecordedDays:
    """Episodes from a random midnight before `meter.assess_from`. It holds no later reading."""

    numbers_to_begin, numbers_to_advance = 1, 0

    def __init__(self, learning: LearningDays) -> None:
        learning.check_episodes()
        self.problem, self.space, self.episode_steps = learning.problem, learning.space, learning.steps
        self.known, self._starts = Table(learning.shown), learning.starts
        layout = self.problem.layout
        self.month_share = learning.timeline.bind_month_share(JAX) if self.problem.peaks else None
        self._measured = {name: Table(learning.timeline.measured[name][: learning.end]) for name in MEASURED}
        self._seen = {name: Table(layout.physical(learning.shown, field)) for name, field in MEASURED.items()}

    def begin(self, uniform: jax.Array) -> Moment:
        return self._moment(Table(self._starts)[(uniform[0] * len(self._starts)).astype(int)])

    def advance(self, now: Moment, uniform: jax.Array) -> tuple[Measured, Moment]:
        return {name: values[now.step] for name, values in self._measured.items()}, self._moment(now.step + 1)

    def _moment(self, step: jax.Array) -> Moment:
        return Moment(step, jnp.zeros((), int), {name: values[step] for name, values in self._seen.items()})


def _pick(cumulative: np.ndarray | jax.Array, uniform: jax.Array) -> jax.Array:
    """The outcome on which a number from 0 to 1 falls, given the running sum of their odds."""
    return jnp.sum(cumulative[:-1] <= uniform * cumulative[-1])
