"""A reward that is easier to learn from, and leaves every policy's expected return as it is."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from microgrid_gym.envs.control_variate import luck_eur
from microgrid_gym.envs.wrapping import AnyEnv, Rows, check_bare_observations, houses_of
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


class SteadyRewards(gymnasium.Wrapper[Array, Any, Array, Any], RecordConstructorArgs):
    """Adds to each reward a term that cancels the step's luck, a control variate.

    It is for training: scores use the plain reward. The term's mean is zero given the observation and the
    action, so every policy keeps its expected return. But a rare bath now costs a little at each step that
    risks it, instead of a lot on the few that meet it, and a critic learns that far sooner. It uses the known
    distribution of the demand, so its mean is not zero on a replayed day. `info` is unchanged.

    Args:
        env: A single environment, or a vector one, with no observation wrapper inside.
    """

    def __new__(cls, env: Any = None) -> Any:
        return _VectorSteadyRewards(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._problem, _ = _checked_houses(env)[0]
        self._has_ended = False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen = observation.copy()
        self._has_ended = False
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        luck = 0.0
        if not self._has_ended:  # or else an Autoreset inside has started a new day, and played no step
            played = {key: np.array([info[key]]) for key in _keys_of_luck(self._problem)}
            luck = luck_eur(self._problem, self._seen[None], played)[0]
        self._seen = observation.copy()
        self._has_ended = terminated or truncated
        return observation, float(reward) + float(luck), terminated, truncated, info


class _VectorSteadyRewards(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._houses = _checked_houses(env)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._seen = observations.copy(order="K")
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        played = info.get("final_info", info)
        if "bill" in played:  # an autoreset plays no step
            rewards = rewards.copy()
            for problem, rows in self._houses:
                own = {key: played[key][rows] for key in _keys_of_luck(problem)}
                rewards[rows] += luck_eur(problem, self._seen[rows], own)
        self._seen = observations.copy(order="K")
        return observations, rewards, terminated, truncated, info


def _keys_of_luck(problem: Problem) -> tuple[str, ...]:
    return ("bill", "hot_water_kwh", *problem.layout.power_keys)


def _checked_houses(env: AnyEnv) -> list[tuple[Problem, Rows]]:
    check_bare_observations(env, "SteadyRewards")
    houses = houses_of(env)
    if any(problem.is_recorded for problem, _ in houses):
        raise ValueError("SteadyRewards needs the law of the demand, and recorded days have none")
    return houses
