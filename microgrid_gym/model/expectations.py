"""Exact expectations under a problem's own distribution of load and PV output."""

import numpy as np

from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


def load_law(problem: Problem, t: int) -> tuple[Array, Array]:
    """Step t's possible loads, and a row of their probabilities for each last regime."""
    chain = problem.demand
    hour = problem.hours[t]
    probability = chain.transition[hour][:, :, None] * chain.load_probability[hour]
    return chain.load_kw[hour].ravel(), probability.reshape(chain.regimes, -1)


def expected_import_kw(problem: Problem, t: int, demand_kw: Array) -> tuple[Array, Array]:
    """E[(demand - PV)⁺] under the exact distribution of step t's PV output, and its slope in the demand."""
    mean_kw = problem.weather.pv_kw[t]
    deviation_kw = problem.pv_deviation_kw[t]
    if not deviation_kw:
        return np.maximum(demand_kw - mean_kw, 0), demand_kw > mean_kw
    from scipy.special import ndtr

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


def pv_cells(problem: Problem, t: int, count: int) -> tuple[Array, Array, Array]:
    """Step t's PV output, cut into at most `count` cells: their edges, means and probabilities."""
    mean_kw = problem.weather.pv_kw[t]
    deviation_kw = problem.pv_deviation_kw[t]
    if not deviation_kw:
        return np.empty(0), np.array([mean_kw]), np.ones(1)
    from scipy.special import ndtri

    edges_kw = mean_kw + deviation_kw * ndtri(np.arange(1, count) / count)
    edges_kw = edges_kw[edges_kw > 0]
    # E[PV, where it is below an edge] = edge · P(below) − E[(edge − PV)⁺].
    short_kw, below = expected_import_kw(problem, t, edges_kw)
    probability = np.diff(below, prepend=0, append=1)
    sums_kw = np.diff(edges_kw * below - short_kw, prepend=0, append=mean_pv_kw(problem, t))
    return edges_kw, sums_kw / probability, probability


def expected_bill(problem: Problem, t: int, regime: Array, use_kw: Array) -> Array:
    """Step t's mean bill for each last regime and sum of the devices' powers."""
    load_kw, probability = load_law(problem, t)
    demand_kw = use_kw[:, None] + load_kw  # (houses, loads)
    export = problem.earned_eur_per_kwh[t]
    mean_grid_kw = demand_kw - mean_pv_kw(problem, t) if export else 0.0
    eur_per_h = export * mean_grid_kw
    for kink in problem.grid.kinks(problem.price_eur_per_kwh[t], export):
        past_kw = expected_import_kw(problem, t, demand_kw - kink.at_kw)[0]
        if kink.sign < 0:  # (−z)⁺ = z⁺ − z
            past_kw = past_kw - (mean_grid_kw - kink.at_kw)
        eur_per_h = eur_per_h + kink.eur_per_kwh * past_kw
    bill = problem.step_h * np.einsum("hl,hl->h", probability[regime], eur_per_h)
    return bill if problem.standing_eur is None else bill + problem.standing_eur[t]
