import numpy as np
import pytest
from scipy.optimize import linprog
from support import make

from baselines import pretrained
from baselines.solvers import batch
from baselines.solvers.highs import SolverError, WarmLP


@pytest.mark.parametrize("season", ["winter", "summer"])
def test_the_batch_solver_agrees_with_scipy(season, monkeypatch):
    agent = pretrained("markov-sddp", make(season))
    rng = np.random.default_rng(0)
    by_highs = []
    solve_each = batch.solve_each
    monkeypatch.setattr(
        batch,
        "solve_each",
        lambda lp, regimes, inputs: by_highs.extend(regimes) or solve_each(lp, regimes, inputs),
    )
    for t in (3, 30, 60, 95):
        lp = agent.model.lp(t, agent.approximation.cuts[t])
        regimes = np.arange(5).repeat(6)
        inputs = rng.uniform([0.5, 0, 18, 18, 0, 0], [3, 6.28, 20.5, 21, 3, 0], (30, 6))
        solved = batch.solve_batch(lp, regimes, inputs)
        n = len(lp.low)

        def truth(regime, given, lp=lp, n=n):
            data = np.append(given, 1)
            rows = lp.rows[regime]
            options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
            return (
                linprog(
                    lp.cost[:n],
                    -rows[:, :n],
                    rows[:, n:] @ data,
                    bounds=np.c_[lp.low, lp.high],
                    options=options,
                ).fun
                + lp.cost[n:] @ data
            )

        for i, regime in enumerate(regimes):
            assert solved.value[i] == pytest.approx(truth(regime, inputs[i]), abs=1e-7)
            assert (
                solved.value[i] + solved.gradient[i] @ (inputs[i - 1] - inputs[i])
                <= truth(regime, inputs[i - 1]) + 1e-7
            )
    assert len(by_highs) < 6


def test_a_failed_solve_names_the_stage_and_the_state():
    def build(cost):
        return WarmLP(
            "stage 7",
            cost,
            (np.zeros(2), np.ones(2)),
            np.array([[1.0, -1]]),
            (np.zeros(1), np.full(1, np.inf)),
            np.array([1]),
        )

    with pytest.raises(SolverError, match=r"stage 7.*Infeasible.*\[2.0\]"):
        build(np.ones(2)).solve(np.array([2.0]))
    with pytest.raises(SolverError, match="NaN"):
        build(np.array([1, np.nan]))
