"""The devices' blocks, put together as the stages that the solvers take.

The incoming state is the one just after the last decision, so the tank has yet to serve the last step's
draw. The noise is that draw and a shift of this step's net load (load less PV).
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from baselines.solvers.stage import Choice, Stage
from microgrid_gym import Problem
from microgrid_gym.model.devices.base import Device, Stock
from microgrid_gym.model.devices.block import TIE_STORED_EUR_PER_KWH, Block, Flows, Known
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array

Ties = Literal["store", "spend"]
TIES = ("store", "spend")
DRAW, NET_LOAD = NOISE = range(2)  # the columns of a stage's noise


def house_stage(
    problem: Problem,
    t: int,
    curve: ImportCurve = CERTAIN,
    ties: Ties = "store",
    known: Known | None = None,
    draw_risk: ImportCurve | None = None,
    flows: Flows | None = None,
) -> Stage:
    """Step t. The stage after the last step holds the final cost.

    `curve` is the spread of the net load around the shift. With `known`, the stage is exact for any prices.
    `draw_risk` is the law of the step's draw, as the curve E[(draw − tank)⁺]: the stage then pays for the
    shortage that it risks, which a plan on one forecast would not see. With `flows`, it keeps to what
    batteries may give. Without, it may ask for more, and the environment holds that back.
    """
    if t == problem.steps:
        return final_stage(problem, known)
    lp = _empty_block(problem, known)
    for device in problem.devices:
        device.add_to_lp(problem.conditions, t, lp)
    problem.grid.add_to_lp(problem.conditions, t, lp, curve)
    for peak in problem.peaks:
        peak.add_to_lp(t, lp)
    if flows is not None:
        _limit_outflow(problem, t, lp, flows)
    if draw_risk is not None:
        risked_kwh = lp.helper("water at risk")
        lp.require(risked_kwh - draw_risk.lines(-lp.next_stocks["tank_kwh"], lp.one))
        lp.pay(problem.penalties.shortage_eur_per_kwh * risked_kwh)
    lp.avoid(TIE_STORED_EUR_PER_KWH * (-1 if ties == "store" else 1) * lp.stored_kwh)
    low = problem.layout.stock_low.copy()
    low[problem.layout.stock_names.index("tank_kwh")] = -np.inf  # its own row keeps it from going below zero
    return _as_stage(f"step {t}", lp, low, problem.layout.stock_high)


def _limit_outflow(problem: Problem, t: int, lp: Block, flows: Flows) -> None:
    """The rows for `step.bind_outflow_limits`."""
    actions, net_load_kw = problem.layout.actions, flows.load_kw - flows.pv_kw
    room_kw = float(problem.grid.export_limits_kw(problem.export_eur_per_kwh[t])) + max(flows.load_kw, 0)
    can_bind = room_kw < lp.most_given_kw
    if can_bind:
        lp.require(lp.use_kw + room_kw * lp.one)
    # To make room for a negative price, an LP would get round that row by charging and discharging at once.
    may_burn = lp.known and can_bind and problem.pays_to_waste.any() and not problem.pays_to_waste[t]
    used_kw = sum(kw for kw, each in zip(lp.taken_kw, actions, strict=True) if not each.reversible)
    for action, taken_kw, given_kw in zip(actions, lp.taken_kw, lp.given_kw, strict=True):
        if action.reversible and not action.sells:
            lp.require((net_load_kw >= 0) * (net_load_kw * lp.one + used_kw) - given_kw)
        if action.reversible and action.round_trip < 1 and may_burn:
            lp.either(f"{action.name} charges", taken_kw, action.power_kw, given_kw, action.power_kw)


def final_stage(problem: Problem, known: Known | None = None, prices: Sequence[float] | None = None) -> Stage:
    """`prices` for ending below the start, one for each stock, replace the problem's own."""
    layout = problem.layout
    lp = _empty_block(problem, known)
    for device in problem.devices:
        device.end_lp(problem.conditions, lp)
    for peak in problem.peaks:
        lp.leave(peak.stock.name, lp.stock(peak.stock.name))
    return _closed(lp, layout.stocks, prices or problem.final_eur_per_unit)


def device_stages(problem: Problem, device: Device, known: Known | None = None) -> list[Stage]:
    """One device alone, with its power as the stages' output and no bill. The last holds its final cost."""
    stocks, stages = device.stocks(problem.conditions), []
    names = tuple(stock.name for stock in stocks)
    low = np.array([-np.inf if stock.name == "tank_kwh" else stock.low for stock in stocks])
    for t in range(problem.steps):
        device.add_to_lp(problem.conditions, t, lp := Block(names, 0, 0, known))
        lp.require(lp.one)  # a stage needs a row
        lp.avoid(-TIE_STORED_EUR_PER_KWH * lp.stored_kwh)
        stages.append(_as_stage(f"step {t}", lp, low, np.array([stock.high for stock in stocks])))
    device.end_lp(problem.conditions, lp := Block(names, 0, 0))
    prices = [problem.penalties.final_eur_per_kwh * stock.kwh_per_unit for stock in stocks]
    return [*stages, _closed(lp, stocks, prices)]


def _closed(lp: Block, stocks: Sequence[Stock], prices: Sequence[float]) -> Stage:
    for i, (stock, price) in enumerate(zip(stocks, prices, strict=True)):
        lacking = lp.helper(f"lacking {i}")
        lp.require(lacking + lp.next_stocks[stock.name] - stock.start * lp.one)
        lp.pay(price * lacking)
    free = np.full(len(stocks), np.inf)
    return _as_stage("the end of the episode", lp, -free, free)


def _empty_block(problem: Problem, known: Known | None) -> Block:
    layout = problem.layout
    return Block(layout.stock_names, layout.most_taken_kw, layout.most_given_kw, known)


def _as_stage(name: str, lp: Block, next_low: Array, next_high: Array) -> Stage:
    """Put the block's columns in a stage's order: controls, helpers by name, binaries, then what is given."""
    decisions = [*lp.controls, *sorted(lp.helpers), *(choice.binary for choice in lp.choices)]
    order = np.array([*(each.column for each in decisions), *lp.given_columns])
    rows = [each if each.ndim > 1 else each[None, None] for each in lp.rows]
    regimes = max(map(len, rows))
    rows = [each if len(each) == regimes else each.repeat(regimes, axis=0) for each in rows]
    choices = (Choice(decisions.index(c.binary), np.array([c.first, c.second])[:, order]) for c in lp.choices)
    return Stage(
        name=name,
        low=np.zeros(len(decisions)),
        high=np.array([each.high for each in decisions]),
        cost=lp.cost[order],
        tie_cost=lp.tie_cost[order],
        rows=np.concatenate(rows, axis=1).take(order, axis=2),
        next_state=np.array([lp.next_stocks[stock] for stock in lp.stock_names]).take(order, axis=1),
        next_low=next_low,
        next_high=next_high,
        outputs=np.array([lp.taken_kw, lp.given_kw])[..., order] if lp.controls else None,
        choices=tuple(choices),
    )


def planned_action(problem: Problem, stage: Stage, decisions: Array) -> Array:
    """The environment's action for a stage's decisions, or for a row of them for each house."""
    flows_kw = stage.read(decisions)  # (..., taken and given, actions)
    return problem.layout.to_action(flows_kw[..., 0, :] - flows_kw[..., 1, :])


def cost_floor(problem: Problem) -> float:
    """No remainder of an episode is expected to cost less than this: zero, unless energy can earn money."""
    layout, price = problem.layout, problem.price_eur_per_kwh
    out_kw = problem.weather.pv_kw + problem.pv_deviation_kw + layout.most_given_kw
    in_kw = layout.most_taken_kw + problem.demand.load_kw.max()
    earned = problem.export_eur_per_kwh.clip(0) * out_kw + (-price).clip(0) * in_kw
    return -float(problem.step_h * earned.sum())


def stage_noise(net_load_kw: Array, draw_kwh: Array) -> Array:
    """Each stage's (draw of the step before, net load), the final stage included."""
    noise = np.zeros((*net_load_kw.shape[:-1], net_load_kw.shape[-1] + 1, len(NOISE)))
    noise[..., 1:, DRAW], noise[..., :-1, NET_LOAD] = draw_kwh, net_load_kw
    return noise


def stage_inputs(stocks: Array, net_load_kw: Array | float) -> Array:
    """What the first stage is given, for stocks that have served their draw: a row for each house."""
    inputs = np.zeros((len(stocks), stocks.shape[1] + len(NOISE)))
    inputs[:, : stocks.shape[1]], inputs[:, stocks.shape[1] + NET_LOAD] = stocks, net_load_kw
    return inputs


def known_range(noise: Array) -> Known:
    """The range of one stage's noise over any number of futures."""
    net_load_kw = noise[..., NET_LOAD]
    return Known(float(net_load_kw.min()), float(net_load_kw.max()), float(noise[..., DRAW].max()))


# For a first stage, whose net load changes from solve to solve. Its binaries are tried one by one, so this
# range has only to be wide enough.
ANY_NET_LOAD = Known(-1e3, 1e3, 0.0)
