"""Gymnasium's vector interface, for houses that start and end together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from microgrid_gym.envs.shared import (
    Portable,
    action_space,
    checked_action,
    checked_final_key,
    draw_start,
)
from microgrid_gym.model.devices.base import Arithmetic, State
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.step import bind_final_cost, bind_step
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count

MAX_ENVS = 1_000_000
Seed = int | Sequence[int | None] | None


def checked_autoreset_mode(mode: AutoresetMode | str, render_mode: None) -> AutoresetMode:
    if render_mode is not None:
        raise ValueError("the native vector environment has no render_mode: pass vectorization_mode='sync'")
    if not isinstance(mode, AutoresetMode):
        check_choice("autoreset_mode", mode, [each.value for each in AutoresetMode])
    return AutoresetMode(mode)


def without_reset_mask(options: Any) -> Any:
    if isinstance(options, dict) and "reset_mask" in options:
        options = dict(options)
        if not np.all(options.pop("reset_mask")):
            raise ValueError(
                "reset_mask must be all true, as these environments start and end together: for any other, "
                "pass vectorization_mode='sync'"
            )
    return options


class HouseVectorEnv(Portable, VectorEnv):
    """Gymnasium's vector interface for houses that start and end together. A subclass supplies the days."""

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem,
        space: Box,
        episode_steps: int,
        num_envs: int,
        render_mode: None,
        autoreset_mode: AutoresetMode | str,
        final_key: str,
    ) -> None:
        check_count("num_envs", num_envs, 1, MAX_ENVS)
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode, render_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.problem, self.num_envs, self.episode_steps = problem, num_envs, episode_steps
        self.single_action_space, self.single_observation_space = action_space(problem), space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(space, num_envs)
        self.state: State = {}  # the last step's `info`, as no wrapper has touched it

        self._final_key = checked_final_key(final_key, problem)
        self._mask_keys = [f"_{final_key if key == 'final' else key}" for key in problem.layout.info_keys]
        self._all_true = np.ones(num_envs, bool)
        self._house_rngs: list[np.random.Generator] = []  # only after a list of seeds
        self._t: int | None = None
        self._bind()

    @property
    def is_at_start(self) -> bool:
        return self._t == 0

    def _bind_arithmetic(self, arithmetic: Arithmetic) -> None:
        self._step = bind_step(self.problem, arithmetic)
        self._final_cost = bind_final_cost(self.problem, arithmetic)

    def _requested(self, options: Any) -> Any:
        """What the options of `reset` ask for, once checked."""
        raise NotImplementedError

    def _begin(self, requested: Any) -> Array:
        """Choose the episode, and return the starting stocks: (houses, stocks)."""
        raise NotImplementedError

    def _advance(self, t: int, requests: Array) -> Array:
        """Play step t on the state, and return the rewards but for any final cost.

        `requests` is (actions, houses).
        """
        raise NotImplementedError

    def _observe(self, t: int) -> Array:
        raise NotImplementedError

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        requested = self._requested(without_reset_mask(options))
        self._seed(seed)
        self._t = 0
        self.state = self.problem.layout.idle_state(self._begin(requested).T.copy(), np.zeros(self.num_envs))
        return self._observe(0), {}

    def _seed(self, seed: Seed) -> None:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(
                    f"a list of seeds needs one for each of {self.num_envs} houses, not {len(seed)}"
                )
            earlier = self._house_rngs or [np_random()[0]] * self.num_envs
            seeds = [each.item() if isinstance(each, np.integer) else each for each in seed]
            self._house_rngs = [
                rng if each is None else np_random(each)[0] for each, rng in zip(seeds, earlier, strict=True)
            ]
        elif seed is not None:
            super().reset(seed=seed)
            self._house_rngs = []

    def _draw_starts(self) -> Array:
        problem = self.problem
        if self._house_rngs:
            return np.array([draw_start(problem, rng) for rng in self._house_rngs], float)
        if problem.random_start:
            return self.np_random.uniform(*problem.start_range, size=(self.num_envs, len(problem.start)))
        return np.tile(problem.start, (self.num_envs, 1)).astype(float)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        t, count, layout = self._t, self.num_envs, self.problem.layout
        if t is None:
            raise ResetNeeded("call reset() before step()")
        if t == self.episode_steps:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended, and autoreset is disabled: call reset()")
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}

        requests = checked_action(actions, layout.action_names, (count,)).T.astype(float, order="C")
        rewards = self._advance(t, requests)
        self._t = t = t + 1
        if t == self.episode_steps:
            self.state["final"] = self._final_cost(self.state)
            rewards = rewards - self.state["final"]
        observations, info = self._observe(t), self._report()
        if t < self.episode_steps:
            return observations, rewards, np.zeros(count, bool), np.zeros(count, bool), info
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, object, count)
            masks = {"_final_obs": np.ones(count, bool), "_final_info": np.ones(count, bool)}
            observations, info = self.reset()[0], {"final_obs": last, "final_info": info} | masks
        return observations, rewards, np.ones(count, bool), np.zeros(count, bool), info

    def _report(self) -> dict[str, Any]:
        info = self.state.copy()
        for name in self.problem.layout.stock_names:
            info[name] = info[name].copy()  # the caller may write to what the next step reads
        info["final"] = info["final"].copy()
        if self._final_key != "final":
            info[self._final_key] = info.pop("final")
        is_there = self._all_true.copy()
        for key in self._mask_keys:
            info[key] = is_there
        return info
