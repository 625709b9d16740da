"""Many houses at once, in NumPy."""

from collections.abc import Sequence

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from microgrid_gym.envs.arguments import HouseConfig, Options, build_rows, checked_options
from microgrid_gym.envs.batch import Batch
from microgrid_gym.envs.spaces import action_space, observation_space
from microgrid_gym.envs.vector import MAX_ENVS, BatchEnv
from microgrid_gym.model.days import Days, checked_days, select_days
from microgrid_gym.model.days.generated import GeneratedDays
from microgrid_gym.model.days.replayed import ReplayedDays
from microgrid_gym.model.days.whole_day import draw_day, draw_stocks
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.observation import known_in_advance, observation_bounds, widest
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class MicrogridVectorEnv(BatchEnv, VectorEnv):  # skrl knows an environment by its direct bases
    """`num_envs` independent `MicrogridEnv`s, with the same arguments except rendering.

    All rows start and end together. A scenario has arrays of shape (num_envs, steps), and lasts for one
    episode. With a list of seeds, each row meets the days of a single environment with its seed.

    Args:
        num_envs: The number of rows, up to a million.
        config: One house for all rows, or a list with a house for each. Houses in a list may differ in every
            number, but must have the same devices and the same steps.
        autoreset_mode: Any of Gymnasium's three. By default, the call to `step` after the last one of a day
            resets the houses, ignores its actions and returns zero rewards.
        max_episode_steps: Truncates episodes, as in `gym.make`.
    """

    def __init__(
        self,
        season: str | Problem | None = None,
        num_envs: int = 1,
        *,
        config: "HouseConfig | Sequence[HouseConfig]" = None,
        household: str | None = None,
        pv_sigma: float | None = None,
        random_start: bool | None = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        final_key: str = "final",
    ) -> None:
        check_count("num_envs", num_envs, 1, MAX_ENVS)
        self.kinds, self.kind_of = build_rows(
            season, config, num_envs, household=household, pv_sigma=pv_sigma, random_start=random_start
        )
        houses = HouseSet.of_rows(self.kinds, self.kind_of)
        bounds = widest([observation_bounds(kind, known_in_advance(kind)) for kind in self.kinds])
        super().__init__(
            Batch(houses, (num_envs,), self.kinds[0].steps),
            single_observation_space=observation_space(bounds),
            single_action_space=action_space(houses.layout),
            render_mode=render_mode,
            autoreset_mode=autoreset_mode,
            max_episode_steps=max_episode_steps,
            final_key=final_key,
        )
        self._generated = GeneratedDays(self.kinds, self.kind_of)

    @property
    def problem(self) -> Problem:
        """The house that every row plays."""
        if len(self.kinds) > 1:
            raise AttributeError(
                "these rows play different houses, so there is no one problem: see `problems`"
            )
        return self.kinds[0]

    @property
    def problems(self) -> list[Problem]:
        """The house of each row."""
        return [self.kinds[kind] for kind in self.kind_of]

    def _check_options(self, options: Options) -> Days | None:
        options = checked_options(options, "scenario")
        if "scenario" not in options:
            return None
        days = checked_days(self.kinds[0], options["scenario"], (self.num_envs,))
        if "previous_load_kw" not in options["scenario"]:
            mean_loads_kw = np.array([kind.demand.mean_start_load_kw for kind in self.kinds])
            days["previous_load_kw"] = mean_loads_kw[self.kind_of]
        return days

    def _begin(self, requested: Days | None) -> None:
        xp = self.batch.xp
        if self._row_rngs:
            stocks, requested = self._draw_row_by_row(requested)
        else:
            stocks = self.batch.houses.draw_stocks(self.np_random, xp.shape)
        days = self._generated if requested is None else ReplayedDays(requested, self._generated)
        self.batch.begin(stocks, days, days.begin(xp, self.np_random))

    def _draw_row_by_row(self, given: Days | None) -> tuple[Array, Days]:
        """Each row's stocks and whole day, as a single environment draws them from the row's generator."""
        stocks = []
        days = []
        for row, (problem, rng) in enumerate(zip(self.problems, self._row_rngs, strict=True)):
            stocks.append(draw_stocks(problem, rng))
            days.append(draw_day(problem, rng, given and select_days(given, row)))
        return np.array(stocks, float), {key: np.array([day[key] for day in days]) for key in days[0]}
