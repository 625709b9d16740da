"""Many copies of a district at once."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from microgrid_gym.config.district import build_district
from microgrid_gym.district.houses import Houses, checked_actions
from microgrid_gym.envs.batch import Seed, checked_autoreset_mode, without_reset_mask
from microgrid_gym.envs.shared import Portable, checked_final_key, own_options
from microgrid_gym.model.days import select_days
from microgrid_gym.model.district.days import checked_scenario, draw_days, draw_starts
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class DistrictVectorEnv(Portable, VectorEnv):
    """`num_envs` independent copies of `DistrictEnv`, which start and end together.

    With a list of seeds, each meets the days of a single environment with its seed.

    Args:
        num_envs: The number of districts. All their houses' episodes may have 100 million steps.
        autoreset_mode: Any of Gymnasium's three.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        season: str | District | None = None,
        num_envs: int = 1,
        *,
        houses: int | None = None,
        config: Any = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        final_key: str = "final",
    ) -> None:
        check_count("num_envs", num_envs)
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode, render_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.problem, self.num_envs = build_district(season, houses, config), num_envs
        self.houses, self.episode_steps = Houses(self.problem, num_envs), self.problem.steps
        self._final_key = checked_final_key(final_key, self.problem.connection)
        self.single_observation_space, self.single_action_space = self.houses.view.flat_spaces(self.problem)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._own_rngs: list[np.random.Generator] = []  # only after a list of seeds

    def _bind(self) -> None:
        """`houses` holds the step."""

    @property
    def state(self) -> dict[str, Array]:
        """The last step's `info`, as no wrapper has touched it."""
        return self.houses.means("final")

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        district, options, given, starts = self.problem, without_reset_mask(options), None, None
        scenario = own_options(options, "scenario")
        if options and "scenario" in options:
            given = checked_scenario(district, scenario, (self.num_envs,))
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            self._own_rngs = []
        elif seed is not None:
            if len(seed) != self.num_envs:
                raise ValueError(
                    f"a list of seeds needs one for each of {self.num_envs} districts, not {len(seed)}"
                )
            self._own_rngs = [np_random(None if each is None else int(each))[0] for each in seed]
        if self._own_rngs:
            starts = np.concatenate([draw_starts(district, rng, 1) for rng in self._own_rngs])
            days = [
                draw_days(district, rng, 1, given and select_days(given, slice(i, i + 1)))
                for i, rng in enumerate(self._own_rngs)
            ]
            given = {name: np.concatenate([day[name] for day in days]) for name in days[0]}
        return self.houses.begin(self.np_random, given, starts).reshape(self.num_envs, -1), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        houses, count = self.houses, self.num_envs
        if houses.is_over:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended, and autoreset is disabled: call reset()")
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        costs = houses.advance(checked_actions(actions, self.problem, self.action_space.shape or ()))
        observations, is_over = houses.observe().reshape(count, -1), houses.is_over
        info: dict[str, Any] = houses.means(self._final_key)
        info |= {f"_{key}": np.ones(count, bool) for key in info}
        if is_over and self.autoreset_mode == AutoresetMode.SAME_STEP:
            masks = {"_final_obs": np.ones(count, bool), "_final_info": np.ones(count, bool)}
            info = {"final_obs": np.fromiter(observations, object, count), "final_info": info} | masks
            observations = self.reset()[0]
        return observations, -costs.mean(axis=1), np.full(count, is_over), np.zeros(count, bool), info
