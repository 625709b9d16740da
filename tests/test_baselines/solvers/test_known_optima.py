"""Textbook problems, with the optima that SDDP.jl's examples give."""

from itertools import islice

import numpy as np
import pytest

from baselines.solvers.sddp import Approximation, BoundStalling, Multistage, Risk, iterate
from baselines.solvers.stage import Stage


def stage(high, cost, rows, following, capacity):
    rows = np.array([rows]) if rows else np.zeros((1, 0, len(cost)))
    return Stage(
        "stage",
        np.zeros(len(high)),
        np.array(high, float),
        cost,
        0 * cost,
        rows,
        np.array([following]),
        np.zeros(1),
        np.array([capacity], float),
    )


def solve(stages, outcomes, start, risk=None):
    noise = [np.array(values, float)[:, None] for values in outcomes]
    model = Multistage(
        stages,
        noise,
        [np.full((1, 1, len(values)), 1 / len(values)) for values in noise],
        np.array([[start]], float),
        -100.0,
    )
    return next(islice(iterate(model, Approximation.empty(model), 8, 0, risk or Risk()), 40, None)).bounds[-1]


def newsvendor(risk=None):
    amount, stock, demand, _ = np.eye(4)
    buy = stage([10], amount, [], stock + amount, 10)
    sell = stage([10], -2 * amount, [demand - amount], stock - amount, 10)
    return solve([buy, sell], [[0], [2, 3]], 0, risk)


def hydro(risk=None):
    water, spill, fuel, level, inflow, one = np.eye(6)
    stages = [
        stage(
            [150, np.inf, np.inf],
            price * fuel,
            [water + fuel - 150 * one],
            level + inflow - water - spill,
            200,
        )
        for price in (50, 100, 150)
    ]
    return solve(stages, [[0, 50, 100]] * 3, 200, risk)


def test_newsvendor():
    assert newsvendor() == pytest.approx(-2)


def test_hydro():
    assert hydro() == pytest.approx(8333.333, abs=1e-3)


def test_air_conditioners():
    made, extra, stock, demand, _ = np.eye(5)
    kept = stock + made + extra - demand
    stages = [stage([200, np.inf], 100 * made + 300 * extra + 50 * kept, [], kept, 100)] * 3
    assert solve(stages, [[100], [100, 300], [100, 300]], 0) == pytest.approx(62500)


def test_stock():
    used, level, inflow, _ = np.eye(4)
    stages = [stage([0.5], (np.sin(3 * t) - 1) * used, [], level - used + inflow, 1) for t in range(1, 6)]
    assert solve(stages, [np.arange(10) / 30] * 5, 0.5) == pytest.approx(-1.4710749, abs=1e-6)


def test_full_risk_aversion_plans_for_no_inflow():
    # 200 of water go to the dearest stages, which leaves 150 of fuel at 50 and 100 at 100.
    assert hydro(Risk(1.0, 1 / 3)) == pytest.approx(17500)


@pytest.mark.parametrize(("weight", "optimum"), [(0, -3.0), (0.2, -2.4), (0.6, -2.0)])
def test_a_risk_averse_newsvendor(weight, optimum):
    # Demand 1 or 3, bought at 1 and sold at 3. Low demand weighs q = (1 + weight) / 2: buying 3 costs 6q - 6,
    # and buying 1 costs -2.
    amount, stock, demand, _ = np.eye(4)
    stages = [
        stage([10], amount, [], stock + amount, 10),
        stage([10], -3 * amount, [demand - amount], stock - amount, 10),
    ]
    assert solve(stages, [[0], [1, 3]], 0, Risk(weight, 0.5)) == pytest.approx(optimum)


def test_the_stopping_rule_waits_for_a_whole_flat_window():
    rule = BoundStalling(1e-3, window=3)
    assert [rule(bounds) for bounds in ([1, 1, 1], [0.9, 1, 1, 1], [1, 1, 1, 1.0005])] == [False, False, True]
