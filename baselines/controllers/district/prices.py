"""The search for prices at which a district's bound is tight.

One LP plans the mean day: the devices that chance does not touch are in it whole, and each tank is a mix of
policies. Its duals are prices. Each round gives each tank its best policy at those prices, until no new
policy would lower the LP's cost. Any prices give a valid bound, so nothing here needs to be exact.
"""

from collections.abc import Callable

import numpy as np

from baselines.controllers.district.connection import Bill, Spread, mean_net_load_kw
from baselines.controllers.district.parts import parts_of
from baselines.controllers.district.tanks import TankValues
from baselines.controllers.planning.house_lp import NOISE
from baselines.solvers.coupled import Chain, CoupledLP
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array

MOST_ROUNDS = 120
_TOLERANCE_EUR = 3e-4  # a house and day
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2  # closer near 0 and 1, where the cost bends most
_SAMPLES, _POINTS, _TANK_LEVELS = 96, 1024, 129


def find_prices(district: District, report: Callable[[int], None]) -> tuple[Array, list[Array]]:
    """A price for each step in euros a kWh, and the planned stocks of each part that is no tank."""
    houses, step_h, rng = district.houses, district.step_h, np.random.default_rng(0)
    tanks = [part for part in parts_of(district) if part.is_tank]
    others = [part for part in parts_of(district) if not part.is_tank]
    lines = []
    for t in range(district.steps):
        spread = Spread(district, t)
        costs_kw = spread.least_costs_kw(spread.sample_counts(rng, _SAMPLES), _SHARES, _POINTS).mean(axis=0)
        lines.append(Bill.of(district, t).lines(_SHARES, costs_kw) * [step_h, step_h / houses])

    # All is counted a house, so that the LP is the same for any number of them.
    lp = CoupledLP(
        [Chain(each.stages, 1, len(each.houses) / houses) for each in others], np.array(lines), len(tanks)
    )
    starts = [part.start_range.mean(axis=0, keepdims=True) for part in others]
    noises = [np.zeros((1, district.steps + 1, len(NOISE)))] * len(others)
    demand_kw = mean_net_load_kw(district) / houses

    def add_policies(prices: Array) -> float:
        """Returns what the tanks cost at these prices."""
        total = 0.0
        for mix, part in enumerate(tanks):
            values, weight = TankValues(part, prices, _TANK_LEVELS), len(part.houses) / houses
            power_kw = values.mean_power_kw()
            lp.add_plan(mix, weight * (values.value - step_h * float(prices @ power_kw)), weight * power_kw)
            total += weight * values.value
        return total

    best, best_prices = -np.inf, district.connection.price_eur_per_kwh
    add_policies(best_prices)
    for done in range(MOST_ROUNDS):
        cost = lp.solve(demand_kw, starts, noises)
        duals, mix_costs = lp.duals()
        prices = duals / step_h
        if (bound := cost - mix_costs.sum() + add_policies(prices)) > best:
            best, best_prices = bound, prices
        else:  # the duals swing from round to round, and policies for prices in between calm them
            add_policies((prices + best_prices) / 2)
        report(done)
        if cost - best < _TOLERANCE_EUR * district.steps / district.steps_per_day:
            break
    return best_prices, [lp.states(i)[0] for i in range(len(others))]
