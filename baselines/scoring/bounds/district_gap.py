"""A district's distance from its bound, by step, for each house and for the connection.

At the prices λ, the cost is the houses' own costs with their devices' power bought at λ, plus the loads at λ,
plus what each bill exceeds the flow at λ. The bound is the least that each of the three can be expected to
cost. So the gap is each house's regret, as for a house alone, and the connection's. No policy changes the
loads at λ, so they serve as a control variate. Every control variate here has a mean of exactly zero.
"""

import numpy as np

from baselines.controllers.district.connection import Bill, Spread
from baselines.controllers.district.decomposition import Decomposition
from baselines.controllers.district.parts import Part, parts_of
from baselines.scoring.district.play import DistrictTrajectories
from microgrid_gym.support.arrays import Array


def house_regrets(decomposition: Decomposition, trajectories: DistrictTrajectories) -> Array:
    """Return each house's regret in euros, as (steps, days, houses)."""
    district = decomposition.district
    layout = district.layout
    states = trajectories.states
    power_kw = sum(states[key][1:] for key in layout.power_keys)
    own_costs = sum(states[name][1:] for name in layout.costs if name != "bill")
    regrets = own_costs + district.step_h * decomposition.prices[:, None, None] * power_kw
    for index, part in enumerate(parts_of(district)):
        value_changes = _tank_value_changes if part.is_tank else _certain_value_changes
        regrets[:, :, part.houses] += value_changes(decomposition, index, part, trajectories)
    return regrets


def _certain_value_changes(
    decomposition: Decomposition, index: int, part: Part, trajectories: DistrictTrajectories
) -> Array:
    """Return how each step changes the cost to come of a part that chance does not touch."""
    stocks = np.stack([trajectories.states[name][1:-1, :, part.houses] for name in part.stock_names], axis=-1)
    # The last value stays zero: at the end no cost is to come, as `final` has been paid.
    values = np.zeros((len(stocks) + 2, *stocks.shape[1:3]))
    values[0] = decomposition.values[index]
    for t, after in enumerate(stocks):
        values[t + 1] = decomposition.value_after(index, t, after)
    return np.diff(values, axis=0)


def _tank_value_changes(
    decomposition: Decomposition, index: int, part: Part, trajectories: DistrictTrajectories
) -> Array:
    """Return the same for a tank, with the expected shortage in place of the one that came."""
    kind = part.kind
    values = decomposition.tanks[index]
    states = trajectories.states
    level_kwh = states["tank_kwh"][:, :, part.houses]
    power_kw = states["tank_kw"][1:, :, part.houses]
    draw_kwh = states["hot_water_kwh"][1:, :, part.houses]
    load_kw = states["load_kw"][:, :, part.houses]  # a copy, since `houses` is an array
    load_kw[0] = trajectories.previous_load_kw[:, part.houses]
    regimes = kind.demand.regime_of(load_kw[1:] if kind.measure_first else load_kw[:-1])
    heated_kwh = level_kwh[:-1] + kind.tank.kwh_per_kw(kind.step_h) * power_kw
    held_kwh = np.minimum(heated_kwh, kind.tank.capacity_kwh)

    changes = -kind.penalties.shortage_eur_per_kwh * (draw_kwh - held_kwh).clip(0)
    for t, regime in enumerate(regimes):
        changes[t] += values.exactly_after(t, regime, held_kwh[t])
        changes[t] -= values.between(values.before[t], regime, level_kwh[t])

    # Neither the mean over the first regimes nor the final cost depends on the regime.
    any_regime = np.zeros_like(regimes[0])
    start_values = (values.start_odds @ values.before[0])[None]
    changes[0] += values.between(start_values, any_regime, level_kwh[0])
    changes[0] -= decomposition.values[index]
    changes[-1] -= values.between(values.before[-1], any_regime, level_kwh[-1])
    return changes


def connection_regrets(decomposition: Decomposition, trajectories: DistrictTrajectories) -> Array:
    """Return the connection's regret in euros, as (steps, days)."""
    district = decomposition.district
    prices = decomposition.prices
    states = trajectories.states
    flows_kw = (states["grid_kw"] - states.get("curtailed_kw", 0.0))[1:].sum(axis=2)
    regrets = states["bill"][1:].sum(axis=2) - district.step_h * prices[:, None] * flows_kw

    for t, flow_kw in enumerate(flows_kw):
        spread = Spread(district, t)
        bill = Bill.of(district, t)
        counts = spread.counts(states["load_kw"][t] if t else trajectories.previous_load_kw)
        load_kw = states["load_kw"][t + 1][:, spread.houses].sum(axis=1)
        pv_kw = states["pv_kw"][t + 1][:, spread.houses].sum(axis=1)
        load_surprise_kw = load_kw - counts @ spread.means_kw
        expected_kw = flow_kw - load_surprise_kw + pv_kw - spread.mean_pv_kw

        beyond_kinks_kw = expected_kw[:, None] - bill.at_kw
        control_variate = spread.luck_kw(counts, beyond_kinks_kw, load_surprise_kw) @ bill.prices
        control_variate += (bill.base - prices[t]) * load_surprise_kw
        # The least cost grows with the load's variance, which differs with the day's regimes.
        variance_eur = decomposition.eur_per_variance[t] * (counts - spread.mean_counts) @ spread.variances
        regrets[t] -= district.step_h * control_variate + decomposition.connection_eur[t] + variance_eur
    return regrets
