"""A vector environment with a different house in each row."""

import copy
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import random_house

from microgrid_gym import (
    DiscreteActions,
    ForecastObservation,
    House,
    SelfConsumptionActions,
    SteadyRewards,
    decode_observation,
)
from microgrid_gym.model import series

HOUSE = "Microgrid-v0"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_rows(seed, rows=5):
    """Houses that differ in every way that rows may. Some rows share one."""
    rng = np.random.default_rng(seed)
    houses = []
    for row in range(rows):
        keys = random_house(100 * seed + row)
        car = {"discharge": bool(rng.integers(2)), "sell": bool(rng.integers(2)), "leaves_hour": 5 + row}
        keys["ev"] = car if seed % 2 else None
        keys["random_start"] = bool(rng.integers(2))
        keys["comfort"] = {"ceiling_c": 21 if rng.integers(2) else None}
        keys["envelope"] = {"r_v_k_per_w": rng.uniform(0.005, 0.03), "c_i_j_per_k": rng.uniform(1e6, 5e6)}
        keys["penalties"] = {"final_eur_per_kwh": rng.uniform(0, 0.4)}
        keys["tariff"] |= {"standing_eur_per_day": float(rng.choice([0, 1]))}
        houses.append(keys)
    return [*houses, houses[1]]


def assert_rows_play_as_alone(envs, singles, first_observations, tolerance=1e-9):
    observations = first_observations
    envs.action_space.seed(0)
    for _ in range(24):
        assert observations in envs.observation_space
        actions = envs.action_space.sample()
        observations, rewards, _, _, info = envs.step(actions)
        for row, single in enumerate(singles):
            observation, reward, _, _, own_info = single.step(actions[row])
            np.testing.assert_allclose(observations[row], observation, atol=1e-6)
            assert rewards[row] == pytest.approx(reward, abs=tolerance)
            for key in envs.unwrapped.layout.info_keys:
                assert info[key][row] == pytest.approx(own_info.get(key, 0.0), abs=tolerance), key


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("wrapper", [None, SteadyRewards, SelfConsumptionActions, ForecastObservation])
def test_each_row_plays_as_its_house_does_alone(seed, wrapper):
    houses = random_rows(seed)
    wrap = wrapper or (lambda env: env)
    envs = wrap(gym.make_vec(HOUSE, len(houses), config=houses))
    singles = [wrap(gym.make(HOUSE, config=keys)) for keys in houses]
    observations, _ = envs.reset(seed=list(range(len(houses))))
    first = [single.reset(seed=row)[0] for row, single in enumerate(singles)]
    np.testing.assert_allclose(observations, first, atol=1e-6)
    assert_rows_play_as_alone(envs, singles, observations, tolerance=1e-5 if wrapper else 1e-9)


def test_tables_that_are_too_large_to_spread_give_the_same(monkeypatch):
    monkeypatch.setattr(series, "_MOST_VALUES_BY_HOUSE", 0)
    test_each_row_plays_as_its_house_does_alone(1, None)


@pytest.mark.parametrize("seed", range(4))
def test_days_from_one_seed_keep_each_rows_timing(seed):
    """Replaying what a row met, in its house alone, must show the same observations."""
    houses = [keys | {"random_start": False} for keys in random_rows(seed)]
    envs = gym.make_vec(HOUSE, len(houses), config=houses)
    first, _ = envs.reset(seed=seed)
    twin = copy.deepcopy(envs)
    infos = [twin.step(np.zeros(envs.action_space.shape))[4] for _ in range(24)]
    singles = [gym.make(HOUSE, config=keys) for keys in houses]
    for row, single in enumerate(singles):
        day = {key: [info[key][row] for info in infos] for key in ("load_kw", "hot_water_kwh", "pv_kw")}
        day["previous_load_kw"] = decode_observation(first, envs)["last_load_kw"][row]
        np.testing.assert_allclose(first[row], single.reset(options={"scenario": day})[0], atol=1e-6)
    assert_rows_play_as_alone(envs, singles, first)


def test_each_row_draws_from_its_own_households_chain():
    houses = [{"household": "family"}, {"household": "single", "tank": False}, {"pv": {"sigma": 0.5}}]
    copies = 4000
    envs = gym.make_vec(HOUSE, 3 * copies, config=houses * copies)
    previous_kw = decode_observation(envs.reset(seed=0)[0])["last_load_kw"]
    infos = [envs.step(np.zeros((3 * copies, 3)))[4] for _ in range(96)]
    for place, problem in enumerate(envs.unwrapped.problems[:3]):
        chain = problem.demand
        shares = chain.regime_shares(problem.hours)[1:]
        loads_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[problem.hours]
        draws_kwh = (chain.draw_probability @ chain.draw_kwh)[problem.hours]
        drawn = {key: np.array([info[key][place::3] for info in infos]) for key in infos[0]}
        assert drawn["load_kw"].mean(axis=1).sum() == pytest.approx((shares * loads_kw).sum(), rel=0.02)
        assert drawn["hot_water_kwh"].mean(axis=1).sum() == pytest.approx(
            (shares * draws_kwh).sum(), rel=0.06
        )
        assert previous_kw[place::3].mean() == pytest.approx(chain.mean_start_load_kw, rel=0.1)
        assert drawn["pv_kw"][48].std() == pytest.approx(problem.pv_deviation_kw[48], rel=0.1, abs=1e-9)


def test_each_row_has_its_own_start_its_own_default_load_and_its_own_bounds():
    houses = [{"ev": {}}, {"household": "family", "random_start": True, "ev": {"discharge": True}}]
    houses[1]["tariff"] = {"price_eur_per_kwh": 0.2, "export_eur_per_kwh": 3}
    envs = gym.make_vec(HOUSE, 4, config=houses * 2)
    day = {"load_kw": np.ones((4, 96)), "hot_water_kwh": np.zeros((4, 96))}
    observations, info = envs.reset(seed=0, options={"scenario": day})
    assert info["tank_kwh"][0] == info["tank_kwh"][2] == 3
    assert len({3, *info["tank_kwh"][1::2]}) == 3
    means_kw = [problem.demand.mean_start_load_kw for problem in envs.unwrapped.problems]
    assert decode_observation(observations, envs)["last_load_kw"] == pytest.approx(means_kw)

    forecasting = ForecastObservation(envs, 2, export_prices=True)
    assert forecasting.reset()[0] in forecasting.observation_space
    assert DiscreteActions(envs).table[:, -1].min() == -1


def test_files_houses_and_problems_mix_and_the_environment_travels():
    Path("flat.toml").write_text("format_version = 1\nbattery = { power_kw = 1 }")
    houses = ["flat.toml", House(battery={"capacity_kwh": 12, "power_kw": 2})]
    envs = gym.make_vec("Microgrid-Winter-v0", 2, config=houses)
    envs.reset(seed=0)
    rebuilt = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    rebuilt.reset(seed=0)
    for twin in (pickle.loads(pickle.dumps(envs)), rebuilt):
        assert twin.step(np.ones((2, 3)))[4]["battery_kw"].tolist() == [1, 2]
    of_problems = DiscreteActions(gym.make_vec(HOUSE, 2, config=envs.unwrapped.problems), battery=(1,))
    of_problems.reset()
    assert of_problems.step([6, 6])[4]["battery_kw"].tolist() == [1, 2]
    with pytest.raises(AttributeError, match="different houses"):
        _ = envs.unwrapped.problem


@pytest.mark.parametrize(
    ("houses", "message"),
    [
        ([{}, {}, {"ev": {}}], "row 2 and row 0 .* devices differ: battery, tank, heater, ev against"),
        ([{}, {"step_minutes": 60}, {}], "row 1 .* 24 steps of 60 minutes against 96 steps of 15"),
        ([{}, {}, {"step_minutes": 30, "days": 2}], "96 steps of 30 minutes against 96 steps of 15"),
        ([{}, {}], "it has 2, and num_envs is 3"),
        ([{}, {"battery": {"capacity_kwh": -1}}, {}], "row 1: battery.capacity_kwh must be"),
    ],
)
def test_rows_that_cannot_share_a_space_are_refused(houses, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(HOUSE, 3, config=houses)


@pytest.mark.parametrize(
    ("env_id", "mode"), [(HOUSE, "sync"), ("Microgrid-Recorded-v0", None), ("Microgrid-District-v0", None)]
)
def test_other_forms_refuse_a_list(env_id, mode):
    with pytest.raises(TypeError, match="config is a list"):
        gym.make_vec(env_id, 2, mode, config=[{}, {}])


def test_rows_whose_clocks_differ_are_refused():
    day = gym.make(HOUSE, config={}).unwrapped.problem
    with pytest.raises(ValueError, match="clocks differ: from 12 h against from 0 h"):
        gym.make_vec(HOUSE, 2, config=[day.at_steps(slice(0, 48)), day.at_steps(slice(48, 96))])
