"""A charge that keeps a policy trying every device. For training only."""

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
