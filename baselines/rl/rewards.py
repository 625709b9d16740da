"""A charge that keeps a policy trying every device. For training only."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from microgrid_gym.arrays import Array

_DEAD_ZONE_EUR = 0.005  # a step, at an action of -1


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
