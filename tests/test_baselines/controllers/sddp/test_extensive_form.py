"""SDDP against the whole scenario tree of a short day, written out here from the model's equations."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import make, short_problem

from baselines import SDDP, MarkovSDDP, pretrained
from baselines.controllers.sddp.distributions import markov_model
from baselines.solvers.highs import solve_each
from baselines.solvers.sddp import height
from microgrid_gym import optimisation_days
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.devices import Battery, Tank
from microgrid_gym.model.expectations import expected_import_kw, load_law
from microgrid_gym.presets.seasons import season_problem


def chain(edges_kw, start, transition, load_kw, load_probability, draw_probability):
    hourly = (
        np.tile(table, (24, 1, 1)) for table in (transition, load_kw, load_probability, draw_probability)
    )
    transition, load_kw, load_probability, draw_probability = hourly
    return DemandChain(
        np.array(edges_kw),
        np.array(start),
        transition,
        load_kw,
        load_probability,
        np.array([0, 2.0]),
        draw_probability,
    )


THREE_REGIMES = chain(
    [0.3, 1.0],
    [0.5, 0.3, 0.2],
    [[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0, 0.4, 0.6]],
    [[0.05, 0.2], [0.4, 0.8], [1.2, 2.5]],
    [[0.5, 0.5], [0.8, 0.2], [0.6, 0.4]],
    [[1, 0], [0.8, 0.2], [0.5, 0.5]],
)
ONE_REGIME = chain([], [1.0], [[1.0]], [[0.1, 1.6]], [[0.7, 0.3]], [[0.75, 0.25]])
STOCKED = {"battery": Battery(start_kwh=0.8), "tank": Tank(start_kwh=1.0)}


def tree_optimum(problem, branches, roots):
    """`branches(t, regime)` yields (probability, regime, net load, draw)."""
    lp = highspy.Highs()
    costs = []
    lp.silent()
    matrix, drift = problem.thermal

    def positive_part(expression):
        part = lp.addVariable()
        lp.addConstr(part >= expression)
        return part

    def grow(t, odds, regime, stocks):
        if t == problem.steps:
            for kwh, start, end in zip(
                (1, 1, 8.88752e7 / 3.6e6, 2.9535e6 / 3.6e6), problem.start, stocks, strict=True
            ):
                costs.append(odds * 0.25 * kwh * positive_part(start - end))
            return
        charge = lp.addVariable(0, 0.6)
        discharge = lp.addVariable(0, 0.6)
        tank = lp.addVariable(0, 2)
        heater = lp.addVariable(0, 6)
        battery = stocks[0] + 0.25 * (0.95 * charge - discharge * (1 / 0.95))
        hot = stocks[1] + 0.25 * 0.97 * tank
        lp.addConstrs([battery >= 0.5, battery <= 3, hot <= 6.28])
        (wall_wall, wall_air, wall_heat), (air_wall, air_air, air_heat) = matrix.tolist()
        wall_drift, air_drift = drift[t].tolist()
        wall = wall_wall * stocks[2] + wall_air * stocks[3] + wall_heat * heater + wall_drift
        air = air_wall * stocks[2] + air_air * stocks[3] + air_heat * heater + air_drift
        costs.append(odds * 0.25 * positive_part(float(problem.threshold_c[t]) - stocks[3]))
        price = float(problem.price_eur_per_kwh[t])
        export = float(problem.export_eur_per_kwh[t])
        for chance, following, net_kw, draw_kwh in branches(t, regime):
            grid = charge - discharge + tank + heater + float(net_kw)
            unmet = positive_part(float(draw_kwh) - hot)
            costs.append(
                float(odds * chance)
                * (0.25 * ((price - export) * positive_part(grid) + export * grid) + 0.5 * unmet)
            )
            grow(t + 1, float(odds * chance), following, (battery, hot - float(draw_kwh) + unmet, wall, air))

    for regime, odds in enumerate(roots):
        grow(0, float(odds), regime, [lp.addVariable(value, value) for value in problem.start])
    lp.minimize(lp.qsum(costs))
    assert lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return lp.getObjectiveValue()


@pytest.mark.parametrize(
    ("season", "first", "export"), [("winter", 26, 0), ("summer", 38, 0), ("summer", 38, 0.06)]
)
def test_markov_sddp_reaches_the_optimum_of_the_tree(season, first, export):
    problem = short_problem(
        3, first, season, demand=THREE_REGIMES, export_eur_per_kwh=np.full(3, export), **STOCKED
    )
    c = THREE_REGIMES

    def branches(t, last):
        for regime, level, draw in np.ndindex(3, 2, 2):
            if (
                chance := c.transition[0, last, regime]
                * c.load_probability[0, regime, level]
                * c.draw_probability[0, regime, draw]
            ):
                yield chance, regime, c.load_kw[0, regime, level] - problem.weather.pv_kw[t], c.draw_kwh[draw]

    agent = MarkovSDDP(problem).train(25, progress=False)
    assert agent.lower_bound == pytest.approx(tree_optimum(problem, branches, c.start_probability), abs=1e-6)


def test_the_papers_sddp_reaches_the_optimum_of_its_sample():
    problem = short_problem(4, 36, "spring", demand=ONE_REGIME, **STOCKED)
    days = optimisation_days(problem)

    def branches(t, _):
        pairs, counts = np.unique(
            np.c_[days["load_kw"][:, t] - days["pv_kw"][:, t], days["hot_water_kwh"][:, t]],
            axis=0,
            return_counts=True,
        )
        return ((count / 1000, 0, *pair) for count, pair in zip(counts, pairs, strict=True))

    value = SDDP(problem).train(25, progress=False).history["value_eur"].iloc[-1]
    assert value == pytest.approx(tree_optimum(problem, branches, [1]), abs=1e-6)


@pytest.mark.parametrize("season", ["winter", "summer"])
def test_cuts_lie_below_freshly_solved_values(season):
    agent = MarkovSDDP(make(season)).train(3, progress=False)
    rng = np.random.default_rng(0)
    model = agent.model
    cuts = agent.approximation.cuts
    converged = pretrained("markov-sddp", make(season)).approximation.cuts

    def expected(t, future, state):
        regimes, outcomes = np.indices(model.probability[t].shape[1:]).reshape(2, -1)
        inputs = np.c_[np.tile(state, (len(regimes), 1)), model.outcomes[t][outcomes]]
        return model.probability[t].reshape(5, -1) @ solve_each(model.lp(t, future[t]), regimes, inputs).value

    for t in (0, 25, 50, 80, 94, 95):
        for state in rng.uniform([0.5, 0, 17.5, 17.5], [3, 6.28, 21, 22], (4, 4)):
            assert (
                [height(regime_cuts, state[None]).max() for regime_cuts in cuts[t]]
                <= expected(t + 1, cuts, state) + 1e-7
            ).all()
            if t == 95:  # the last cuts can be held against the exact final cost
                assert (
                    [height(regime_cuts, state[None]).max() for regime_cuts in converged[t]]
                    <= expected(96, cuts, state) + 1e-9
                ).all()


def test_the_expected_import_under_pv_noise_is_the_integral():
    problem = season_problem("summer", pv_sigma=1.5)
    mean = problem.weather.pv_kw[60]
    deviation = problem.pv_deviation_kw[60]
    for demand in (-0.3, 0.5, 4.0):
        truth = quad(
            lambda z, d=demand: max(d - max(mean + deviation * z, 0), 0) * norm.pdf(z),
            -9,
            9,
            points=[-mean / deviation, (demand - mean) / deviation],
        )[0]
        assert expected_import_kw(problem, 60, np.array(demand))[0] == pytest.approx(truth, abs=1e-7)


def test_the_lp_never_overstates_the_bill_under_pv_noise():
    problem = replace(season_problem("summer"), pv_sigma=0.5)
    use_kw = np.linspace(-0.6, 8.6, 500)
    load_kw, probability = load_law(problem, 60)
    exact = 0.25 * 0.1593 * probability @ expected_import_kw(problem, 60, use_kw + load_kw[:, None])[0]
    rows = markov_model(problem).stages[60].rows[:, 2:]
    modelled = (-rows[..., [2]] * use_kw - rows[..., [-1]]).max(axis=1).clip(0)
    assert (exact - modelled).min() > -1e-12 and (exact - modelled).max() < 1e-4
