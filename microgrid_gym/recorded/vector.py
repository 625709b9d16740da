"""Many episodes of recorded days at once."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv

from microgrid_gym.envs.batch import HouseVectorEnv
from microgrid_gym.envs.episodes import RecordedForecasts, learning_days
from microgrid_gym.model.devices.base import batch_arithmetic
from microgrid_gym.support.arrays import Array


class RecordedVectorEnv(HouseVectorEnv, VectorEnv):  # skrl knows an environment by its direct bases
    """`num_envs` copies of `RecordedEnv`, each on days of its own. They start and end together.

    Args:
        config: As for `RecordedEnv`.
        num_envs: The number of houses, up to a million.
        days: As for `RecordedEnv`.
        autoreset_mode: Any of Gymnasium's three.
        final_key: As for `RecordedEnv`.
    """

    is_assessing = False

    def __init__(
        self,
        config: Any = None,
        num_envs: int = 1,
        *,
        days: int | None = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        final_key: str = "final",
    ) -> None:
        self._learning = learning = learning_days(config, days)
        super().__init__(
            learning.problem, learning.space, learning.steps, num_envs, render_mode, autoreset_mode, final_key
        )
        # Each house's coming step, counted from the first recorded one; and where its last episode ended.
        self.steps_now = self.ended_steps = np.zeros(num_envs, int)

    def _bind(self) -> None:
        self._bind_arithmetic(batch_arithmetic(self.num_envs, in_step=False))

    def _requested(self, options: Any) -> int | None:
        return self._learning.requested(options)

    def _begin(self, requested: int | None) -> Array:
        stocks, starts, self.ended_steps = self._draw_starts(), self._learning.starts, self.steps_now
        if requested is not None:
            self.steps_now = np.full(self.num_envs, requested)
        elif self._house_rngs:
            self.steps_now = np.array([rng.choice(starts) for rng in self._house_rngs])
        else:
            self.steps_now = self.np_random.choice(starts, self.num_envs)
        return stocks

    def _advance(self, t: int, requests: Array) -> Array:
        steps, self.steps_now = self.steps_now, self.steps_now + 1
        for name, readings in self._learning.timeline.measured.items():
            self.state[name] = readings[steps]
        if not self.problem.peaks:
            return self._step(steps, self.state, requests)
        share = self._learning.month_share(steps, steps - t, steps - t + self.episode_steps)
        return self._step(steps, self.state, requests, share)

    def _observe(self, t: int) -> Array:
        observations, layout = self._learning.shown[self.steps_now], self.problem.layout
        for column, name in zip(layout.stock_columns, layout.stock_names, strict=True):
            observations[:, column] = layout.scaled(name, self.state[name])
        return observations

    def forecasts(self, space: Box, horizon_steps: int, export_prices: bool) -> RecordedForecasts:
        return RecordedForecasts(self._learning, space, horizon_steps, export_prices)
