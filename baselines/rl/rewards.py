"""Terms that make the reward easier to learn from. For training only."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from microgrid_gym.arrays import Array

_DEAD_ZONE_EUR = 0.005  # a step, at an action of -1


class PricedDeadZone(VectorWrapper):
    """Charges for actions below zero where they do what zero does, as for the tank and the heater.

    A policy that drifts far down there never tries the device again.
    """

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        actions = envs.unwrapped.problem.layout.actions
        self._eur = np.array([0.0 if action.reversible else _DEAD_ZONE_EUR for action in actions])

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            rewards = rewards - np.minimum(actions, 0) ** 2 @ self._eur
        return observations, rewards, terminated, truncated, info


class CreditForStocks(VectorWrapper):
    """Pays for energy as it is stored, and takes the payment back as it is used or the episode ends.

    An episode's sum stays the same, apart from a constant. But heating the walls no longer looks like a loss
    that the critic must learn to make up for, to within a few per cent.
    """

    def __init__(self, envs: Any, share_of_price: float) -> None:
        super().__init__(envs)
        problem = envs.unwrapped.problem
        self._stocks = problem.layout.stocks
        self._eur_per_kwh = share_of_price * problem.price_eur_per_kwh.mean()

    def _worth_eur(self) -> Array:
        state = self.env.unwrapped.state  # type: ignore[attr-defined]
        stored_kwh = [each.kwh_per_unit * (state[each.name] - each.start) for each in self._stocks]
        return self._eur_per_kwh * np.sum(stored_kwh, axis=0)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        before_eur = self._worth_eur()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            rewards = rewards + self._worth_eur() * ~terminated - before_eur
        return observations, rewards, terminated, truncated, info
