"""The district as one Gymnasium environment."""

from typing import Any

import gymnasium

from microgrid_gym.config.district import build_district
from microgrid_gym.district.houses import Houses, checked_actions
from microgrid_gym.envs.shared import Portable, checked_final_key, own_options
from microgrid_gym.model.district.days import checked_scenario
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice


class DistrictEnv(Portable, gymnasium.Env):
    """`Microgrid-District-v0`: one controller for all the houses of a district.

    The observation and the action are flat, house after house. The reward is minus the step's cost a house,
    in euros, and `info` has a house's usual keys, as means over the houses.
    `reset(options={"scenario": ...})` replays a day, with a row for each house.

    Args:
        season: "winter" (the default), "spring" or "summer"; or a finished `District`.
        houses: How many the default district has: 12, or up to 10,000.
        config: The path of a district file, or a mapping of its keys.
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
        config: Any = None,
        render_mode: str | None = None,
        final_key: str = "final",
    ) -> None:
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem, self.render_mode = build_district(season, houses, config), render_mode
        self._final_key = checked_final_key(final_key, self.problem.connection)
        self.houses = Houses(self.problem)
        self.field_names = self.houses.view.names
        self.observation_space, self.action_space = self.houses.view.flat_spaces(self.problem)

    def _bind(self) -> None:
        """`houses` holds the step."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        scenario = own_options(options, "scenario")
        given = checked_scenario(self.problem, scenario, ()) if options and "scenario" in options else None
        super().reset(seed=seed)
        return self.houses.begin(self.np_random, given).ravel(), self._info()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        houses = self.houses
        costs = houses.advance(checked_actions(action, self.problem, self.action_space.shape or ()))
        return houses.observe().ravel(), -float(costs.mean()), houses.is_over, False, self._info()

    def _info(self) -> dict[str, Any]:
        return {key: values.item() for key, values in self.houses.means(self._final_key).items()}

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to gym.make")
            return None
        return self.houses.text_line()
