import pytest
from support import make

from baselines import MPC, HybridMPC, PerfectForesight, ScenarioMPC, compare, pretrained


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


@pytest.mark.parametrize("kind", [MPC, ScenarioMPC])
def test_the_last_steps_basis_saves_pivots_and_leaves_the_optimum_alone(kind):
    agent = kind(make("winter"))
    now = agent.read(make("winter").reset(seed=0)[0][None])
    before = agent._build_lp(60, 0)
    cold = agent._build_lp(61, 0)
    warm = agent._build_lp(61, 0)
    before.solve(agent._inputs(now._replace(t=60))[0])
    warm.start_from(before)
    for lp in (cold, warm):
        lp.solve(agent._inputs(now._replace(t=61))[0])
    assert warm.objective == pytest.approx(cold.objective, abs=1e-8)
    cold_pivots = cold._lp._highs.getInfo().simplex_iteration_count
    warm_pivots = warm._lp._highs.getInfo().simplex_iteration_count
    assert warm_pivots < cold_pivots / 2
