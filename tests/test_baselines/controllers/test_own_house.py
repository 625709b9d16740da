import re

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, house, rollout

from baselines import MPC, SDDP, HybridMPC, MarkovSDDP, PerfectForesight, RuleBased, ScenarioMPC, compare
from baselines.agents.building import build_agents
from microgrid_gym import assessment_days
from microgrid_gym.model.days import select_days

HOUSES = {
    "heat pump": {
        "heater": {"cop": 3, "power_kw": 2},
        "weather": {"season": "winter"},
        "tariff": {"export_eur_per_kwh": 0.06},
    },
    "no battery": {"battery": False},
    "battery only": {
        "tank": False,
        "heater": False,
        "pv": False,
        "battery": {"capacity_kwh": 10, "power_kw": np.inf},
    },
    "nothing": {"battery": False, "tank": False, "heater": False, "pv": False},
    "three days": {"days": 3, "household": "family", "pv": {"sigma": 0.3}, "weather": {"season": "spring"}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HOUSES)
def test_every_controller_follows_the_house(name):
    env = house(step_minutes=60, **HOUSES[name])
    sddp = SDDP(env).train(12)
    oracle = PerfectForesight(env)
    planners = {
        "mpc": MPC(env),
        "sddp": sddp,
        "markov": MarkovSDDP(env).train(15),
        "scenario": ScenarioMPC(env, futures=2),
        "hybrid": HybridMPC(env, sddp),
    }
    results = compare(env, planners | {"rule": RuleBased(env), "oracle": oracle}, 20)
    for agent in planners:
        assert (results.costs(agent) >= results.costs("oracle") - 1e-5).all()
        assert results.summary.loc["markov", "gap"] <= results.summary.loc[agent, "gap"] + 0.01
    assert -1e-3 < results.summary.loc["markov", "gap"] < 0.05 * results.facts["days_per_episode"]
    oracle.foresee(day := select_days(assessment_days(env.unwrapped.problem, 1), 0))
    assert -rollout(env, oracle.act, options={"scenario": day})[1]["reward"].sum() == pytest.approx(
        oracle.objective, abs=1e-4
    )


def test_the_oracle_finds_a_known_arbitrage():
    # A steady 1 kW for two days. Each night the battery takes 8 kWh at 0.10 that would have cost 0.20.
    battery = {
        "capacity_kwh": 8,
        "minimum_kwh": 0,
        "power_kw": np.inf,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
    }
    tariff = {"price_eur_per_kwh": 0.2, "periods": [{"from_hour": 0, "to_hour": 6, "price_eur_per_kwh": 0.1}]}
    env = house(days=2, step_minutes=30, battery=battery, tariff=tariff, tank=False, heater=False, pv=False)
    days = {"load_kw": np.ones((1, 96)), "hot_water_kwh": np.zeros((1, 96))}
    results = compare(
        env, {"idle": RuleBased(env, use_battery=False), "oracle": PerfectForesight(env)}, scenarios=days
    )
    assert results.summary["cost"].tolist() == pytest.approx([8.4, 6.8], abs=1e-5)


def test_a_long_episode_keeps_mpcs_lps_few_and_short():
    env = house(days=5, step_minutes=60)
    agent = MPC(env)
    rollout(env, agent.act, seed=0)
    assert len(agent._solvers) == 25 and max(len(lp.decisions) for lp in agent._solvers.values()) == 25


@pytest.mark.parametrize(
    "tariff",
    [
        {"export_eur_per_kwh": 0.14},
        {"price_eur_per_kwh": [-0.05] * 4 + [0.2] * 20},
        {"export_eur_per_kwh": -0.02},
    ],
)
def test_where_the_lp_is_inexact_no_bound_is_given_but_mpc_and_the_oracle_use_true_prices(tariff):
    env = house(step_minutes=60, tariff=tariff)
    with pytest.warns(UserWarning, match="approximation"):
        agents = {"mpc": MPC(env), "markov": MarkovSDDP(env).train(10)}
    results = compare(env, agents | {"rule": RuleBased(env), "oracle": PerfectForesight(env)}, 10)
    assert not hasattr(agents["markov"], "lower_bound") and results.summary["gap"].isna().all()
    assert results.summary["cost"].idxmax() == "rule"
    for name in agents:
        assert (results.costs("oracle") <= results.costs(name) + 1e-5).all()


def test_exports_dearer_than_imports_are_planned_on_as_they_are():
    env = gym.make("Microgrid-v0", config=ROOT / "tests/data/houses/high-feed-in.toml")
    cost = compare(env, build_agents(["idle-battery", "mpc", "oracle"], env), 2).summary["cost"]
    # Buying at 0.16 to sell at 0.30 pays, and MPC finds most of it.
    assert cost["idle-battery"] - cost["mpc"] > 0.85 * (cost["idle-battery"] - cost["oracle"]) > 1


def test_without_panels_a_battery_pays_once_the_load_is_measured_first():
    keys = {"step_minutes": 60, "tank": False, "heater": False, "pv": False}
    keys["battery"] = {"capacity_kwh": 10, "power_kw": 5}
    env = house(measure_first=True, **keys)
    cost = compare(env, build_agents(["idle-battery", "mpc", "sddp"], env), 100).summary["cost"]
    assert max(cost["mpc"], cost["sddp"]) < cost["idle-battery"]
    env = house(**keys)
    assert "measure_first = true" in " ".join(
        str(compare(env, build_agents(["idle-battery", "mpc"], env), 100)).split()
    )


def test_a_tiny_battery_is_not_credited_with_what_the_heater_saves():
    env = house(
        step_minutes=60, battery={"capacity_kwh": 0.002, "minimum_kwh": 0}, weather={"season": "winter"}
    )
    results = compare(env, build_agents(["idle-battery", "rule", "mpc"], env), 10)
    assert results.paired("idle-battery", "mpc")["difference"] > 1
    assert abs(float(re.search(r"the battery saves (\S+)", str(results))[1])) < 0.005  # half a cent
