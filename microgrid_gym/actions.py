"""Actions under which an agent starts from an inverter's factory setting."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from microgrid_gym.envs.residual import ResidualActions, is_marked, marked
from microgrid_gym.envs.spaces import checked_action
from microgrid_gym.envs.wrapping import AnyEnv, Rows, check_bare_observations, houses_of
from microgrid_gym.support.arrays import Array


class SelfConsumptionActions(gymnasium.Wrapper[Array, Array, Array, Array], RecordConstructorArgs):
    """An action of zero does what `baselines.SelfConsumption` does, so an agent has only to improve on that.

    The battery follows the meter. Its action sets a level, as a share of its usable capacity: 0.3 buys up to
    30 %, and -0.3 sells down to 70 %. Any other device moves from its plain rule at 0, to full power at 1,
    and to its lowest at -1. Every plain action can still be reached.

    Args:
        env: A single environment, or a vector one, with no observation or action wrapper inside.
    """

    def __new__(cls, env: Any = None) -> Any:
        return _VectorSelfConsumptionActions(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._residual, _ = _residual_by_house(env)[0]
        self.action_space = marked(env.action_space)
        self._seen: Array | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen = observation.copy()
        self._has_ended = False
        self._residual.reset()
        return observation, info

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        if self._seen is None:
            raise ResetNeeded("call reset() before step()")
        plain_action = self._residual.plain_actions(self._seen, action)
        observation, reward, terminated, truncated, info = self.env.step(plain_action)
        self._seen = observation.copy()
        if self._has_ended:  # an Autoreset inside has started a new day
            self._residual.reset()
        self._has_ended = terminated or truncated
        return observation, reward, terminated, truncated, info


class _VectorSelfConsumptionActions(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._by_house = _residual_by_house(env)
        self._bare: Any = env.unwrapped
        self.single_action_space = marked(env.single_action_space)
        self.action_space = marked(env.action_space)
        self._seen: Array | None = None

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._see(observations)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._seen is None:
            raise ResetNeeded("call reset() before step()")
        residuals = checked_action(actions, self._bare.layout.action_names, (self.num_envs,))
        plain_actions = np.empty(residuals.shape, np.float32)
        for residual, rows in self._by_house:
            plain_actions[rows] = residual.plain_actions(self._seen[rows], residuals[rows])
        observations, rewards, terminated, truncated, info = self.env.step(plain_actions)
        self._see(observations)
        return observations, rewards, terminated, truncated, info

    def _see(self, observations: Array) -> None:
        self._seen = observations.copy()
        if self._bare.is_at_start:  # after a reset, or either mode of autoreset
            for residual, _ in self._by_house:
                residual.reset()


def _residual_by_house(env: AnyEnv) -> list[tuple[ResidualActions, Rows]]:
    check_bare_observations(env, "SelfConsumptionActions")
    if env.action_space != env.unwrapped.action_space or is_marked(env.action_space):
        raise ValueError("SelfConsumptionActions gives plain actions: apply it before other action wrappers")
    return [(ResidualActions(problem), rows) for problem, rows in houses_of(env)]
