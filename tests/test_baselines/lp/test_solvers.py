import numpy as np
import pytest
from scipy.optimize import linprog
from support import house, make, random_actions, rollout

from baselines import pretrained
from baselines.controllers.house_lp import house_stage
from baselines.solvers import batch
from baselines.solvers.highs import SolverError, WarmLP


@pytest.mark.parametrize("season", ["winter", "summer"])
def test_the_batch_solver_agrees_with_scipy(season, monkeypatch):
    agent, rng, by_highs = pretrained("markov-sddp", make(season)), np.random.default_rng(0), []
    solve_each = batch.solve_each
    monkeypatch.setattr(
        batch,
        "solve_each",
        lambda lp, regimes, inputs: by_highs.extend(regimes) or solve_each(lp, regimes, inputs),
    )
    for t in (3, 30, 60, 95):
        lp, regimes = agent._model.lp(t, agent._known.cuts[t]), np.arange(5).repeat(6)
        inputs = rng.uniform([0.5, 0, 18, 18, 0, 0], [3, 6.28, 20.5, 21, 3, 0], (30, 6))
        solved, n = batch.solve_batch(lp, regimes, inputs), len(lp.low)

        def truth(regime, given, lp=lp, n=n):
            data, rows = np.append(given, 1), lp.rows[regime]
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


@pytest.mark.parametrize(
    "build",
    [
        lambda: make("winter"),
        lambda: house(step_minutes=30, heater={"cop": 3}, tariff={"export_eur_per_kwh": 0.05}),
    ],
)
def test_the_lp_rows_are_the_step_function(build):
    env = build()
    problem, decide = env.unwrapped.problem, random_actions(1)
    s = rollout(env, lambda observation: decide(observation) - [0, 0.5, 0.5], seed=4)[1]
    state, draw_kwh, total = np.array(problem.start), 0.0, 0.0
    for t in range(problem.steps + 1):
        stage, last = house_stage(problem, t), t == problem.steps
        n, bounds = len(stage.low), np.c_[stage.low, stage.high]
        data = np.r_[state, draw_kwh, 0 if last else s["load_kw"][t] - s["pv_kw"][t], 1]
        if not last:
            bounds[:4] = np.c_[
                [max(s["battery_kw"][t], 0), max(-s["battery_kw"][t], 0), s["tank_kw"][t], s["heater_kw"][t]]
            ]
        best = linprog(stage.cost[:n], -stage.rows[0, :, :n], stage.rows[0, :, n:] @ data, bounds=bounds)
        state, total = stage.next_state @ np.r_[best.x, data], total + stage.cost @ np.r_[best.x, data]
        if not last:
            draw_kwh = s["hot_water_kwh"][t]
            stocks = [s[name][t] for name in ("battery_kwh", "tank_kwh", "wall_c", "indoor_c")]
            assert [state[0], max(state[1] - draw_kwh, 0), *state[2:]] == pytest.approx(stocks, abs=1e-6)
    assert total == pytest.approx(-s["reward"].sum(), abs=1e-6)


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
