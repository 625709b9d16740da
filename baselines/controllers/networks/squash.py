"""A fixed map from a network's outputs to actions. It never looks at the state, so it uses no model."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.backends import Value
from microgrid_gym.support.arrays import Array

_TWO_WAY_KW = 1.0  # what a unit of output asks of a device that can also give power, at most
_ONE_WAY_KW = 0.5  # what a unit of the softplus asks of any other


class Squash(NamedTuple):
    """The action for an output z is tanh(gain · z), or tanh(gain · softplus(4z − 2)) for a one-way device.

    A one-way device ignores actions below zero. The softplus keeps its action above zero, and is fine at low
    power, where the choices matter most. Each field has a value for each device.
    """

    gain: Array
    is_one_way: Array

    def actions(self, outputs: Value, xp: ModuleType) -> Value:
        """Return the actions. The devices are on the last axis, and `xp` is `numpy` or `jax.numpy`."""
        softplus = xp.logaddexp(4 * outputs - 2, 0.0)
        return xp.tanh(self.gain * xp.where(self.is_one_way, softplus, outputs))


def squash_for(houses: Sequence[Problem]) -> Squash:
    """Return the map under which an output asks for about the same power, whatever a device's size.

    Where houses share one policy, each device counts as the largest of its kind, and as two-way if any is.
    """
    by_device = list(zip(*(house.layout.actions for house in houses), strict=True))
    is_one_way = np.array([not any(action.reversible for action in actions) for actions in by_device])
    unit_kw = np.where(is_one_way, _ONE_WAY_KW, _TWO_WAY_KW)
    full_kw = np.array([max(action.power_kw for action in actions) for actions in by_device])
    gain = unit_kw / np.maximum(full_kw, unit_kw)
    return Squash(gain=gain.astype(np.float32), is_one_way=is_one_way)
