import numpy as np
import pytest
from support import make, rollout

from baselines import MPC, HybridMPC, PerfectForesight, RuleBased, ScenarioMPC, compare, pretrained
from baselines.agents.registry import build_agents
from microgrid_gym import assessment_days
from microgrid_gym.model.days import select_days


def test_the_rule_does_what_the_paper_says():
    env = make("spring")
    s, problem = rollout(env, RuleBased(env).act, seed=2)[1], env.unwrapped.problem
    heating = False
    for t in range(1, 96):
        indoor_c, threshold_c = s["indoor_c"][t - 1], problem.threshold_c[t]
        heating = indoor_c < threshold_c or (heating and indoor_c <= threshold_c + 0.5)
        assert s["heater_kw"][t] == 6 * heating
        assert s["tank_kw"][t] == pytest.approx(
            np.clip((3 - s["tank_kwh"][t - 1]) / 0.25 / 0.97, 0, 2), abs=1e-5
        )
        surplus_kw = s["pv_kw"][t - 1] - s["load_kw"][t - 1] - s["tank_kw"][t] - s["heater_kw"][t]
        if 0.7 < s["battery_kwh"][t - 1] < 2.8:
            assert s["battery_kw"][t] == pytest.approx(np.clip(surplus_kw, -0.6, 0.6), abs=1e-5)


@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_replaying_the_oracles_plan_gives_its_objective(season):
    env = make(season, household="family", pv_sigma=0.3, random_start=True)
    oracle, days = PerfectForesight(env), assessment_days(env.unwrapped.problem, 20)
    for i in range(20):
        oracle.foresee(day := select_days(days, i))
        steps = rollout(env, oracle.act, seed=i, options={"scenario": day})[1]
        assert -steps["reward"].sum() == pytest.approx(oracle.objective, abs=2e-5)
    with pytest.raises(RuntimeError, match="foresee"):
        oracle.act(env.reset()[0])


@pytest.mark.parametrize(
    ("season", "gap_limit", "ci_limit"),
    [("winter", 0.01, 0.003), ("spring", 0.01, 0.003), ("summer", 0.003, 0.001)],
)
def test_the_ranking_and_the_gap(season, gap_limit, ci_limit):
    env = make(season)
    agents = {
        "oracle": PerfectForesight(env),
        "markov-sddp": pretrained("markov-sddp", env),
        "sddp": pretrained("sddp", env),
        "mpc": MPC(env),
        "rule": RuleBased(env),
    }
    results = compare(env, agents, 250, workers=1)
    for better, worse in zip(list(agents), list(agents)[1:], strict=False):
        paired = results.paired(better, worse)
        assert paired["difference"] + paired["difference_ci"] < 0
        assert (results.costs("oracle") <= results.costs(worse) + 1e-5).all()
    gap, half_width = results.summary.loc["markov-sddp", ["gap", "gap_ci"]]
    assert -half_width < gap < gap_limit - half_width and half_width < ci_limit


def test_the_variants_of_mpc_lie_between_the_rule_and_the_oracle():
    env = make("winter")
    variants = {
        "scenario": ScenarioMPC(env, futures=2),
        "hybrid": HybridMPC(env),
        "markov": HybridMPC(env, pretrained("markov-sddp", env)),
    }
    results = compare(env, variants | {"oracle": PerfectForesight(env)}, 8)
    for name in variants:
        assert (results.costs(name) >= results.costs("oracle") - 1e-5).all() and results.summary.loc[
            name, "gap"
        ] < 0.3


def test_ties_decide_what_mpc_costs_in_summer():
    env = make()
    paired = compare(env, {"store": MPC(env), "spend": MPC(env, ties="spend")}, 40).paired("spend", "store")
    assert paired["difference"] - paired["difference_ci"] > 0.05


@pytest.mark.parametrize("name", ["rule", "mpc", "sddp", "markov-sddp", "hybrid-mpc", "ppo", "imitation"])
def test_no_agent_fails_on_a_day_unlike_any_other(name):
    env, shape = make("winter"), (3, 96)
    level = np.array([[0], [30], [1e4]])
    days = {
        "load_kw": np.ones(shape) * level,
        "hot_water_kwh": np.ones(shape) * level,
        "pv_kw": np.ones(shape) * level[::-1],
    }
    results = compare(env, build_agents([name, "oracle"], env), scenarios=days)
    assert (results.costs(name) >= results.costs("oracle") * (1 - 1e-6) - 1e-5).all()


@pytest.mark.parametrize(
    ("observation", "cause"), [(np.zeros(5), "shape"), (np.full(12, np.nan), "NaN"), (np.ones(12), "step 96")]
)
def test_a_bad_observation_is_refused(observation, cause):
    with pytest.raises(ValueError, match=cause):
        MPC(make()).act(observation)


@pytest.mark.parametrize("kind", [MPC, ScenarioMPC])
def test_the_last_steps_basis_saves_pivots_and_leaves_the_optimum_alone(kind):
    agent = kind(make("winter"))
    now = agent.read(make("winter").reset(seed=0)[0][None])
    before, cold, warm = agent._build(60, 0), agent._build(61, 0), agent._build(61, 0)
    before.solve(agent._inputs(now._replace(t=60))[0])
    warm.start_from(before)
    for lp in (cold, warm):
        lp.solve(agent._inputs(now._replace(t=61))[0])
    assert warm.objective == pytest.approx(cold.objective, abs=1e-8)
    cold_pivots, warm_pivots = (lp._lp._highs.getInfo().simplex_iteration_count for lp in (cold, warm))
    assert warm_pivots < cold_pivots / 2


@pytest.mark.slow
@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_the_rivals_are_worth_beating(season):
    env = make(season)
    agents = build_agents(["rule", "timer", "mpc", "scenario-mpc", "hybrid-mpc"], env)
    gap = compare(env, agents, 20, workers=1).summary["gap"]
    assert gap["timer"] < gap["rule"] / 2
    assert gap["scenario-mpc"] < gap["mpc"] and gap["hybrid-mpc"] < 0.7 * gap["mpc"]
