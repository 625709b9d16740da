"""Discrete actions, and forecasts in the observation. Each wrapper takes a single or a vector environment."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from microgrid_gym.envs.forecasts import forecasts_for
from microgrid_gym.envs.residual import is_marked, marked
from microgrid_gym.envs.wrapping import AnyEnv, check_bare_actions, check_bare_observations, houses_of
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count, check_number

_LEVELS = {"battery": (-1, -0.25, 0, 1), "tank": (0, 0.5), "heater": (0, 0.25, 1)}


def _action_table(env: AnyEnv, levels: dict[str, Sequence[float]]) -> Array:
    """A row for each combination of the devices' levels. The first is idle."""
    check_bare_actions(env, "DiscreteActions")
    layouts = [problem.layout for problem, _ in houses_of(env)]
    for name in levels:
        check_choice("a device with levels", name, layouts[0].action_names)
    choices = []
    for place, action in enumerate(layouts[0].actions):
        lowest = -1 if any(layout.actions[place].reversible for layout in layouts) else 0
        shares = levels.get(action.name, _LEVELS.get(action.name, (lowest, 1)))
        for share in shares:
            check_number(f"each level of {action.name}", share, lowest, 1)
        choices.append([0, *sorted(set(shares) - {0})])
    return np.array(list(product(*choices)), dtype=np.float32)


def _discrete_space(count: int, env: AnyEnv) -> Any:
    """It keeps the mark of `SelfConsumptionActions`."""
    return marked(Discrete(count)) if is_marked(env.action_space) else Discrete(count)


class DiscreteActions(gymnasium.ActionWrapper[Array, int, Array], RecordConstructorArgs):
    """One action for each combination of levels, which are shares of full power. Action 0 is idle.

    Args:
        env: A single environment, or a vector one. No wrapper inside may have rescaled its actions.
        battery: Levels from -1 to 1.
        tank: Levels from 0 to 1.
        heater: Levels from 0 to 1.
        **others: Levels of any further device, such as `ev=(0, 0.5, 1)`. By default, idle and full power.

    Attributes:
        actions: Row i is the continuous action that i stands for.
    """

    def __new__(cls, env: Any = None, *levels: Any, **named: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorDiscreteActions(env, dict(zip(_LEVELS, levels, strict=False)) | named)
        return super().__new__(cls)

    def __init__(
        self,
        env: gymnasium.Env[Array, Array],
        battery: Sequence[float] = _LEVELS["battery"],
        tank: Sequence[float] = _LEVELS["tank"],
        heater: Sequence[float] = _LEVELS["heater"],
        **others: Sequence[float],
    ) -> None:
        levels: dict[str, Any] = {"battery": battery, "tank": tank, "heater": heater, **others}
        RecordConstructorArgs.__init__(self, **levels)
        gymnasium.ActionWrapper.__init__(self, env)
        self.actions = _action_table(env, levels)
        self.action_space = _discrete_space(len(self.actions), env)

    def action(self, action: int) -> Array:
        index = action.item() if isinstance(action, np.ndarray) and action.size == 1 else action
        check_count("the action", index, 0, len(self.actions) - 1)
        return self.actions[index]


class _VectorDiscreteActions(VectorActionWrapper):
    def __init__(self, env: VectorEnv, levels: dict[str, Sequence[float]]) -> None:
        super().__init__(env)
        self.table = _action_table(env, levels)
        self.single_action_space = _discrete_space(len(self.table), env)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        chosen = np.asarray(actions)
        last = len(self.table) - 1
        is_whole = chosen.shape == (self.num_envs,) and chosen.dtype.kind in "iu"
        if not is_whole or chosen.min() < 0 or chosen.max() > last:
            raise ValueError(
                f"the actions must be {self.num_envs} whole numbers from 0 to {last}, not {actions!r}"
            )
        return self.table[chosen]


class ForecastObservation(gymnasium.ObservationWrapper[Array, Array, Array], RecordConstructorArgs):
    """Adds five forecasts after the bare fields, a block each.

    They are the price, PV, outdoor temperature, expected load and expected draw, scaled like the fields of
    the same kind. The last two follow from the visible regime. Past the end, the episode's series repeat.
    On recorded days, the prices are those that are published, and the rest come from the days before.

    Args:
        env: A single environment, or a vector one, with no other observation wrapper inside.
        horizon_steps: The length of a block, from the coming step on. Up to two days.
        export_prices: Adds a sixth block, of export prices. Its first value is the coming step's.
    """

    def __new__(cls, env: Any = None, horizon_steps: int = 16, *more: Any, **named: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorForecastObservation(env, horizon_steps, *more, **named)
        return super().__new__(cls)

    def __init__(
        self, env: gymnasium.Env[Array, Array], horizon_steps: int = 16, *, export_prices: bool = False
    ) -> None:
        RecordConstructorArgs.__init__(self, horizon_steps=horizon_steps, export_prices=export_prices)
        gymnasium.ObservationWrapper.__init__(self, env)
        check_bare_observations(env, "ForecastObservation")
        self._forecasts = forecasts_for(env.unwrapped, env.observation_space, horizon_steps, export_prices)
        self.observation_space = self._forecasts.space

    def observation(self, observation: Array) -> Array:
        return self._forecasts.extend(observation, self.unwrapped)


class _VectorForecastObservation(VectorWrapper):
    def __init__(self, env: VectorEnv, horizon_steps: int, *, export_prices: bool = False) -> None:
        super().__init__(env)
        check_bare_observations(env, "ForecastObservation")
        self._forecasts = forecasts_for(
            env.unwrapped, env.single_observation_space, horizon_steps, export_prices
        )
        self.single_observation_space = self._forecasts.space
        self.observation_space = batch_space(self._forecasts.space, env.num_envs)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        return self._forecasts.extend(observations, self.unwrapped), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:  # same-step autoreset
            last = self._forecasts.extend(np.stack(info["final_obs"]), self.unwrapped, ended=True)
            info = info | {"final_obs": np.fromiter(last, object, len(last))}
        return self._forecasts.extend(observations, self.unwrapped), rewards, terminated, truncated, info
