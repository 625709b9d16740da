import pytest
from support import make, rollout

from baselines import PerfectForesight
from microgrid_gym import assessment_days
from microgrid_gym.model.days import select_days


@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_replaying_the_oracles_plan_gives_its_objective(season):
    env = make(season, household="family", pv_sigma=0.3, random_start=True)
    oracle = PerfectForesight(env)
    days = assessment_days(env.unwrapped.problem, 20)
    for i in range(20):
        oracle.foresee(day := select_days(days, i))
        steps = rollout(env, oracle.act, seed=i, options={"scenario": day})[1]
        assert -steps["reward"].sum() == pytest.approx(oracle.objective, abs=2e-5)
    with pytest.raises(RuntimeError, match="foresee"):
        oracle.act(env.reset()[0])
