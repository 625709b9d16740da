"""The district in PettingZoo's parallel form."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from pettingzoo import ParallelEnv

from microgrid_gym.district.batch import DistrictBatch
from microgrid_gym.envs.arguments import DistrictConfig, Options, build_district
from microgrid_gym.envs.spaces import (
    action_space,
    checked_action,
    checked_district_actions,
    observation_space,
)
from microgrid_gym.model.days.district import checked_scenario
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice

Infos = dict[str, dict[str, float]]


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
        config: DistrictConfig,
        render_mode: str | None,
    ) -> None:
        check_choice("reward", reward, ("shared", "own"))
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem = build_district(season, houses, config)
        self.reward = reward
        self.render_mode = render_mode
        self.batch = DistrictBatch(self.problem)
        self.field_names = self.problem.fields.names
        self.possible_agents = [f"house_{house}" for house in range(self.problem.houses)]
        self.agents: list[str] = []
        bounds = self.problem.fields.bounds
        self.observation_spaces = dict.fromkeys(self.possible_agents, observation_space(bounds))
        self.action_spaces = {name: action_space(self.problem.layout) for name in self.possible_agents}
        self.state_space = observation_space(bounds, self.problem.houses)
        self._last_info: dict[str, float] = {}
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

    def reset(self, seed: int | None = None, options: Options = None) -> tuple[dict[str, Array], Infos]:
        """PettingZoo has every environment accept unknown options. "scenario" replays a day."""
        given = None
        if options and "scenario" in options:
            given = checked_scenario(self.problem, options["scenario"], ())
        if seed is not None:
            self._rng = np_random(int(seed) if isinstance(seed, np.integer) else seed)[0]
        self.agents = self.possible_agents.copy()
        observations = dict(zip(self.agents, self.batch.reset(self.np_random, given)[0], strict=True))
        infos = self._infos()
        if "terminal_observation" in self._last_info:
            # SuperSuit has written that, and will now lay these infos over the last step's. A cost of
            # zero would hide that step's own, so it gets only the stocks.
            stocks = self.problem.layout.stock_names
            infos = {name: {key: info[key] for key in stocks} for name, info in infos.items()}
        self._last_info = {}
        return observations, infos

    def step(
        self, actions: Mapping[str, Array]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        names = self.possible_agents
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and after the episode has ended")
        own_rewards = self.batch.step_houses(self._checked(actions))[0]
        if self.reward == "shared":
            rewards = dict.fromkeys(names, float(own_rewards.sum()) / len(names))
        else:
            rewards = dict(zip(names, own_rewards.tolist(), strict=True))
        if self.batch.is_over:
            self.agents = []
        observations = dict(zip(names, self.batch.observe_houses()[0], strict=True))
        terminations = dict.fromkeys(names, self.batch.is_over)
        truncations = dict.fromkeys(names, False)
        infos = self._infos()
        self._last_info = infos[names[0]]
        return observations, rewards, terminations, truncations, infos

    def _checked(self, actions: Mapping[str, Array]) -> Array:
        """The actions as (1, houses, devices), within [-1, 1]."""
        names = self.possible_agents
        devices = self.problem.layout.action_names
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must map each house's name to its action, not {type(actions).__name__}")
        try:
            if len(actions) == len(names):
                rows = np.array([actions[name] for name in names])
                return checked_district_actions(rows, self.problem, (len(names), len(devices)))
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

    def _infos(self) -> Infos:
        keys = self.problem.layout.info_keys
        rows = self.batch.table()[:, 0].T.tolist()
        return {name: dict(zip(keys, row)) for name, row in zip(self.possible_agents, rows)}  # noqa: B905 (strict is slow)

    def state(self) -> Array:
        """Every house's observation, one after the other."""
        if self.batch.t is None:
            raise ResetNeeded("call reset() before state()")
        return self.batch.observe_houses().ravel()

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to parallel_env")
            return None
        return self.batch.text_line()
