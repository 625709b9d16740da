"""The district as one Gymnasium environment."""

from typing import Any

import gymnasium

from microgrid_gym.district.batch import DistrictBatch
from microgrid_gym.envs.arguments import (
    DistrictConfig,
    Options,
    build_district,
    checked_final_key,
    checked_options,
)
from microgrid_gym.envs.spaces import action_space, checked_district_actions, observation_space
from microgrid_gym.envs.specs import JsonSpec
from microgrid_gym.model.days.district import checked_scenario
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice


class DistrictEnv(JsonSpec, gymnasium.Env):
    """`Microgrid-District-v0`: one controller for all the houses of a district.

    The observation and the action are flat, house after house. The reward is minus the step's cost a house,
    in euros, and `info` has a house's usual keys, as means over the houses.
    `reset(options={"scenario": ...})` replays a day, with a row for each house.

    Args:
        season: "winter" (the default), "spring" or "summer"; or a finished `District`.
        houses: How many the default district has: 12, or up to 10,000.
        config: The path of a district file, a mapping of its keys, or a finished `District`.
        render_mode: "ansi", for a line a step.
        final_key: The key of `info` for the final cost, for libraries that reserve "final".

    Attributes:
        field_names: Of one house's part of the observation.
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        season: str | District | None = None,
        houses: int | None = None,
        *,
        config: DistrictConfig = None,
        render_mode: str | None = None,
        final_key: str = "final",
    ) -> None:
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem = build_district(season, houses, config)
        self.render_mode = render_mode
        self.field_names = self.problem.fields.names
        self.observation_space = observation_space(self.problem.fields.bounds, self.problem.houses)
        self.action_space = action_space(self.problem.layout, self.problem.houses)
        self.batch = DistrictBatch(self.problem)
        self._final_key = checked_final_key(final_key, self.problem.layout)

    def reset(self, *, seed: int | None = None, options: Options = None) -> tuple[Array, dict[str, Any]]:
        given = None
        options = checked_options(options, "scenario")
        if "scenario" in options:
            given = checked_scenario(self.problem, options["scenario"], ())
        super().reset(seed=seed)
        return self.batch.reset(self.np_random, given).ravel(), self._info()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        actions = checked_district_actions(action, self.problem, self.action_space.shape or ())
        rewards = self.batch.step_houses(actions)
        observation = self.batch.observe_houses().ravel()
        return observation, float(rewards.mean()), self.batch.is_over, False, self._info()

    def _info(self) -> dict[str, Any]:
        return {key: values.item() for key, values in self.batch.means(self._final_key).items()}

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to gym.make")
            return None
        return self.batch.text_line()
