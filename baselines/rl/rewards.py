"""Terms that make the reward easier to learn from. For training only."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from microgrid_gym.model.devices import Grid
from microgrid_gym.support.arrays import Array

_DEAD_ZONE_EUR = 0.005  # a step, at an action of -1
_EXCESS_SHARE_OF_PRICE = 0.05


class PricedDeadZone(VectorWrapper):
    """Charges for actions below zero where they do what zero does, as for the tank and the heater.

    A policy that drifts far down there never tries the device again. With a `power` of 1, the charge still
    holds a policy near zero once its noise is small.
    """

    def __init__(self, envs: Any, power: int = 2) -> None:
        super().__init__(envs)
        self._power = power
        actions = envs.unwrapped.problem.layout.actions
        self._eur = np.array([0.0 if action.reversible else _DEAD_ZONE_EUR for action in actions])

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            rewards = rewards - np.maximum(-actions, 0) ** self._power @ self._eur
        return observations, rewards, terminated, truncated, info


class PricedExcess(VectorWrapper):
    """Charges for asking the battery for more than it admits.

    Otherwise a policy may settle on discharging an empty battery, where no small change makes any difference.
    """

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        problem = envs.unwrapped.problem
        self._column = problem.layout.action_names.index("battery")
        self._power_kw = problem.battery.power_kw
        self._eur_per_kw = _EXCESS_SHARE_OF_PRICE * problem.step_h * np.abs(problem.price_eur_per_kwh).mean()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            excess_kw = np.abs(self._power_kw * actions[:, self._column] - info["battery_kw"])
            rewards = rewards - self._eur_per_kw * excess_kw
        return observations, rewards, terminated, truncated, info


class AgainstDoingNothing(VectorWrapper):
    """On recorded days, refunds the bill that the house would have had with every device off.

    No action changes that bill, so the best policy stays the same. But a dull day no longer looks like a
    blunder.
    """

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        self._houses = envs.unwrapped
        problem = self._houses.problem
        self._bill_terms = problem.grid.series(problem.conditions)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        steps = self._houses.steps_now
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            rewards = rewards + Grid.supply(self._bill_terms, steps, info["load_kw"] - info["pv_kw"])["bill"]
        return observations, rewards, terminated, truncated, info
