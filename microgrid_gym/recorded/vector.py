"""Many episodes of recorded days at once."""

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv

from microgrid_gym.envs.arguments import HouseConfig, Options, build_recorded_days, requested_start
from microgrid_gym.envs.batch import Batch
from microgrid_gym.envs.recorded_forecasts import RecordedForecasts
from microgrid_gym.envs.spaces import action_space, observation_space
from microgrid_gym.envs.vector import MAX_ENVS, BatchEnv
from microgrid_gym.model.days.whole_day import draw_stocks
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class RecordedVectorEnv(BatchEnv, VectorEnv):  # skrl knows an environment by its direct bases
    """`num_envs` copies of `RecordedEnv`, each on days of its own. They start and end together.

    Args:
        config: As for `RecordedEnv`.
        num_envs: The number of houses, up to a million.
        days: As for `RecordedEnv`.
        autoreset_mode: Any of Gymnasium's three.
        max_episode_steps: Truncates episodes, as in `gym.make`.
        final_key: As for `RecordedEnv`.
    """

    is_assessing = False

    def __init__(
        self,
        config: "HouseConfig | Timeline" = None,
        num_envs: int = 1,
        *,
        days: int | None = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        final_key: str = "final",
    ) -> None:
        check_count("num_envs", num_envs, 1, MAX_ENVS)
        self._days = build_recorded_days(config, days)
        self.problem = self._days.problem
        super().__init__(
            Batch(self._days.houses, (num_envs,), self._days.steps),
            single_observation_space=observation_space(self._days.bounds),
            single_action_space=action_space(self.problem.layout),
            render_mode=render_mode,
            autoreset_mode=autoreset_mode,
            max_episode_steps=max_episode_steps,
            final_key=final_key,
        )
        self.ended_steps = self.steps_now  # where each row's last episode ended

    @property
    def steps_now(self) -> Array:
        """Each row's coming step, counted from the first recorded one."""
        return np.zeros(self.num_envs, int) if self.batch.t is None else self.batch.exogenous.step

    def _check_options(self, options: Options) -> int | None:
        return requested_start(self._days, options)

    def _begin(self, requested: int | None) -> None:
        days = self._days
        self.ended_steps = self.steps_now
        if self._row_rngs:
            stocks = np.array([draw_stocks(self.problem, rng) for rng in self._row_rngs], float)
        else:
            stocks = days.houses.draw_stocks(self.np_random, self.batch.xp.shape)

        if requested is not None:
            exogenous = days.begin_at(np.full(self.num_envs, requested))
        elif self._row_rngs:
            exogenous = days.begin_at(np.array([rng.choice(days.starts) for rng in self._row_rngs]))
        else:
            exogenous = days.begin(self.batch.xp, self.np_random)
        self.batch.begin(stocks, days, exogenous)

    def learning_readings(self) -> dict[str, str]:
        """The first and the last of the days that it plays, and a digest of their readings."""
        return self._days.timeline.learning_readings()

    def forecasts(self, space: Box, horizon_steps: int, export_prices: bool) -> RecordedForecasts:
        """The blocks that `ForecastObservation` adds on these days."""
        return RecordedForecasts(self._days, space, horizon_steps, export_prices)
