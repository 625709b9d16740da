"""Actions under which an agent starts from an inverter's factory setting."""

from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from microgrid_gym.envs.departures import Departures, is_marked, marked
from microgrid_gym.envs.shared import check_bare, native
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
        self._departures, self.action_space = _checked_departures(env), marked(env.action_space)
        self._seen: Array | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen = observation.copy()
        self._departures.reset()
        return observation, info

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        if self._seen is None:
            raise ResetNeeded("call reset() before step()")
        result = self.env.step(self._departures.plain_actions(self._seen, action))
        self._seen = result[0].copy()
        return result


class _VectorSelfConsumptionActions(VectorWrapper):
    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._departures = _checked_departures(env)
        self.single_action_space, self.action_space = (
            marked(env.single_action_space),
            marked(env.action_space),
        )
        self._seen: Array | None = None

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._seen = observations.copy()
        self._departures.reset()
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._seen is None:
            raise ResetNeeded("call reset() before step()")
        result = self.env.step(self._departures.plain_actions(self._seen, actions))
        self._seen = result[0].copy()
        if native(self.env).is_at_start:  # after either mode of autoreset
            self._departures.reset()
        return result


def _checked_departures(env: Any) -> Departures:
    check_bare(env, "SelfConsumptionActions")
    if env.action_space != native(env).action_space or is_marked(env.action_space):
        raise ValueError("SelfConsumptionActions gives plain actions: apply it before other action wrappers")
    return Departures(env.unwrapped.problem)
