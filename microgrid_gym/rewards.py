"""A reward that is easier to learn from, and leaves every policy's expected return as it is."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from microgrid_gym.envs.luck import luck_eur
from microgrid_gym.envs.shared import check_bare
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


class SteadyRewards(gymnasium.Wrapper[Array, Any, Array, Any], RecordConstructorArgs):
    """Adds to each reward a term that cancels the step's luck. For training: scores use the plain reward.

    The term's mean is zero given the observation and the action, so every policy keeps its expected return.
    But a rare bath now costs a little at each step that risks it, instead of a lot on the few that meet it,
    and a critic learns that far sooner. It uses the known law of the demand, so its mean is not zero on a
    replayed day. `info` is unchanged.

    Args:
        env: A single environment, or a vector one, with no observation wrapper inside.
    """

    def __new__(cls, env: Any = None) -> Any:
        return _VectorSteadyRewards(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._problem = _checked_problem(env)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen = observation.copy()
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        batch = {key: np.array([value]) for key, value in info.items()}
        luck = luck_eur(self._problem, self._seen[None], batch)[0]
        self._seen = observation.copy()
        return observation, float(reward + luck), terminated, truncated, info


class _VectorSteadyRewards(VectorWrapper):
    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._problem = _checked_problem(env)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._seen = observations.copy(order="K")
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        played = info.get("final_info", info)
        if "bill" in played:  # an autoreset plays no step
            rewards = rewards + luck_eur(self._problem, self._seen, played)
        self._seen = observations.copy(order="K")
        return observations, rewards, terminated, truncated, info


def _checked_problem(env: Any) -> Problem:
    check_bare(env, "SteadyRewards")
    if env.unwrapped.problem.is_recorded:
        raise ValueError("SteadyRewards needs the law of the demand, and recorded days have none")
    return env.unwrapped.problem
