"""Keeping a planner from filling the battery for a day that may not need it.

Energy that is still in the battery at the end of an episode is worth nothing. MPC plans on the mean day, and
the paper's SDDP on independent steps, so neither knows how often a whole day is quiet. With only a small
spread of prices to earn, they would lose more on those days than they gain on the others.

The remedy is the newsvendor's: hold a kWh only while the odds of needing it, at the best price still to come,
repay what it costs now.
"""

import numpy as np

from baselines.controllers.base import Reading
from baselines.controllers.planning.battery_costs import is_battery_only
from microgrid_gym import Problem, optimisation_days
from microgrid_gym.support.arrays import Array


class LeftoverGuard:
    """It acts only where its sums hold: a lone battery that measures first, and no price for peaks."""

    def __init__(self, problem: Problem) -> None:
        self._problem, battery = problem, problem.battery
        self._acts = bool(
            problem.measure_first
            and battery.power_kw
            and is_battery_only(problem)
            and problem.grid.import_limit_kw == np.inf
        )
        if not self._acts:
            return
        days, wear = optimisation_days(problem), battery.wear_eur_per_kwh or 0.0
        needed_kwh = problem.step_h * (days["load_kw"] - days["pv_kw"]).clip(0) / battery.discharge_efficiency
        price, export = problem.price_eur_per_kwh, problem.earned_eur_per_kwh.max()

        def most_kwh(t: int, cost_eur_per_kwh: float) -> float:
            """The level up to which a delivered kWh that costs this much at step t is worth having."""
            pays = t + 1 + np.flatnonzero(price[t + 1 :] > cost_eur_per_kwh + 1e-9)
            if export >= cost_eur_per_kwh:
                return np.inf  # what is left can be sold at no loss
            if not len(pays):
                return battery.start_kwh
            share_of_days = (price[pays].max() - cost_eur_per_kwh) / (price[pays].max() - max(export, 0))
            return battery.start_kwh + np.quantile(needed_kwh[:, pays].sum(axis=1), min(share_of_days, 1))

        self._buy_to_kwh = [most_kwh(t, each / battery.round_trip + wear) for t, each in enumerate(price)]
        self._keep_to_kwh = [most_kwh(t, each) if each > wear else np.inf for t, each in enumerate(price)]

    def limited(self, now: Reading, actions: Array) -> Array:
        """The same actions, but for buying too much, or keeping too much while the house imports."""
        if not self._acts:
            return actions
        problem, battery = self._problem, self._problem.battery
        level_kwh = now.stocks[:, problem.layout.stock_names.index("battery_kwh")]
        most_kwh = np.clip(
            level_kwh, self._buy_to_kwh[now.t], max(self._keep_to_kwh[now.t], self._buy_to_kwh[now.t])
        )
        gain_kw = (most_kwh - level_kwh) / problem.step_h
        power_kw = np.where(
            gain_kw > 0, gain_kw / battery.charge_efficiency, gain_kw * battery.discharge_efficiency
        )
        most_kw = np.maximum(power_kw, now.pv_kw - now.load_kw)
        column = problem.layout.action_names.index("battery")
        actions[:, column] = np.minimum(actions[:, column], (most_kw / battery.power_kw).clip(-1, 1))
        return actions
