import numpy as np
import pytest
from support import make, rollout

from baselines import RuleBased


def test_the_rule_does_what_the_paper_says():
    env = make("spring")
    steps = rollout(env, RuleBased(env).act, seed=2)[1]
    problem = env.unwrapped.problem
    heating = False
    for t in range(1, 96):
        indoor_c = steps["indoor_c"][t - 1]
        threshold_c = problem.threshold_c[t]
        heating = indoor_c < threshold_c or (heating and indoor_c <= threshold_c + 0.5)
        assert steps["heater_kw"][t] == 6 * heating
        assert steps["tank_kw"][t] == pytest.approx(
            np.clip((3 - steps["tank_kwh"][t - 1]) / 0.25 / 0.97, 0, 2), abs=1e-5
        )
        surplus_kw = (
            steps["pv_kw"][t - 1] - steps["load_kw"][t - 1] - steps["tank_kw"][t] - steps["heater_kw"][t]
        )
        if 0.7 < steps["battery_kwh"][t - 1] < 2.8:
            assert steps["battery_kw"][t] == pytest.approx(np.clip(surplus_kw, -0.6, 0.6), abs=1e-5)
