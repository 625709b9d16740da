"""A step's cost as a function of what the battery gains, for houses where nothing else can be controlled."""

from typing import NamedTuple

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.devices import OPTIONAL_DEVICES
from microgrid_gym.model.devices.base import batch_arithmetic
from microgrid_gym.support.arrays import Array


def is_battery_only(problem: Problem) -> bool:
    others_kw = problem.layout.most_taken_kw - problem.battery.power_kw
    needs = problem.tank.capacity_kwh or problem.penalties.discomfort_eur_per_k_h
    has_optional = any(getattr(problem, name) for name in OPTIONAL_DEVICES)
    return not (others_kw or needs or has_optional)


class SoftLimits(NamedTuple):
    """Charges on each step's import above some levels. Both arrays are (steps, levels)."""

    at_kw: Array
    eur_per_kw: Array


class BatteryCosts:
    """Costs come from the grid's own step. A gain is the change of the battery's level, in kWh."""

    def __init__(self, problem: Problem, limits: SoftLimits | None = None) -> None:
        self._limits = limits
        battery, self._problem = problem.battery, problem
        self._charge_h = problem.step_h * battery.charge_efficiency
        self._discharge_h = problem.step_h / battery.discharge_efficiency
        room_kwh = battery.capacity_kwh - battery.minimum_kwh
        self.most_gained_kwh = min(battery.power_kw * self._charge_h, room_kwh)
        self.most_lost_kwh = min(battery.power_kw * self._discharge_h, room_kwh)
        self._bill = problem.grid.bind_step(problem.conditions, batch_arithmetic(1, in_step=False))
        self._kinks_kw = np.tile([kink.at_kw for kink in problem.grid.kinks(0, 0)], (problem.steps, 1))
        if limits:
            self._kinks_kw = np.hstack([self._kinks_kw, limits.at_kw])
        self._export_limits_kw = problem.grid.export_limits_kw(problem.export_eur_per_kwh)

    def power_kw(self, gain_kwh: Array) -> Array:
        return gain_kwh / np.where(gain_kwh > 0, self._charge_h, self._discharge_h)

    def action(self, gain_kwh: Array) -> Array:
        """A row for each gain."""
        layout = self._problem.layout
        powers_kw = np.zeros((len(gain_kwh), len(layout.actions)))
        powers_kw[:, layout.action_names.index("battery")] = self.power_kw(gain_kwh)
        return layout.to_action(powers_kw)

    def cost(self, t: Array | int, net_load_kw: Array, gain_kwh: Array) -> Array:
        """The bill and the wear. The arguments broadcast."""
        problem, power_kw, state = self._problem, self.power_kw(gain_kwh), dict[str, Array]()
        self._bill(t, state, net_load_kw + power_kw)
        delivered_kwh = problem.step_h * np.maximum(-power_kw, 0)
        cost = state["bill"] + (problem.battery.wear_eur_per_kwh or 0.0) * delivered_kwh
        if self._limits:
            above_kw = np.maximum(state["grid_kw"][..., None] - self._limits.at_kw[t], 0)
            cost = cost + (self._limits.eur_per_kw[t] * above_kw).sum(axis=-1)
        return cost

    def least_gain_kwh(self, t: Array | int, load_kw: Array) -> Array:
        """It gives no more than the load and the grid can take."""
        return -np.minimum((load_kw + self._export_limits_kw[t]) * self._discharge_h, self.most_lost_kwh)

    def kinks_kwh(self, t: Array | int, load_kw: Array, pv_kw: Array) -> Array:
        """The gains at which the cost bends or ends, on a new last axis. Between them it is straight."""
        power_kw = self._kinks_kw[t] - (load_kw - pv_kw)[..., None]
        gains_kwh = power_kw * np.where(power_kw > 0, self._charge_h, self._discharge_h)
        fixed_kwh = np.broadcast_to([0.0, -self.most_lost_kwh, self.most_gained_kwh], (*load_kw.shape, 3))
        gains_kwh = np.concatenate([gains_kwh, fixed_kwh], axis=-1)
        return gains_kwh.clip(self.least_gain_kwh(t, load_kw)[..., None], self.most_gained_kwh)

    def at_kinks(self, t: Array, load_kw: Array, pv_kw: Array) -> tuple[Array, Array]:
        """Those gains in rising order, and their costs."""
        gains_kwh = np.sort(self.kinks_kwh(t, load_kw, pv_kw), axis=-1)
        return gains_kwh, self.cost(t[..., None], (load_kw - pv_kw)[..., None], gains_kwh)
