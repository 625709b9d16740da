"""A district's distance from its bound, by step, for each house and for the connection.

At the prices λ, the cost is the houses' own costs with their devices' power bought at λ, plus the loads at λ,
plus what each bill exceeds the flow at λ. The bound is the least that each of the three can be expected to
cost. So the gap is each house's regret, as for a house alone, and the connection's. The loads at λ are luck.
Every term that is taken out as luck has a mean of exactly zero.
"""

import numpy as np

from baselines.controllers.district.connection import Bill, Spread
from baselines.controllers.district.decomposition import Decomposition
from baselines.controllers.district.parts import Part, parts_of
from baselines.scoring.district.play import Record
from microgrid_gym.support.arrays import Array


def house_regrets(found: Decomposition, record: Record) -> Array:
    """(steps, days, houses), in euros."""
    district, states = found.district, record.states
    layout = district.layout
    power_kw = sum(states[key][1:] for key in layout.power_keys)
    regrets = sum(states[name][1:] for name in layout.costs if name != "bill")
    regrets = regrets + district.step_h * found.prices[:, None, None] * power_kw
    for i, part in enumerate(parts_of(district)):
        changes = _tank_changes if part.is_tank else _certain_changes
        regrets[:, :, part.houses] += changes(found, i, part, record)
    return regrets


def _certain_changes(found: Decomposition, index: int, part: Part, record: Record) -> Array:
    """How each step changes the part's cost to come. At the end none is left, as `final` has been paid."""
    stocks = np.stack([record.states[name][1:-1, :, part.houses] for name in part.stock_names], axis=-1)
    values = np.zeros((len(stocks) + 2, *stocks.shape[1:3]))
    values[0] = found.values[index]
    for t, after in enumerate(stocks):
        values[t + 1] = found.value_after(index, t, after)
    return np.diff(values, axis=0)


def _tank_changes(found: Decomposition, index: int, part: Part, record: Record) -> Array:
    """The same for a tank, with the expected shortage in place of the one that came."""
    kind, values = part.kind, found.tanks[index]
    level_kwh, power_kw, draw_kwh, load_kw = (
        record.states[key][:, :, part.houses] for key in ("tank_kwh", "tank_kw", "hot_water_kwh", "load_kw")
    )
    load_kw[0] = record.previous_load_kw[:, part.houses]
    regimes = kind.demand.regime_of(load_kw[1:] if kind.measure_first else load_kw[:-1])
    held_kwh = np.minimum(
        level_kwh[:-1] + kind.tank.kwh_per_kw(kind.step_h) * power_kw[1:], kind.tank.capacity_kwh
    )
    changes = -kind.penalties.shortage_eur_per_kwh * (draw_kwh[1:] - held_kwh).clip(0)
    for t, regime in enumerate(regimes):
        changes[t] += values.exactly_after(t, regime, held_kwh[t])
        changes[t] -= values.between(values.before[t], regime, level_kwh[t])
    any_regime = np.zeros_like(regimes[0])
    changes[0] += values.between((values.start_odds @ values.before[0])[None], any_regime, level_kwh[0])
    changes[0] -= found.values[index]
    changes[-1] -= values.between(values.before[-1], any_regime, level_kwh[-1])
    return changes


def connection_regrets(found: Decomposition, record: Record) -> Array:
    """(steps, days), in euros."""
    district, states = found.district, record.states
    flows_kw = (states["grid_kw"] - states.get("curtailed_kw", 0.0))[1:].sum(axis=2)
    regrets = states["bill"][1:].sum(axis=2) - district.step_h * found.prices[:, None] * flows_kw
    for t, flow_kw in enumerate(flows_kw):
        spread, bill = Spread(district, t), Bill.of(district, t)
        counts = spread.counts(states["load_kw"][t] if t else record.previous_load_kw)
        load_kw, pv_kw = (states[key][t + 1][:, spread.houses].sum(axis=1) for key in ("load_kw", "pv_kw"))
        departure_kw = load_kw - counts @ spread.means_kw
        expected_kw = flow_kw - departure_kw + pv_kw - spread.mean_pv_kw
        luck = spread.luck_kw(counts, expected_kw[:, None] - bill.at_kw, departure_kw) @ bill.prices
        luck += (bill.base - found.prices[t]) * departure_kw
        least = found.eur_per_variance[t] * (counts - spread.mean_counts) @ spread.variances
        regrets[t] -= district.step_h * luck + found.connection_eur[t] + least
    return regrets
