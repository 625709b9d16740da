"""The district in PettingZoo's parallel form."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from pettingzoo import ParallelEnv

from microgrid_gym.config.district import build_district
from microgrid_gym.district.houses import Houses, checked_actions
from microgrid_gym.envs.shared import action_space, checked_action
from microgrid_gym.model.district.days import checked_scenario
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice


class ParallelDistrict(ParallelEnv):
    """What `parallel_env` returns.

    A copy of it draws days of its own until it is given a seed, as SuperSuit makes its batches by copying.
    """

    metadata: dict[str, Any] = {"name": "microgrid_district_v0", "render_modes": ["ansi"]}  # noqa: RUF012

    def __init__(
        self,
        season: str | District | None,
        houses: int | None,
        reward: str,
        config: Any,
        render_mode: str | None,
    ) -> None:
        check_choice("reward", reward, ("shared", "own"))
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem, self.reward, self.render_mode = (
            build_district(season, houses, config),
            reward,
            render_mode,
        )
        self.houses = Houses(self.problem)
        self.field_names = self.houses.view.names
        self.possible_agents = [f"house_{i}" for i in range(self.problem.houses)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, self.houses.view.space)
        self.action_spaces = {name: action_space(self.problem.connection) for name in self.possible_agents}
        self.state_space = self.houses.view.flat_spaces(self.problem)[0]
        self._rng: np.random.Generator | None = None

    @property
    def np_random(self) -> np.random.Generator:
        self._rng = self._rng or np_random()[0]
        return self._rng

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rng": None}

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """PettingZoo has every environment accept unknown options. "scenario" replays a day."""
        given = None
        if options and "scenario" in options:
            given = checked_scenario(self.problem, options["scenario"], ())
        if seed is not None:
            self._rng = np_random(int(seed) if isinstance(seed, np.integer) else seed)[0]
        self.agents = self.possible_agents.copy()
        return dict(zip(self.agents, self.houses.begin(self.np_random, given)[0], strict=True)), self._infos()

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        names, houses = self.possible_agents, self.houses
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and after the episode has ended")
        costs = houses.advance(self._checked(actions))[0]
        if self.reward == "shared":
            rewards = dict.fromkeys(names, -float(costs.sum()) / len(names))
        else:
            rewards = dict(zip(names, (-costs).tolist(), strict=True))
        if houses.is_over:
            self.agents = []
        observations = dict(zip(names, houses.observe()[0], strict=True))
        return (
            observations,
            rewards,
            dict.fromkeys(names, houses.is_over),
            dict.fromkeys(names, False),
            self._infos(),
        )

    def _checked(self, actions: Any) -> Array:
        names, devices = self.possible_agents, self.problem.layout.action_names
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must map each house's name to its action, not {type(actions).__name__}")
        try:
            if len(actions) == len(names):
                rows = np.array([actions[name] for name in names])
                return checked_actions(rows, self.problem, (len(names), len(devices)))
        except (KeyError, ValueError):
            pass  # the slow way below names the house
        if odd := sorted(set(actions) ^ set(names), key=str):
            raise ValueError(
                f"the agents are house_0 to {names[-1]}, and each needs an action: see {odd[0]!r}"
            )
        checked = []
        for name in names:
            try:
                checked.append(checked_action(actions[name], devices))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return np.array([checked])

    def _infos(self) -> dict[str, dict[str, float]]:
        keys, rows = self.problem.layout.info_keys, self.houses.table()[:, 0].T.tolist()
        return {name: dict(zip(keys, row)) for name, row in zip(self.possible_agents, rows)}  # noqa: B905 (strict is slow)

    def state(self) -> Array:
        """Every house's observation, one after the other."""
        if self.houses.t is None:
            raise ResetNeeded("call reset() before state()")
        return self.houses.observe().ravel()

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to parallel_env")
            return None
        return self.houses.text_line()
