import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from support import home

from microgrid_gym import ForecastObservation, decode_observation

RECORDED = "Microgrid-Recorded-v0"


def test_episodes_know_nothing_of_the_assessed_days():
    def change(series):
        for values in series.values():
            values[24 * 8 :] += 5

    seen = []
    for each in (lambda series: None, change):
        env = ForecastObservation(gym.make(RECORDED, config=home(change=each), days=2), 30)
        rows = [env.observation_space.high]
        for seed in range(20):
            rows += [env.reset(seed=seed)[0], *(env.step(np.zeros(3))[0] for _ in range(48))]
        seen.append(np.array(rows))
    assert np.array_equal(*seen) and len({row.tobytes() for row in seen[0][1::49]}) > 4


def test_the_observation_shows_tomorrows_prices_from_one_oclock():
    env = ForecastObservation(gym.make(RECORDED, config=home()), 24)
    prices = 0.15 + pd.read_csv("p.csv").iloc[48:, 1].to_numpy()
    seen = [env.reset(options={"date": "2024-05-03"})[0], *(env.step(np.zeros(3))[0] for _ in range(13))]
    assert 0.25 * seen[13][12:36] == pytest.approx(prices[13:37], abs=1e-6)
    assert 0.25 * seen[12][12:24] == pytest.approx(prices[12:24], abs=1e-6)
    assert 0.25 * seen[12][24:36] != pytest.approx(prices[24:36], abs=1e-3)
    assert decode_observation(seen[13][:12])["time_h"] == pytest.approx(13)


def test_the_synthetic_year_passes_both_checkers():
    env = gym.make(RECORDED)
    check_env(env.unwrapped)
    sb3_check_env(env)
    assert "synthetic" in str(env.unwrapped.problem)
