"""Each device against an optimum worked out by hand, and every device's step against its LP block."""

import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from support import EVERY_DEVICE, house, random_house, rollout

from baselines import MarkovSDDP, PerfectForesight, compare, plots
from baselines.agents.building import build_agents
from baselines.controllers.planning.house_lp import house_stage, known_range, stage_noise
from baselines.scoring.house.play import play
from baselines.scoring.intervals import half_width
from baselines.solvers.horizon import HorizonLP
from microgrid_gym import DiscreteActions, ForecastObservation, assessment_days, decode_observation

NIGHT = {"price_eur_per_kwh": 0.2, "periods": [{"from_hour": 0, "to_hour": 6, "price_eur_per_kwh": 0.1}]}
BARE = {"step_minutes": 60, "battery": False, "tank": False, "heater": False, "pv": False, "tariff": NIGHT}
LOSSLESS = {
    "capacity_kwh": 6,
    "minimum_kwh": 0,
    "power_kw": 6,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
}
AT_NOON = np.eye(24)[12]
# A steady 1 kW costs 4.20 € a day. Each case is (keys, what differs in the day, the optimum).
BY_HAND = {
    "wear takes part of the gain": ({"battery": LOSSLESS | {"wear_eur_per_kwh": 0.03}}, {}, 4.2 - 6 * 0.07),
    "wear takes all of it": ({"battery": LOSSLESS | {"wear_eur_per_kwh": 0.11}}, {}, 4.2),
    "a heat pump refills the tank": (
        {"tank": {"cop": 3, "efficiency": 1}},
        {"hot_water_kwh": 3 * AT_NOON},
        4.2 + 3 / 3 * 0.1,
    ),
    "the import limit slows charging": (
        {"battery": LOSSLESS, "grid": {"import_limit_kw": 1.5}},
        {},
        4.2 - 0.3,
    ),
    "the load is served above it": ({"grid": {"import_limit_kw": 0.75}}, {}, 4.2 + 24 * 0.25),
    "exports stop at their limit": (
        {"grid": {"export_limit_kw": 2}, "tariff": NIGHT | {"export_eur_per_kwh": 0.05}},
        {"pv_kw": 9 * AT_NOON},
        4.0 - 2 * 0.05,
    ),
    "exports that cost": ({"tariff": NIGHT | {"export_eur_per_kwh": -0.05}}, {"pv_kw": 9 * AT_NOON}, 4.4),
    "are curtailed": (
        {"grid": {"curtail": True}, "tariff": NIGHT | {"export_eur_per_kwh": -0.05}},
        {"pv_kw": 9 * AT_NOON},
        4.0,
    ),
    "the car charges at night": ({"ev": {}}, {}, 4.2 + 10 / 0.9 * 0.1),
    "and buys the rest on the road": ({"ev": {"power_kw": 1}}, {}, 4.2 + 0.6 + 0.4 + (10 - 7.2) * 0.6),
    "or supplies the 8 dear hours at home": (
        {"ev": {"discharge": True}},
        {},
        4.2 + 10 / 0.9 * 0.1 - 8 * (0.2 - 0.1 / 0.81),
    ),
    "away over midnight": (
        {"ev": {"leaves_hour": 20, "returns_hour": 5}},
        {},
        4.2 + 0.74 + (10 / 0.9 - 7.4) * 0.2,
    ),
    # 6 kWh are bought and sold in each pair of hours: 3 pairs at night, and 9 by day.
    "exports above imports": (
        {"battery": LOSSLESS, "tariff": NIGHT | {"export_eur_per_kwh": 0.3}},
        {"load_kw": np.zeros(24)},
        -6 * (3 * 0.2 + 9 * 0.1),
    ),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_the_oracle_finds_the_optimum_worked_out_by_hand(name):
    keys, day, optimum = BY_HAND[name]
    env = house(**BARE | keys)
    day = {"load_kw": np.ones(24), "hot_water_kwh": np.zeros(24)} | day
    scenarios = {key: [values] for key, values in day.items()}
    results = compare(env, {"oracle": PerfectForesight(env)}, scenarios=scenarios)
    assert results.costs("oracle")[0] == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_the_lps_cost_of_any_plan_is_the_environments(seed):
    env = house(**random_house(seed))
    problem = env.unwrapped.problem
    rng = np.random.default_rng(seed)
    played = rollout(env, lambda _: rng.uniform(-1, 0.8, env.action_space.shape), seed=seed)[1]
    noise = stage_noise(played["load_kw"] - played["pv_kw"], played["hot_water_kwh"])
    stages = [house_stage(problem, t, known=known_range(noise[t])) for t in range(25)]
    for t, stage in enumerate(stages[:-1]):  # hold each control at what was played
        powers_kw = np.array([played[key][t] for key in problem.layout.power_keys])
        controls = np.flatnonzero(stage.outputs.any(axis=(0, 1)))
        held = np.einsum("fac,fa->c", stage.outputs, [powers_kw.clip(0), (-powers_kw).clip(0)])
        stage.low[controls] = stage.high[controls] = held[controls]
    lp = HorizonLP(stages, noise[None], break_ties=False)
    plan = lp.solve_exactly(np.array(problem.start), 60)
    assert lp.objective == pytest.approx(-played["reward"].sum(), abs=1e-5)
    for name, level in zip(problem.layout.stock_names, plan[lp.states[-1]], strict=True):
        assert level == pytest.approx(played[name][-1], abs=1e-5)


@pytest.mark.parametrize("seed", range(16))
def test_no_policy_beats_the_oracle_or_the_bound_on_a_random_house(seed):
    env = house(**random_house(seed))
    problem = env.unwrapped.problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        agents = build_agents(["timer", "mpc"], env) | {"markov": MarkovSDDP(env).train(4, paths=8)}
    oracle = PerfectForesight(env)
    results = compare(env, agents | {"oracle": oracle}, 2)
    assert all((results.costs("oracle") <= results.costs(name) + 1e-4).all() for name in agents)
    assert hasattr(agents["markov"], "lower_bound") == (problem.inexactness is None)
    if not problem.inexactness:
        costs = play(problem, agents["markov"], assessment_days(problem, 2000)).costs.sum(axis=1)
        assert agents["markov"].lower_bound <= costs.mean() + 2 * half_width(costs) + 1e-6


@pytest.mark.parametrize("battery", [False, {"charge_efficiency": 1, "discharge_efficiency": 1}])
@pytest.mark.parametrize("tank", [False, {}])
def test_the_bound_holds_and_is_tight_when_exports_cost_money(battery, tank):
    tariff = {"export_eur_per_kwh": -0.15}
    env = house(step_minutes=30, battery=battery, tank=tank, heater=False, household="family", tariff=tariff)
    agent = MarkovSDDP(env).train(8)
    costs = play(agent.problem, agent, assessment_days(agent.problem, 3000)).costs.sum(axis=1)
    assert agent.lower_bound == pytest.approx(costs.mean(), abs=2 * half_width(costs))
    assert compare(env, {"markov": agent}, 100).summary.loc["markov", "gap"] > -1e-4


@pytest.mark.slow
def test_a_house_with_every_device(shared_cache):
    env = house(**EVERY_DEVICE)
    check_env(env.unwrapped)
    sb3_check_env(env)
    assert list(decode_observation(env.reset()[0]))[12:] == ["ev_kwh", "ev_home", "ev_leaves_in_h"]
    wrapped = DiscreteActions(ForecastObservation(env, 3))
    assert wrapped.reset()[0].shape == (30,)
    info = wrapped.step(1)[4]  # the car at full discharge, which the export limit holds back
    assert info["grid_kw"] == pytest.approx(-1.5) and info["ev_kw"] == pytest.approx(-1.5 - info["load_kw"])
    names = ["markov-sddp", "mpc", "rule", "timer", "sddp", "hybrid-mpc", "scenario-mpc", "self-consumption"]
    results = compare(env, build_agents(names, env), 40, trajectories=True)
    gap = results.summary["gap"]
    assert 0 < gap["markov-sddp"] < min(0.03, gap["mpc"]) and gap["mpc"] < gap["timer"] < gap["rule"]
    assert (
        results.summary.loc["rule", "wear"] > 0 and len(plots.plot_trajectories(results, ["mpc"]).axes) == 4
    )
