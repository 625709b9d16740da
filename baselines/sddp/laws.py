"""The two laws on which SDDP trains: the paper's independent noise, and the environment's own chain."""

from itertools import product

import numpy as np
from scipy.special import ndtr

from baselines.forecast import Forecast, lloyd_max
from baselines.lp.house import ImportCurve, cost_floor, house_stage
from baselines.sddp.algorithm import Multistage
from microgrid_gym import Problem, optimisation_days
from microgrid_gym._arrays import Array

_TANGENTS = 40
_START_CELLS = 4  # along each stock


def _multistage(
    problem: Problem, curves: list[ImportCurve], start: Array, draws: list[tuple[Array, Array]]
) -> Multistage:
    """`draws[t]` holds step t's possible draws and their probabilities (last regime, regime, draw)."""
    outcomes = [np.zeros((1, 2)), *(np.column_stack([kwh, np.zeros(len(kwh))]) for kwh, _ in draws)]
    probability = [start[None, :, None], *(each for _, each in draws)]
    probability[-1] = probability[-1].sum(axis=1, keepdims=True)  # the final cost ignores the regime
    stages = [
        *(house_stage(problem, t, curve) for t, curve in enumerate(curves)),
        house_stage(problem, problem.steps),
    ]

    # A random start is replaced by the centres of equal cells, their conditional means.
    low, high = problem.start_range
    centres = np.array(list(product((np.arange(_START_CELLS) + 0.5) / _START_CELLS, repeat=4)))
    starts = np.unique(low + centres * (high - low), axis=0)
    battery = problem.battery
    spread = np.array(
        [(battery.capacity_kwh - battery.minimum_kwh) / 5, problem.tank.capacity_kwh / 5, 0.1, 0.3]
    )
    return Multistage(stages, outcomes, probability, starts, cost_floor(problem), spread)


def independent_model(problem: Problem, points: int) -> Multistage:
    """Each step's (net load, draw), both in kW, quantised from the optimisation days. One regime."""
    days, rng = optimisation_days(problem), np.random.default_rng(0)
    samples_kw = np.stack([days["load_kw"] - days["pv_kw"], days["hot_water_kwh"] / problem.step_h], axis=-1)
    curves, draws = [], []
    for t in range(problem.steps):
        centres_kw, probability = lloyd_max(samples_kw[:, t], points, rng)
        curves.append(ImportCurve.of(centres_kw[:, 0], probability[None]))
        kwh, which = np.unique(centres_kw[:, 1] * problem.step_h, return_inverse=True)
        draws.append((kwh, np.bincount(which, probability)[None, None]))
    return _multistage(problem, curves, np.ones(1), draws)


def residual_curves(forecast: Forecast, points: int) -> list[ImportCurve]:
    """The quantised errors of the one-step forecast: online, the forecast shifts them into place."""
    rng = np.random.default_rng(0)
    fits = (lloyd_max(errors_kw[:, None], points, rng) for errors_kw in forecast.errors_kw.T)
    return [ImportCurve.of(centres_kw[:, 0], probability[None]) for centres_kw, probability in fits]


def markov_model(problem: Problem) -> Multistage:
    """The environment's law. A stage's regime is the band of the last step's load."""
    chain = problem.demand
    draws = [
        (chain.draw_kwh, chain.transition[hour][:, :, None] * chain.draw_probability[hour])
        for hour in problem.hours
    ]
    return _multistage(
        problem, [_import_curve(problem, t) for t in range(problem.steps)], chain.start_probability, draws
    )


def load_law(problem: Problem, t: int) -> tuple[Array, Array]:
    """Step t's possible loads, and a row of their probabilities for each last regime."""
    chain, hour = problem.demand, problem.hours[t]
    probability = chain.transition[hour][:, :, None] * chain.load_probability[hour]
    return chain.load_kw[hour].ravel(), probability.reshape(chain.regimes, -1)


def expected_import_kw(problem: Problem, t: int, demand_kw: Array) -> tuple[Array, Array]:
    """E[(demand - PV)⁺] under the exact law of step t's PV output, and its slope in the demand."""
    mean_kw, deviation_kw = problem.weather.pv_kw[t], problem.pv_deviation_kw[t]
    if not deviation_kw:
        return np.maximum(demand_kw - mean_kw, 0), 1.0 * (demand_kw > mean_kw)

    def uncut(level_kw: Array | float) -> tuple[Array, Array]:
        z = (level_kw - mean_kw) / deviation_kw
        below = ndtr(z)
        return deviation_kw * (z * below + np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)), below

    # With PV = max(Y, 0) and d ≥ 0, (d - PV)⁺ = (d - Y)⁺ - (0 - Y)⁺.
    value_kw, slope = uncut(np.maximum(demand_kw, 0))
    return value_kw - uncut(0.0)[0], slope * (demand_kw > 0)


def mean_pv_kw(problem: Problem, t: int) -> float:
    far_kw = problem.weather.pv_kw[t] + 40 * problem.pv_deviation_kw[t]
    return float(far_kw - expected_import_kw(problem, t, np.array(far_kw))[0])


def expected_bill(problem: Problem, t: int, regime: Array, use_kw: Array) -> Array:
    """Step t's mean bill for each last regime and sum of the three controls."""
    load_kw, probability = load_law(problem, t)
    demand_kw = use_kw[:, None] + load_kw
    price, export = problem.price_eur_per_kwh[t], problem.export_eur_per_kwh[t]
    eur_per_h = (price - export) * expected_import_kw(problem, t, demand_kw)[0]
    if export:
        eur_per_h += export * (demand_kw - mean_pv_kw(problem, t))
    return problem.step_h * (probability[regime] * eur_per_h).sum(axis=1)


def _import_curve(problem: Problem, t: int) -> ImportCurve:
    load_kw, probability = load_law(problem, t)
    pv_kw, deviation_kw = problem.weather.pv_kw[t], problem.pv_deviation_kw[t]
    if not deviation_kw:
        return ImportCurve.of(load_kw - pv_kw, probability)

    # Tangents lie below a convex curve, so the bound stays valid. They go where the curve bends most.
    grid_kw = np.linspace(-problem.battery.power_kw, pv_kw + 5 * deviation_kw, 1000)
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
