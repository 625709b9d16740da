"""The spaces of observations and actions, and the check that an action fits."""

import math

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.observation import Bounds
from microgrid_gym.support.arrays import Array


def observation_space(bounds: Bounds, houses: int = 1) -> Box:
    """The observations of one house, or of several one after the other."""
    return Box(np.tile(bounds.low, houses), np.tile(bounds.high, houses), dtype=np.float32)


def action_space(layout: Layout, houses: int = 1) -> Box:
    """The actions of one house, or of several one after the other."""
    return Box(-1, 1, (houses * len(layout.actions),), dtype=np.float32)


def checked_action(action: ArrayLike, names: tuple[str, ...], houses: tuple[int, ...] = ()) -> Array:
    """The action as an array within [-1, 1]. It has a value for each of `names`, and of any `houses`."""
    array = np.asarray(action)
    shape = (*houses, len(names))
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the action must hold real numbers, not {action!r}")
    if array.shape != shape:
        raise ValueError(f"the action must have shape {shape} ({', '.join(names)}), not {array.shape}")
    lowest = array.item(array.argmin())  # quicker than min
    highest = array.item(array.argmax())
    if math.isnan(lowest):
        where = np.argwhere(np.isnan(array))[0].tolist()
        raise ValueError(f"action{where} ({names[where[-1]]}) is NaN")
    return array if lowest >= -1 and highest <= 1 else array.astype(float).clip(-1, 1)


def checked_district_actions(actions: ArrayLike, district: District, shape: tuple[int, ...]) -> Array:
    """Actions of this shape as (districts, houses, devices), within [-1, 1]."""
    array = np.asarray(actions)
    names = district.layout.action_names
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the action must hold real numbers, not {actions!r}")
    if array.shape != shape:
        raise ValueError(
            f"the action must have shape {shape} ({', '.join(names)}, house after house), not {array.shape}"
        )
    array = array.reshape(-1, district.houses, len(names))
    lowest = array.min()
    if math.isnan(lowest):
        _, house, device = np.argwhere(np.isnan(array))[0]
        raise ValueError(f"the action for the {names[device]} of house_{house} is NaN")
    return array if lowest >= -1 and array.max() <= 1 else array.astype(float).clip(-1, 1)
