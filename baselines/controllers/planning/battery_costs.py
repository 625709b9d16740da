"""A step's cost as a function of what the battery gains, for houses where nothing else can be controlled."""

from typing import NamedTuple

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.devices import Battery, Heater, Tank
from microgrid_gym.support.arrays import Array


def is_battery_only(problem: Problem) -> bool:
    """Whether no device but the battery takes power or can cost anything."""
    others_take_power = problem.layout.most_taken_kw != problem.battery.power_kw
    needs_heat = problem.tank.capacity_kwh or problem.penalties.discomfort_eur_per_k_h
    has_other_devices = [type(device) for device in problem.devices] != [Battery, Tank, Heater]
    return not (others_take_power or needs_heat or has_other_devices)


class SoftLimits(NamedTuple):
    """Charges on each step's import above some levels. Both arrays are (steps, levels)."""

    at_kw: Array
    eur_per_kw: Array


class BatteryCosts:
    """Each step's cost, which is piecewise linear in the battery's gain: the change of its level, in kWh.

    The bill comes from the grid's own step, so it is the one that the environment charges.

    Attributes:
        most_gained_kwh: How far the level can rise in one step.
        most_lost_kwh: How far it can fall.
    """

    def __init__(self, problem: Problem, limits: SoftLimits | None = None) -> None:
        battery = problem.battery
        self._problem = problem
        self._limits = limits
        self._gained_kwh_per_kw = problem.step_h * battery.charge_efficiency
        self._lost_kwh_per_kw = problem.step_h / battery.discharge_efficiency
        usable_kwh = battery.capacity_kwh - battery.minimum_kwh
        self.most_gained_kwh = min(battery.power_kw * self._gained_kwh_per_kw, usable_kwh)
        self.most_lost_kwh = min(battery.power_kw * self._lost_kwh_per_kw, usable_kwh)
        self._bill_terms = problem.grid.series(problem.conditions)
        self._export_limits_kw = problem.grid.export_limits_kw(problem.export_eur_per_kwh)

        # The grid flows at which the cost bends: (steps, kinks). Where they lie does not depend on prices.
        kinks = problem.grid.kinks(price=0, export=0)
        self._kinks_kw = np.tile([kink.at_kw for kink in kinks], (problem.steps, 1))
        if limits:
            self._kinks_kw = np.hstack([self._kinks_kw, limits.at_kw])

    def power_kw(self, gain_kwh: Array) -> Array:
        """The power that changes the level by this much in one step."""
        return gain_kwh / np.where(gain_kwh > 0, self._gained_kwh_per_kw, self._lost_kwh_per_kw)

    def action(self, gain_kwh: Array) -> Array:
        """The environment's action for each gain: (gains, actions)."""
        layout = self._problem.layout
        powers_kw = np.zeros((len(gain_kwh), len(layout.actions)))
        powers_kw[:, layout.action_names.index("battery")] = self.power_kw(gain_kwh)
        return layout.to_action(powers_kw)

    def cost(self, t: Array | int, net_load_kw: Array, gain_kwh: Array) -> Array:
        """The bill, the wear and the soft limits' charges, in euros. The arguments broadcast."""
        problem = self._problem
        power_kw = self.power_kw(gain_kwh)
        state = problem.grid.supply(self._bill_terms, t, net_load_kw + power_kw)
        delivered_kwh = problem.step_h * np.maximum(-power_kw, 0)
        cost = state["bill"] + (problem.battery.wear_eur_per_kwh or 0.0) * delivered_kwh
        if self._limits:
            above_kw = np.maximum(state["grid_kw"][..., None] - self._limits.at_kw[t], 0)
            cost = cost + (self._limits.eur_per_kw[t] * above_kw).sum(axis=-1)
        return cost

    def least_gain_kwh(self, t: Array | int, load_kw: Array) -> Array:
        """The most negative gain: the battery gives no more than the load and the grid can take."""
        absorbed_kw = load_kw + self._export_limits_kw[t]
        return -np.minimum(absorbed_kw * self._lost_kwh_per_kw, self.most_lost_kwh)

    def kinks_kwh(self, t: Array | int, load_kw: Array, pv_kw: Array) -> Array:
        """The gains at which the cost bends or ends, on a new last axis. Between them it is linear."""
        power_kw = self._kinks_kw[t] - (load_kw - pv_kw)[..., None]
        of_bill_kwh = power_kw * np.where(power_kw > 0, self._gained_kwh_per_kw, self._lost_kwh_per_kw)
        idle_and_ends_kwh = [0.0, -self.most_lost_kwh, self.most_gained_kwh]
        of_battery_kwh = np.broadcast_to(idle_and_ends_kwh, (*load_kw.shape, 3))
        gains_kwh = np.concatenate([of_bill_kwh, of_battery_kwh], axis=-1)
        return gains_kwh.clip(self.least_gain_kwh(t, load_kw)[..., None], self.most_gained_kwh)

    def at_kinks(self, t: Array, load_kw: Array, pv_kw: Array) -> tuple[Array, Array]:
        """The gains of `kinks_kwh` in rising order, and the cost at each."""
        gains_kwh = np.sort(self.kinks_kwh(t, load_kw, pv_kw), axis=-1)
        return gains_kwh, self.cost(t[..., None], (load_kw - pv_kw)[..., None], gains_kwh)
