"""Actions as departures from self-consumption."""

import copy
from typing import Any

import numpy as np

from microgrid_gym.envs.shared import checked_action
from microgrid_gym.model.devices.base import ARRAYS, State
from microgrid_gym.model.layout import BATTERY
from microgrid_gym.model.plain_rules import plain_powers_kw
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.step import bind_admitted
from microgrid_gym.support.arrays import Array


def marked(space: Any) -> Any:
    """The same space, with a mark. A saved model keeps its space, and so tells what its actions mean."""
    twin: Any = copy.deepcopy(space)
    twin.zero_is_self_consumption = True
    return twin


def is_marked(space: Any) -> bool:
    return getattr(space, "zero_is_self_consumption", False)


class Departures:
    """Turns `SelfConsumptionActions`' actions into the environment's own. It remembers the thermostats."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem.as_observed()
        self._admitted_kw = bind_admitted(self._problem, ARRAYS)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:  # a closure does not pickle
        return Departures, (self._problem,), {"_heating": self._heating}

    def reset(self) -> None:
        self._heating: Any = False

    def plain_actions(self, observations: Array, departures: Any) -> Array:
        """For one bare observation, or for a row of each a house."""
        problem, layout = self._problem, self._problem.layout
        checked = checked_action(departures, layout.action_names, observations.shape[:-1])
        observations, shares = np.atleast_2d(observations), np.atleast_2d(checked).T
        t = np.round(layout.physical(observations, "time_h") / problem.step_h).astype(int) % problem.steps
        stocks = {name: layout.physical(observations, name) for name in layout.stock_names}
        powers_kw, self._heating = plain_powers_kw(problem, t, stocks, self._heating)

        surplus_kw = layout.physical(observations, "last_pv_kw") - layout.physical(
            observations, "last_load_kw"
        )
        for i, action in enumerate(layout.actions):
            if i != BATTERY and action.power_kw:
                extreme_kw = action.power_kw * np.where(shares[i] > 0, 1.0, -1.0 * action.reversible)
                powers_kw[i] += np.abs(shares[i]) * (extreme_kw - powers_kw[i])
                surplus_kw -= self._admitted_kw(i, t, stocks, powers_kw[i] / action.power_kw)
        powers_kw[BATTERY] = self._battery_kw(shares[BATTERY], stocks, surplus_kw)
        return layout.to_action(powers_kw.T).reshape(checked.shape)

    def _battery_kw(self, share: Array, stocks: State, surplus_kw: Array) -> Array:
        battery, level_kwh, step_h = self._problem.battery, stocks["battery_kwh"], self._problem.step_h
        least_kw = battery.reaching_kw(np.maximum(share, 0), level_kwh, step_h, ARRAYS)
        most_kw = battery.reaching_kw(1 + np.minimum(share, 0), level_kwh, step_h, ARRAYS)
        return np.clip(surplus_kw, least_kw, most_kw)
