import numpy as np
import pytest
from support import make

from baselines import MPC, PerfectForesight, RuleBased, compare, pretrained
from baselines.agents.building import build_agents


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


@pytest.mark.parametrize("name", ["rule", "mpc", "sddp", "markov-sddp", "hybrid-mpc", "ppo", "imitation"])
def test_no_agent_fails_on_a_day_unlike_any_other(name):
    env = make("winter")
    shape = (3, 96)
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


@pytest.mark.slow
@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_the_rivals_are_worth_beating(season):
    env = make(season)
    agents = build_agents(["rule", "timer", "mpc", "scenario-mpc", "hybrid-mpc"], env)
    gap = compare(env, agents, 20, workers=1).summary["gap"]
    assert gap["timer"] < gap["rule"] / 2
    assert gap["scenario-mpc"] < gap["mpc"] and gap["hybrid-mpc"] < 0.7 * gap["mpc"]
