"""An episode of many houses that start and end together, over the core in NumPy."""

import numpy as np
from gymnasium.error import ResetNeeded

from microgrid_gym.model import core
from microgrid_gym.model.backends import NumpyBackend
from microgrid_gym.model.days.source import DaySource, Exogenous
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.support.arrays import Array


class Batch:
    """What every NumPy environment plays on: vectors of houses, of recorded days, and districts.

    Args:
        houses: Their layout, numbers and series.
        shape: That of each value of the state: (rows,), or (districts, houses).
        episode_steps: The length of an episode.

    Attributes:
        t: The steps played in this episode, or None before the first one has begun.
        state: The last step's `info`.
        keeps_log: Whether to fill `log`.
        log: The state at the reset and after each step. Scores are taken from it.
    """

    exogenous: Exogenous

    def __init__(self, houses: HouseSet, shape: tuple[int, ...], episode_steps: int) -> None:
        self.houses = houses
        self.xp = NumpyBackend(shape)
        self.episode_steps = episode_steps
        self.t: int | None = None
        self.state: State = {}
        self.keeps_log = False
        self.log: list[State] = []

    @property
    def is_over(self) -> bool:
        return self.t == self.episode_steps

    def begin(self, stocks: Array, days: DaySource, exogenous: Exogenous) -> None:
        """Start an episode. `stocks` has them on its last axis, and `exogenous` is where `days` begin."""
        self._days = days
        self.exogenous = exogenous
        self.t = 0
        self.state = self.houses.layout.idle_state(np.moveaxis(stocks, -1, 0).copy(), np.zeros(self.xp.shape))
        self.log = [self.state] if self.keeps_log else []

    def step(self, actions: Array, rng: np.random.Generator) -> Array:
        """Play one step, and return each house's reward. `actions` has the devices on its first axis."""
        if self.t is None:
            raise ResetNeeded("call reset() before step()")
        if self.t == self.episode_steps:
            raise ResetNeeded("the episode has ended: call reset()")
        xp = self.xp
        houses = self.houses
        step = self.exogenous.step  # on recorded days, each row is at a step of its own
        if isinstance(step, int) and houses.series.by_step:
            now = houses.series.by_step[step]
        else:
            now = houses.series.at(xp, step) | self._days.episode_terms(xp, self.exogenous)
        measurements, self.exogenous = self._days.advance(xp, self.exogenous, rng)
        self.t += 1
        is_last = self.t == self.episode_steps
        requests = actions.astype(float, order="C")
        self.state, rewards = core.step(
            xp, houses.layout, houses.params, self.state, now, measurements, requests, is_last
        )
        if houses.layout.has_own_devices:  # one of them may have set a number that all the houses share
            self.state = {key: xp.full(values) for key, values in self.state.items()}
        if self.keeps_log:
            self.log.append(self.state)
        return rewards

    def observe(self) -> Array:
        """The observations, with the fields on the first axis."""
        known = self.houses.known.at(self.xp, self.exogenous.step)
        if isinstance(self.exogenous.step, np.ndarray):  # each row is at a step of its own
            known = known.T
        return core.observe(self.xp, self.houses.layout, known, self.state, self.exogenous.seen)
