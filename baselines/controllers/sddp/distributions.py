"""The two models on which SDDP trains: the paper's independent noise, and the environment's Markov chain."""

from itertools import product
from typing import NamedTuple

import numpy as np

from baselines.controllers.planning.forecast import lloyd_max
from baselines.controllers.planning.house_lp import (
    DRAW,
    NET_LOAD,
    NOISE,
    cost_floor,
    final_stage,
    house_stage,
    stage_noise,
)
from baselines.solvers.sddp import Multistage
from microgrid_gym import Problem, optimisation_days
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.model.expectations import expected_import_kw, load_law, mean_pv_kw, pv_cells
from microgrid_gym.support.arrays import Array

_TANGENTS = 40
_START_CELLS = 4  # along each state variable
_PV_CELLS = 5


class _Distribution(NamedTuple):
    """Of the noise that a stage sees before its decision."""

    outcomes: Array  # (outcomes, noise)
    probability: Array  # (last regime, regime, outcome)


def independent_model(problem: Problem, points: int) -> Multistage:
    """The paper's model: one regime, and each step's noise quantised from the optimisation days.

    The net load and the draw are quantised together, so both are taken in kW.
    """
    days = optimisation_days(problem)
    rng = np.random.default_rng(0)
    net_load_kw = days["load_kw"] - days["pv_kw"]
    draw_kw = days["hot_water_kwh"] / problem.step_h

    if problem.measure_first:  # a stage then sees its net load, along with the draw before it
        distributions = []
        for samples_kw in stage_noise(net_load_kw, draw_kw).transpose(1, 0, 2):  # (days, noise) a stage
            centres_kw, probability = lloyd_max(samples_kw, points, rng)
            outcomes = _outcomes(centres_kw[:, DRAW] * problem.step_h, centres_kw[:, NET_LOAD])
            distributions.append(_Distribution(outcomes, probability[None, None]))
        return _multistage(problem, [CERTAIN] * problem.steps, distributions)

    # The net load comes after the decision, so it is in the stage's curve. The next stage sees the draw.
    curves = []
    distributions = [_Distribution(_outcomes(draw_kwh=np.zeros(1)), np.ones((1, 1, 1)))]
    for t in range(problem.steps):
        centres_kw, probability = lloyd_max(np.column_stack([net_load_kw[:, t], draw_kw[:, t]]), points, rng)
        net_loads_kw, draws_kw = centres_kw.T
        curves.append(ImportCurve.of(net_loads_kw, probability[None]))
        distinct_draws_kwh, which = np.unique(draws_kw * problem.step_h, return_inverse=True)
        draw_probability = np.bincount(which, weights=probability)
        distributions.append(_Distribution(_outcomes(distinct_draws_kwh), draw_probability[None, None]))
    return _multistage(problem, curves, distributions)


def markov_model(problem: Problem) -> Multistage:
    """The environment's own model. A stage's regime is the band of the load that its observation shows."""
    chain = problem.demand
    draws = _outcomes(chain.draw_kwh)
    if problem.measure_first:
        certain = ImportCurve.of(np.zeros(1), np.ones((chain.regimes, 1)))
        distributions = [_measured_distribution(problem, t) for t in range(problem.steps)]
        distributions.append(_Distribution(draws, chain.draw_probability[problem.hours[-1]][:, None]))
        return _multistage(problem, [certain] * problem.steps, distributions)

    curves = [_import_curve(problem, t) for t in range(problem.steps)]
    distributions = [_Distribution(_outcomes(draw_kwh=np.zeros(1)), chain.start_probability[None, :, None])]
    for hour in problem.hours:
        probability = chain.transition[hour][:, :, None] * chain.draw_probability[hour]
        distributions.append(_Distribution(draws, probability))
    return _multistage(problem, curves, distributions)


def _multistage(
    problem: Problem, curves: list[ImportCurve], distributions: list[_Distribution]
) -> Multistage:
    """Assemble a model. `curves` has one entry a step, and `distributions` one more for the final stage."""
    stages = [house_stage(problem, t, curve=curve) for t, curve in enumerate(curves)]
    stages.append(final_stage(problem))
    probability = [distribution.probability for distribution in distributions]
    probability[-1] = probability[-1].sum(axis=1, keepdims=True)  # the final cost ignores the regime

    # A random start is replaced by the centres of equal cells, their conditional means.
    low, high = problem.start_range
    centres = (np.arange(_START_CELLS) + 0.5) / _START_CELLS
    shares = np.array(list(product(centres, repeat=len(low))))  # (cells, state)
    return Multistage(
        stages=stages,
        outcomes=[distribution.outcomes for distribution in distributions],
        probability=probability,
        starts=np.unique(low + shares * (high - low), axis=0),
        floor=cost_floor(problem),
        spread=np.array([stock.spread for stock in problem.layout.stocks]),
    )


def _outcomes(draw_kwh: Array, net_load_kw: Array | float = 0.0) -> Array:
    """A stage's noise for each combination that the two arguments broadcast to: (outcomes, noise)."""
    draws_kwh, net_loads_kw = np.broadcast_arrays(draw_kwh, net_load_kw)
    outcomes = np.empty((draws_kwh.size, len(NOISE)))
    outcomes[:, DRAW] = draws_kwh.ravel()
    outcomes[:, NET_LOAD] = net_loads_kw.ravel()
    return outcomes


def _measured_distribution(problem: Problem, t: int) -> _Distribution:
    """What stage t sees with `measure_first`: the draw before it, and its own load and PV output.

    The PV output is coarsened to the means of a few cells.
    """
    chain = problem.demand
    hour = problem.hours[t]
    _, pv_kw, pv_probability = pv_cells(problem, t, _PV_CELLS)
    if t:
        transition = chain.transition[hour]
        draw_kwh = chain.draw_kwh
        draw_probability = chain.draw_probability[problem.hours[t - 1]]
    else:
        transition = chain.start_probability[None] @ chain.transition[hour]
        draw_kwh = np.zeros(1)
        draw_probability = np.ones((1, 1))
    # An outcome is (band b, level l, PV cell c, draw d). From the last regime s, it can come only with the
    # regime r that is its band.
    net_load_kw = chain.load_kw[hour][:, :, None, None] - pv_kw[:, None]
    probability = np.einsum(
        "sr,rb,bl,c,sd->srblcd",
        transition,
        np.eye(chain.regimes),
        chain.load_probability[hour],
        pv_probability,
        draw_probability,
    )
    outcomes = _outcomes(draw_kwh, net_load_kw)
    return _Distribution(outcomes, probability.reshape(len(transition), chain.regimes, -1))


def _import_curve(problem: Problem, t: int) -> ImportCurve:
    """Step t's expected import as a function of the devices' power, for each last regime."""
    load_kw, probability = load_law(problem, t)  # (loads,) and (regimes, loads)
    pv_kw = problem.weather.pv_kw[t]
    deviation_kw = problem.pv_deviation_kw[t]
    if not deviation_kw:
        return ImportCurve.of(load_kw - pv_kw, probability)

    # Noisy PV makes the curve smooth. It is convex, so tangents lie below it and the bound stays valid.
    has_import_limit = problem.grid.import_limit_kw < np.inf
    lowest_kw = -load_kw.max() if has_import_limit else -problem.layout.most_given_kw
    powers_kw = np.linspace(lowest_kw, pv_kw + 5 * deviation_kw, 1000)
    import_by_load_kw, slope_by_load = expected_import_kw(problem, t, powers_kw + load_kw[:, None])
    import_kw = probability @ import_by_load_kw  # (regimes, powers)
    slope = probability @ slope_by_load
    intercept_kw = import_kw - slope * powers_kw

    # The tangents' density follows the square root of the curvature, which evens out their errors.
    curvature = np.diff(slope.mean(axis=0), prepend=slope[:, 0].mean()).clip(0)
    cumulative = np.sqrt(curvature).cumsum()
    chosen = np.unique(cumulative.searchsorted(np.linspace(0, cumulative[-1], _TANGENTS)))

    # The last line is the asymptote, on which the house always imports.
    mean_net_load_kw = probability @ load_kw - mean_pv_kw(problem, t)
    return ImportCurve(
        slope=np.column_stack([slope[:, chosen], np.ones(len(slope))]),
        intercept_kw=np.column_stack([intercept_kw[:, chosen], mean_net_load_kw]),
        mean_net_load_kw=mean_net_load_kw,
    )
