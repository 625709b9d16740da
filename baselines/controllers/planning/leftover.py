"""A cap on the battery's level, so that a planner does not fill it for a day that may not need it.

Energy that is still in the battery at the end of an episode is worth nothing. MPC plans on the mean day, and
the paper's SDDP on independent steps, so neither knows how often a whole day is quiet. With only a small
spread of prices to earn, they would lose more on those days than they gain on the others.

The remedy is the newsvendor's rule: hold a kWh only while the probability of needing it, times the best price
still to come, repays what it costs now.
"""

import numpy as np

from baselines.controllers.base import Reading
from baselines.controllers.planning.battery_costs import is_battery_only
from microgrid_gym import Problem, optimisation_days
from microgrid_gym.support.arrays import Array


class LeftoverGuard:
    """Lowers a planner's battery action where it would store more than the day is likely to need.

    The rule holds only for a lone battery, with `measure_first` and no import limit. In any other house the
    guard changes nothing.
    """

    def __init__(self, problem: Problem) -> None:
        battery = problem.battery
        self._problem = problem
        self._is_active = bool(
            problem.measure_first
            and battery.power_kw
            and is_battery_only(problem)
            and problem.grid.import_limit_kw == np.inf
        )
        if not self._is_active:
            return
        days = optimisation_days(problem)
        deficit_kw = (days["load_kw"] - days["pv_kw"]).clip(0)
        needed_kwh = problem.step_h * deficit_kw / battery.discharge_efficiency  # (days, steps)
        wear_eur_per_kwh = battery.wear_eur_per_kwh or 0.0

        # For each step: the level up to which buying pays, and the level above which keeping does not.
        self._buy_to_kwh: list[float] = []
        self._keep_to_kwh: list[float] = []
        for t, price in enumerate(problem.price_eur_per_kwh):
            cost_of_buying = price / battery.round_trip + wear_eur_per_kwh
            self._buy_to_kwh.append(_level_worth_holding_kwh(problem, needed_kwh, t, cost_of_buying))
            if price > wear_eur_per_kwh:
                self._keep_to_kwh.append(_level_worth_holding_kwh(problem, needed_kwh, t, price))
            else:  # discharging now would not even repay the wear
                self._keep_to_kwh.append(np.inf)

    def limit(self, reading: Reading, actions: Array) -> Array:
        """Lower the battery's column of (houses, actions) in place, and return the actions."""
        if not self._is_active:
            return actions
        layout = self._problem.layout
        battery = self._problem.battery
        buy_to_kwh = self._buy_to_kwh[reading.t]
        keep_to_kwh = max(self._keep_to_kwh[reading.t], buy_to_kwh)

        level_kwh = reading.stocks[:, layout.stock_names.index("battery_kwh")]
        highest_kwh = np.clip(level_kwh, buy_to_kwh, keep_to_kwh)
        gain_kw = (highest_kwh - level_kwh) / self._problem.step_h
        power_kw = np.where(
            gain_kw > 0, gain_kw / battery.charge_efficiency, gain_kw * battery.discharge_efficiency
        )
        # It may always take the surplus, and need never give more than the house lacks.
        highest_kw = np.maximum(power_kw, reading.pv_kw - reading.load_kw)
        column = layout.action_names.index("battery")
        actions[:, column] = np.minimum(actions[:, column], (highest_kw / battery.power_kw).clip(-1, 1))
        return actions


def _level_worth_holding_kwh(problem: Problem, needed_kwh: Array, t: int, cost_eur_per_kwh: float) -> float:
    """The level up to which a delivered kWh that costs this much at step t is worth having.

    It is a quantile of the energy that the days in `needed_kwh`, (days, steps), need in dearer steps after t.
    """
    prices = problem.price_eur_per_kwh
    export_price = problem.earned_eur_per_kwh.max()
    if export_price >= cost_eur_per_kwh:
        return np.inf  # what is left can be sold at no loss
    dearer_steps = t + 1 + np.flatnonzero(prices[t + 1 :] > cost_eur_per_kwh + 1e-9)
    if not len(dearer_steps):
        return problem.battery.start_kwh
    best_price = prices[dearer_steps].max()
    critical_ratio = (best_price - cost_eur_per_kwh) / (best_price - max(export_price, 0))
    needed_later_kwh = needed_kwh[:, dearer_steps].sum(axis=1)
    return problem.battery.start_kwh + np.quantile(needed_later_kwh, min(critical_ratio, 1))
