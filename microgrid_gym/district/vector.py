"""Many copies of a district at once."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from microgrid_gym.district.batch import DistrictBatch
from microgrid_gym.envs.arguments import DistrictConfig, Options, build_district, checked_options
from microgrid_gym.envs.spaces import action_space, checked_district_actions, observation_space
from microgrid_gym.envs.vector import BatchEnv
from microgrid_gym.model.days import Days, select_days
from microgrid_gym.model.days.district import checked_scenario, draw_days
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class DistrictVectorEnv(BatchEnv, VectorEnv):  # skrl knows an environment by its direct bases
    """`num_envs` independent copies of `DistrictEnv`, which start and end together.

    With a list of seeds, each meets the days of a single environment with its seed.

    Args:
        num_envs: The number of districts. All their houses' episodes may have 100 million steps.
        autoreset_mode: Any of Gymnasium's three.
        max_episode_steps: Truncates episodes, as in `gym.make`.
    """

    batch: DistrictBatch

    def __init__(
        self,
        season: str | District | None = None,
        num_envs: int = 1,
        *,
        houses: int | None = None,
        config: DistrictConfig = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        final_key: str = "final",
    ) -> None:
        check_count("num_envs", num_envs)
        self.problem = build_district(season, houses, config)
        super().__init__(
            DistrictBatch(self.problem, num_envs),
            single_observation_space=observation_space(self.problem.fields.bounds, self.problem.houses),
            single_action_space=action_space(self.problem.layout, self.problem.houses),
            render_mode=render_mode,
            autoreset_mode=autoreset_mode,
            max_episode_steps=max_episode_steps,
            final_key=final_key,
        )

    @property
    def state(self) -> State:
        """The last step's `info`, as no wrapper has touched it."""
        return self.batch.means()

    def _check_options(self, options: Options) -> Days | None:
        options = checked_options(options, "scenario")
        if "scenario" in options:
            return checked_scenario(self.problem, options["scenario"], (self.num_envs,))
        return None

    def _begin(self, requested: Days | None) -> None:
        if not self._row_rngs:
            self.batch.reset(self.np_random, requested)
            return
        stocks = []
        days = []
        for row, rng in enumerate(self._row_rngs):
            given = requested and select_days(requested, slice(row, row + 1))
            stocks.append(self.batch.houses.draw_stocks(rng, (1, self.problem.houses)))
            days.append(draw_days(self.problem, rng, 1, given))
        joined = {key: np.concatenate([day[key] for day in days]) for key in days[0]}
        self.batch.reset(self.np_random, joined, np.concatenate(stocks))

    def _play(self, actions: Array) -> Array:
        checked = checked_district_actions(actions, self.problem, self.action_space.shape or ())
        return self.batch.step_houses(checked).mean(axis=1)

    def _observe(self) -> Array:
        return self.batch.observe_houses().reshape(self.num_envs, -1)

    def _info(self) -> dict[str, Any]:
        info = self.batch.means(self._final_key)
        return info | {key: np.ones(self.num_envs, bool) for key in self._mask_keys}
