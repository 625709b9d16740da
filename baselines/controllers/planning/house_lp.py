"""A house as a multistage LP: the devices' rows, put together as the stages that the solvers take.

A stage's incoming state is the one just after the last decision, so the tank has yet to serve the last step's
draw. Its noise is that draw and a shift of this step's net load (load less PV).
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

# The columns of a stage's noise.
DRAW = 0
NET_LOAD = 1
NOISE = (DRAW, NET_LOAD)

# For a first stage, whose net load changes from solve to solve. Its binaries are tried one by one, so this
# range has only to be wide enough.
ANY_NET_LOAD = Known(lowest_net_load_kw=-1e3, highest_net_load_kw=1e3, highest_draw_kwh=0.0)


def house_stage(
    problem: Problem,
    t: int,
    curve: ImportCurve = CERTAIN,
    ties: Ties = "store",
    known: Known | None = None,
    draw_risk: ImportCurve | None = None,
    flows: Flows | None = None,
) -> Stage:
    """The LP of step t.

    Args:
        problem: The house.
        t: The step. The stage after the last step holds the final cost.
        curve: The distribution of the net load around the noise's shift.
        ties: Whether to prefer more or less stored energy among plans of equal cost.
        known: The range of the noise. With it, the stage is exact for any prices.
        draw_risk: The distribution of the step's draw, as the curve E[(draw − tank)⁺]. The stage then pays
            for the shortage that it risks, which a plan on one forecast would not see.
        flows: The step's load and PV output. With them, the stage keeps to what batteries may give. Without,
            it may ask for more, and the environment holds that back.
    """
    if t == problem.steps:
        return final_stage(problem, known)
    lp = _empty_block(problem, known)
    for part in problem.parts:
        part.add_to_lp(problem.conditions, t, lp)
    problem.grid.add_to_lp(problem.conditions, t, lp, curve)
    for peak in problem.peaks:
        peak.add_to_lp(t, lp)
    if flows is not None:
        _limit_outflow(problem, t, lp, flows)
    if draw_risk is not None:
        risked_kwh = lp.helper("water at risk")
        lp.require(risked_kwh - draw_risk.lines(-lp.next_stocks["tank_kwh"], lp.one))
        lp.pay(problem.penalties.shortage_eur_per_kwh * risked_kwh)
    tie_eur_per_kwh = -TIE_STORED_EUR_PER_KWH if ties == "store" else TIE_STORED_EUR_PER_KWH
    lp.avoid(tie_eur_per_kwh * lp.stored_kwh)
    next_low = _lower_bounds(problem.layout.stocks)
    return _as_stage(f"step {t}", lp, next_low=next_low, next_high=problem.layout.stock_high)


def _limit_outflow(problem: Problem, t: int, lp: Block, flows: Flows) -> None:
    """Add the limits that the environment puts on what batteries and cars give, as rows."""
    actions = problem.layout.actions
    net_load_kw = flows.load_kw - flows.pv_kw

    # Together they give no more than the load and the grid can take.
    export_limit_kw = float(problem.grid.export_limits_kw(problem.export_eur_per_kwh[t]))
    room_kw = export_limit_kw + max(flows.load_kw, 0)
    can_bind = room_kw < lp.most_given_kw
    if can_bind:
        lp.require(lp.use_kw + room_kw * lp.one)

    # To make room for a negative price, an LP would get round that row by charging and discharging at once.
    may_burn = lp.known and can_bind and problem.pays_to_waste.any() and not problem.pays_to_waste[t]
    consumed_kw = sum(
        taken_kw for action, taken_kw in zip(actions, lp.taken_kw, strict=True) if not action.reversible
    )
    for action, taken_kw, given_kw in zip(actions, lp.taken_kw, lp.given_kw, strict=True):
        if not action.reversible:
            continue
        if not action.sells:  # it may only cover what the house lacks
            lacking_kw = (net_load_kw >= 0) * (net_load_kw * lp.one + consumed_kw)
            lp.require(lacking_kw - given_kw)
        if may_burn and action.round_trip < 1:
            lp.either(f"{action.name} charges", taken_kw, action.power_kw, given_kw, action.power_kw)


def final_stage(problem: Problem, known: Known | None = None, prices: Sequence[float] | None = None) -> Stage:
    """The stage after the last step, which charges for each state variable that ends below its start.

    `prices`, in euros a unit of each state variable, replace the problem's own.
    """
    lp = _empty_block(problem, known)
    for part in problem.parts:
        part.end_lp(problem.conditions, lp)
    for peak in problem.peaks:
        lp.leave(peak.stock.name, lp.stock(peak.stock.name))
    return _as_final_stage(lp, problem.layout.stocks, prices or problem.final_eur_per_unit)


def device_stages(problem: Problem, device: Device, known: Known | None = None) -> list[Stage]:
    """One device alone, with its power as the stages' output and no bill. The last holds its final cost."""
    stocks = problem.stocks_of(device)
    names = tuple(stock.name for stock in stocks)
    next_low = _lower_bounds(stocks)
    next_high = np.array([stock.high for stock in stocks])
    stages = []
    for t in range(problem.steps):
        lp = Block(names, most_taken_kw=0, most_given_kw=0, known=known)
        for part in problem.parts_of(device):
            part.add_to_lp(problem.conditions, t, lp)
        lp.require(lp.one)  # a stage needs a row
        lp.avoid(-TIE_STORED_EUR_PER_KWH * lp.stored_kwh)
        stages.append(_as_stage(f"step {t}", lp, next_low=next_low, next_high=next_high))

    lp = Block(names, most_taken_kw=0, most_given_kw=0)
    for part in problem.parts_of(device):
        part.end_lp(problem.conditions, lp)
    prices = [problem.penalties.final_eur_per_kwh * stock.kwh_per_unit for stock in stocks]
    return [*stages, _as_final_stage(lp, stocks, prices)]


def _empty_block(problem: Problem, known: Known | None) -> Block:
    layout = problem.layout
    return Block(layout.stock_names, layout.most_taken_kw, layout.most_given_kw, known)


def _lower_bounds(stocks: Sequence[Stock]) -> Array:
    """The bounds on the next state. The tank has none, since its own row keeps it from going below zero."""
    return np.array([-np.inf if stock.name == "tank_kwh" else stock.low for stock in stocks], float)


def _as_final_stage(lp: Block, stocks: Sequence[Stock], prices: Sequence[float]) -> Stage:
    for index, (stock, price) in enumerate(zip(stocks, prices, strict=True)):
        lacking = lp.helper(f"lacking {index}")
        lp.require(lacking + lp.next_stocks[stock.name] - stock.start * lp.one)
        lp.pay(price * lacking)
    unbounded = np.full(len(stocks), np.inf)
    return _as_stage("the end of the episode", lp, next_low=-unbounded, next_high=unbounded)


def _as_stage(name: str, lp: Block, next_low: Array, next_high: Array) -> Stage:
    """Put the block's columns in a stage's order: controls, helpers by name, binaries, then what is given."""
    binaries = [choice.binary for choice in lp.choices]
    decisions = [*lp.controls, *sorted(lp.helpers), *binaries]
    order = np.array([decision.column for decision in decisions] + lp.given_columns)

    # A requirement is one expression, or (regimes, rows) of them. Bring all to (regimes, rows, columns).
    groups = [rows if rows.ndim > 1 else rows[None, None] for rows in lp.rows]
    regimes = max(map(len, groups))
    groups = [rows if len(rows) == regimes else rows.repeat(regimes, axis=0) for rows in groups]

    choices = tuple(
        Choice(decisions.index(choice.binary), np.array([choice.first, choice.second])[:, order])
        for choice in lp.choices
    )
    return Stage(
        name=name,
        low=np.zeros(len(decisions)),
        high=np.array([decision.high for decision in decisions]),
        cost=lp.cost[order],
        tie_cost=lp.tie_cost[order],
        rows=np.concatenate(groups, axis=1).take(order, axis=2),
        next_state=np.array([lp.next_stocks[stock] for stock in lp.stock_names]).take(order, axis=1),
        next_low=next_low,
        next_high=next_high,
        outputs=np.array([lp.taken_kw, lp.given_kw])[..., order] if lp.controls else None,
        choices=choices,
    )


def planned_action(problem: Problem, stage: Stage, decisions: Array) -> Array:
    """The environment's action for a stage's decisions, or for a row of them for each house."""
    flows_kw = stage.read(decisions)  # (..., taken and given, actions)
    return problem.layout.to_action(flows_kw[..., 0, :] - flows_kw[..., 1, :])


def cost_floor(problem: Problem) -> float:
    """A lower bound on every expected cost to go, in euros. It is zero unless energy can earn money."""
    layout = problem.layout
    most_exported_kw = problem.weather.pv_kw + problem.pv_deviation_kw + layout.most_given_kw
    most_imported_kw = layout.most_taken_kw + problem.demand.load_kw.max()
    by_export_eur_per_h = problem.export_eur_per_kwh.clip(0) * most_exported_kw
    by_import_eur_per_h = (-problem.price_eur_per_kwh).clip(0) * most_imported_kw
    return -float(problem.step_h * (by_export_eur_per_h + by_import_eur_per_h).sum())


def stage_noise(net_load_kw: Array, draw_kwh: Array) -> Array:
    """Each stage's noise: the draw of the step before, and its own net load.

    The arguments are (..., steps). The result is (..., steps + 1, noise), with the final stage.
    """
    *batch, steps = net_load_kw.shape
    noise = np.zeros((*batch, steps + 1, len(NOISE)))
    noise[..., 1:, DRAW] = draw_kwh
    noise[..., :-1, NET_LOAD] = net_load_kw
    return noise


def stage_inputs(stocks: Array, net_load_kw: Array | float) -> Array:
    """The first stage's state and noise: (houses, state + noise).

    An observed state has already served its draw, so the draw is zero.
    """
    houses, state_size = stocks.shape
    inputs = np.zeros((houses, state_size + len(NOISE)))
    inputs[:, :state_size] = stocks
    inputs[:, state_size + NET_LOAD] = net_load_kw
    return inputs


def known_range(noise: Array) -> Known:
    """The range of one stage's noise, (..., noise), over any number of futures."""
    net_load_kw = noise[..., NET_LOAD]
    return Known(
        lowest_net_load_kw=float(net_load_kw.min()),
        highest_net_load_kw=float(net_load_kw.max()),
        highest_draw_kwh=float(noise[..., DRAW].max()),
    )
