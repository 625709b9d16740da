"""The search for prices at which a district's bound is tight, by column generation.

One LP plans the mean day: the deterministic devices are in it whole, and each tank is a mix of policies. Its
duals are prices. Each round gives each tank its best policy at those prices, until no new policy would lower
the LP's cost. Any prices give a valid bound, so nothing here needs to be exact.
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

MAX_ROUNDS = 120
_TOLERANCE_EUR = 3e-4  # a house and day
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2  # closer near 0 and 1, where the cost bends most
_REGIME_SAMPLES = 96
_GRID_POINTS = 1024
_TANK_LEVELS = 129


def find_prices(district: District, report: Callable[[int], None]) -> tuple[Array, list[Array]]:
    """Search for the prices, and call `report` with the number of each finished round.

    Returns:
        A price for each step in euros a kWh, and each deterministic part's planned states: (stages, state).
    """
    step_h = district.step_h
    tanks = [part for part in parts_of(district) if part.is_tank]
    deterministic = [part for part in parts_of(district) if not part.is_tank]

    # Every amount is a mean over the houses, so that the LP is the same for any number of them.
    chains = [
        Chain(part.stages, copies=1, weight=len(part.houses) / district.houses) for part in deterministic
    ]
    lp = CoupledLP(chains, _expected_bill_lines(district), mixes=len(tanks))
    starts = [part.start_range.mean(axis=0, keepdims=True) for part in deterministic]
    noises = [np.zeros((1, district.steps + 1, len(NOISE)))] * len(deterministic)
    demand_kw = mean_net_load_kw(district) / district.houses

    def add_policies(prices: Array) -> float:
        """Add each tank's best policy at these prices to the LP, and return what the tanks then cost."""
        total_eur = 0.0
        for mix, part in enumerate(tanks):
            weight = len(part.houses) / district.houses
            values = TankValues(part, prices, levels=_TANK_LEVELS)
            power_kw = values.mean_power_kw()
            own_cost_eur = values.value - step_h * float(prices @ power_kw)  # the LP bills the power itself
            lp.add_plan(mix, cost=weight * own_cost_eur, outputs=weight * power_kw)
            total_eur += weight * values.value
        return total_eur

    tolerance_eur = _TOLERANCE_EUR * district.steps / district.steps_per_day
    best_bound = -np.inf
    best_prices = district.connection.price_eur_per_kwh
    add_policies(best_prices)
    for done in range(MAX_ROUNDS):
        cost = lp.solve(demand_kw, starts, noises)
        duals, mix_costs = lp.duals()
        prices = duals / step_h
        bound = cost - mix_costs.sum() + add_policies(prices)
        if bound > best_bound:
            best_bound = bound
            best_prices = prices
        else:  # the duals swing from round to round, and policies for prices in between calm them
            add_policies((prices + best_prices) / 2)
        report(done)
        if cost - best_bound < tolerance_eur:
            break
    return best_prices, [lp.states(chain)[0] for chain in range(len(chains))]


def _expected_bill_lines(district: District) -> Array:
    """Lines below each step's expected bill a house: (steps, lines, slope and intercept)."""
    rng = np.random.default_rng(0)
    scale = [district.step_h, district.step_h / district.houses]
    lines = []
    for t in range(district.steps):
        spread = Spread(district, t)
        counts = spread.sample_counts(rng, _REGIME_SAMPLES)
        costs_kw = spread.least_costs_kw(counts, _SHARES, _GRID_POINTS).mean(axis=0)
        lines.append(Bill.of(district, t).lines(_SHARES, costs_kw) * scale)
    return np.array(lines)
