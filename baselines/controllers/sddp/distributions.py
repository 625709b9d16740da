"""The two laws on which SDDP trains: the paper's independent noise, and the environment's own chain."""

from itertools import product

import numpy as np

from baselines.controllers.planning.forecast import lloyd_max
from baselines.controllers.planning.house_lp import DRAW, NET_LOAD, cost_floor, house_stage, stage_noise
from baselines.solvers.sddp import Multistage
from microgrid_gym import Problem, optimisation_days
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.model.expectations import expected_import_kw, load_law, mean_pv_kw, pv_cells
from microgrid_gym.support.arrays import Array

_TANGENTS = 40
_START_CELLS = 4  # along each stock
_PV_CELLS = 5

Law = tuple[Array, Array]  # a stage's (outcomes, noise), and their odds (last regime, regime, outcome)


def _multistage(problem: Problem, curves: list[ImportCurve], laws: list[Law]) -> Multistage:
    """`curves` has one entry a step, and `laws` one more for the final stage."""
    outcomes, probability = map(list, zip(*laws, strict=True))
    probability[-1] = probability[-1].sum(axis=1, keepdims=True)  # the final cost ignores the regime
    stages = [house_stage(problem, t, curve) for t, curve in enumerate([*curves, CERTAIN])]

    # A random start is replaced by the centres of equal cells, their conditional means.
    low, high = problem.start_range
    centres = np.array(list(product((np.arange(_START_CELLS) + 0.5) / _START_CELLS, repeat=len(low))))
    starts = np.unique(low + centres * (high - low), axis=0)
    spread = np.array([stock.spread for stock in problem.layout.stocks])
    return Multistage(stages, outcomes, probability, starts, cost_floor(problem), spread)


def _noise(draw_kwh: Array, net_load_kw: Array | float = 0.0) -> Array:
    """A row for each combination that the two broadcast to."""
    draws, net_loads = np.broadcast_arrays(draw_kwh, net_load_kw)
    noise = np.empty((draws.size, 2))
    noise[:, DRAW], noise[:, NET_LOAD] = draws.ravel(), net_loads.ravel()
    return noise


def independent_model(problem: Problem, points: int) -> Multistage:
    """Each step's (net load, draw), both in kW, quantised from the optimisation days. One regime."""
    days, rng = optimisation_days(problem), np.random.default_rng(0)
    net_load_kw, draw_kw = days["load_kw"] - days["pv_kw"], days["hot_water_kwh"] / problem.step_h
    laws: list[Law] = []
    if problem.measure_first:  # a stage then sees its net load, along with the draw before it
        for samples_kw in stage_noise(net_load_kw, draw_kw).transpose(1, 0, 2):
            centres, probability = lloyd_max(samples_kw, points, rng)
            laws.append(
                (_noise(centres[:, DRAW] * problem.step_h, centres[:, NET_LOAD]), probability[None, None])
            )
        return _multistage(problem, [CERTAIN] * problem.steps, laws)

    curves = []
    laws.append((_noise(np.zeros(1)), np.ones((1, 1, 1))))
    for t in range(problem.steps):
        centres, probability = lloyd_max(np.column_stack([net_load_kw[:, t], draw_kw[:, t]]), points, rng)
        centre_net_kw, centre_draw_kw = centres.T
        curves.append(ImportCurve.of(centre_net_kw, probability[None]))
        draw_kwh, which = np.unique(centre_draw_kw * problem.step_h, return_inverse=True)
        laws.append((_noise(draw_kwh), np.bincount(which, probability)[None, None]))
    return _multistage(problem, curves, laws)


def markov_model(problem: Problem) -> Multistage:
    """The environment's law. A stage's regime is the band of the load that its observation shows."""
    chain = problem.demand
    if problem.measure_first:
        certain = ImportCurve.of(np.zeros(1), np.ones((chain.regimes, 1)))
        laws = [_measured_law(problem, t) for t in range(problem.steps)]
        laws.append((_noise(chain.draw_kwh), chain.draw_probability[problem.hours[-1]][:, None]))
        return _multistage(problem, [certain] * problem.steps, laws)

    laws = [(_noise(np.zeros(1)), chain.start_probability[None, :, None])]
    for hour in problem.hours:
        laws.append(
            (_noise(chain.draw_kwh), chain.transition[hour][:, :, None] * chain.draw_probability[hour])
        )
    return _multistage(problem, [_import_curve(problem, t) for t in range(problem.steps)], laws)


def _measured_law(problem: Problem, t: int) -> Law:
    """The draw before step t, with its own load and PV output, which is coarsened to the means of cells."""
    chain, hour = problem.demand, problem.hours[t]
    _, pv_kw, pv_odds = pv_cells(problem, t, _PV_CELLS)
    if t:
        moves = chain.transition[hour]
        draw_kwh = chain.draw_kwh
        draw_odds = chain.draw_probability[problem.hours[t - 1]]
    else:
        moves = chain.start_probability[None] @ chain.transition[hour]
        draw_kwh = np.zeros(1)
        draw_odds = np.ones((1, 1))
    # An outcome is (band b, level l, cell c, draw d). It can come only with the regime r that is its band.
    net_load_kw = chain.load_kw[hour][:, :, None, None] - pv_kw[:, None]
    parts = moves, np.eye(chain.regimes), chain.load_probability[hour], pv_odds, draw_odds
    odds = np.einsum("sr,rb,bl,c,sd->srblcd", *parts)
    return _noise(draw_kwh, net_load_kw), odds.reshape(len(moves), chain.regimes, -1)


def _import_curve(problem: Problem, t: int) -> ImportCurve:
    load_kw, probability = load_law(problem, t)
    pv_kw, deviation_kw = problem.weather.pv_kw[t], problem.pv_deviation_kw[t]
    if not deviation_kw:
        return ImportCurve.of(load_kw - pv_kw, probability)

    # Tangents lie below a convex curve, so the bound stays valid. They go where the curve bends most.
    lowest_kw = -problem.layout.most_given_kw if problem.grid.import_limit_kw == np.inf else -load_kw.max()
    grid_kw = np.linspace(lowest_kw, pv_kw + 5 * deviation_kw, 1000)
    value_kw, slope = (
        probability @ each for each in expected_import_kw(problem, t, grid_kw + load_kw[:, None])
    )
    bend = np.sqrt(np.diff(slope.mean(axis=0), prepend=slope[:, 0].mean()).clip(0)).cumsum()
    at = np.unique(bend.searchsorted(np.linspace(0, bend[-1], _TANGENTS)))
    mean_kw = probability @ load_kw - mean_pv_kw(problem, t)
    return ImportCurve(
        np.column_stack([slope[:, at], np.ones(len(slope))]),
        np.column_stack([(value_kw - slope * grid_kw)[:, at], mean_kw]),
        mean_kw,
    )
