"""Residual actions: changes to what self-consumption would do."""

import copy
from typing import Any, TypeVar

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from microgrid_gym.envs.spaces import checked_action
from microgrid_gym.model.backends import ARRAYS, Value
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.layout import BATTERY
from microgrid_gym.model.plain_rules import plain_powers_kw
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

AnySpace = TypeVar("AnySpace", bound=Space)


def marked(space: AnySpace) -> AnySpace:
    """The same space, with a mark. A saved model keeps its space, and so tells what its actions mean."""
    twin: Any = copy.deepcopy(space)
    twin.zero_is_self_consumption = True
    return twin


def is_marked(space: object) -> bool:
    """Whether a space's actions are residual ones."""
    return getattr(space, "zero_is_self_consumption", False)


class ResidualActions:
    """Turns `SelfConsumptionActions`' actions into the environment's own. It remembers the thermostats."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem.as_observed()
        self._house = HouseSet.of_house(self._problem)
        self._is_heating: Value = False

    def reset(self) -> None:
        self._is_heating = False

    def plain_actions(self, observations: Array, residuals: ArrayLike) -> Array:
        """The actions for one bare observation, or for a row of each a house."""
        problem = self._problem
        layout = problem.layout
        checked = checked_action(residuals, layout.action_names, observations.shape[:-1])
        shares = np.atleast_2d(checked).T  # (devices, houses)
        observations = np.atleast_2d(observations)
        t = np.round(layout.physical(observations, "time_h") / problem.step_h).astype(int) % problem.steps
        stocks = {name: layout.physical(observations, name) for name in layout.stock_names}
        powers_kw, self._is_heating = plain_powers_kw(problem, t, stocks, self._is_heating)

        surplus_kw = layout.physical(observations, "last_pv_kw") - layout.physical(
            observations, "last_load_kw"
        )
        for place, action in enumerate(layout.actions):
            if place == BATTERY or not action.power_kw:
                continue
            extreme_kw = action.power_kw * np.where(shares[place] > 0, 1.0, -1.0 * action.reversible)
            powers_kw[place] += np.abs(shares[place]) * (extreme_kw - powers_kw[place])
            surplus_kw -= self._house.admitted_kw(
                ARRAYS, place, t, stocks, powers_kw[place] / action.power_kw
            )
        powers_kw[BATTERY] = self._battery_kw(shares[BATTERY], stocks, surplus_kw)
        return layout.to_action(powers_kw.T).reshape(checked.shape)

    def _battery_kw(self, share: Array, stocks: State, surplus_kw: Array) -> Array:
        """The battery follows the meter, between the two levels that its action sets."""
        battery = self._problem.battery
        step_h = self._problem.step_h
        least_kw = battery.reaching_kw(np.maximum(share, 0), stocks["battery_kwh"], step_h, ARRAYS)
        most_kw = battery.reaching_kw(1 + np.minimum(share, 0), stocks["battery_kwh"], step_h, ARRAYS)
        return np.clip(surplus_kw, least_kw, most_kw)
