import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import jax
import numpy as np
import pytest
import supersuit
from districts import DISTRICT, random_district, write_district
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import random_house

import microgrid_gym.jax
from microgrid_gym import MicrogridEnv
from microgrid_gym.config import build_problem
from microgrid_gym.district import District, DistrictEnv, parallel_env
from microgrid_gym.model.devices import Grid

pytestmark = pytest.mark.filterwarnings("ignore:the car starts", "ignore:energy costs")


def test_both_ecosystems_checkers_pass_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(parallel_env("winter", 5), 200)
        parallel_seed_test(lambda: parallel_env("summer", 3, "own"))
        check_env(gym.make(DISTRICT, houses=5).unwrapped)


@pytest.mark.parametrize("seed", range(12))
def test_a_district_of_one_is_that_house(seed):
    keys = random_house(seed) | {"random_start": seed % 2 == 0}
    if keys["ev"]:
        keys["ev"] |= {"sell": seed % 3 == 0}
    problem = build_problem(keys)
    alone = MicrogridEnv(problem)
    district = DistrictEnv(District("one", (replace(problem, grid=Grid()),), (0,), problem.grid))
    size, rng = len(problem.layout.fields), np.random.default_rng(seed)
    for reset_seed in (seed, None):
        ours, theirs = district.reset(seed=reset_seed), alone.reset(seed=reset_seed)
        for _ in range(problem.steps + 1):
            assert ours[0][:size] == pytest.approx(theirs[0], abs=1e-6)
            assert ours[1:-1] == pytest.approx(theirs[1:-1]) and ours[-1] == pytest.approx(
                theirs[-1], abs=1e-9
            )
            if len(ours) == 2 or not ours[2]:
                action = rng.uniform(-1, 1, alone.action_space.shape)
                ours, theirs = district.step(action), alone.step(action)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("reward", ["shared", "own"])
def test_each_house_plays_as_alone_and_the_bill_is_on_the_sum(seed, reward):
    district, rng = replace(random_district(seed), grid=Grid(3.0)), np.random.default_rng(seed)
    district = replace(district, kinds=tuple(replace(each, random_start=False) for each in district.kinds))
    env, shape = parallel_env(district, reward=reward), (district.houses, district.steps)
    day = {name: rng.random(shape) for name in ("load_kw", "hot_water_kwh", "pv_kw")}
    seen, infos = env.reset(options={"scenario": day})
    houses = [MicrogridEnv(district.kinds[kind]) for kind in district.kind_of]
    for i, house in enumerate(houses):
        _, info = house.reset(options={"scenario": {name: values[i] for name, values in day.items()}})
        assert info.items() <= infos[f"house_{i}"].items()
    for t in range(district.steps):
        actions = {name: rng.uniform(-1, 1, env.action_space(name).shape) for name in env.agents}
        seen, rewards, _, _, infos = env.step(actions)
        flow_kw, own_eur = 0, []
        for house, name in zip(houses, env.possible_agents, strict=True):
            observation, alone, _, _, info = house.step(actions[name][: house.action_space.shape[0]])
            assert seen[name] in env.observation_space(name)
            assert seen[name][: len(observation)] == pytest.approx(observation, abs=1e-6)
            own_eur.append(-alone - info.pop("bill"))
            assert {key: infos[name][key] for key in info} == pytest.approx(info, abs=1e-9)
            flow_kw += info["grid_kw"]
        prices = district.connection.price_eur_per_kwh[t], district.connection.export_eur_per_kwh[t]
        bill = prices[int(flow_kw < 0)] * flow_kw + max(flow_kw - 3, 0)
        assert -sum(rewards.values()) == pytest.approx(bill + sum(own_eur))
        part = bill * infos["house_1"]["grid_kw"] / flow_kw + own_eur[1]
        assert -rewards["house_1"] == pytest.approx(part if reward == "own" else (bill + sum(own_eur)) / 5)
        assert 2 * seen["house_0"][env.field_names.index("district_grid_kw")] == pytest.approx(
            flow_kw / 5, abs=1e-5
        )
    assert not env.agents and env.state() in env.state_space


@pytest.mark.parametrize("seed", range(6))
def test_only_panels_are_curtailed(seed):
    env = parallel_env(replace(random_district(seed), grid=Grid(export_limit_kw=0.2)))
    env.reset(seed=seed)
    while env.agents:
        infos = env.step({name: env.action_space(name).sample() - 0.5 for name in env.agents})[4].values()
        assert sum(info["grid_kw"] for info in infos) > -0.2 - 1e-9
        assert all(info["curtailed_kw"] <= info["pv_kw"] + 1e-9 for info in infos)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_matches_single_environments(mode):
    district = random_district(3)
    native = gym.make_vec(DISTRICT, 3, season=district, autoreset_mode=mode)
    plain = gym.make_vec(DISTRICT, 3, "sync", season=district, vector_kwargs={"autoreset_mode": mode})
    assert np.array_equal(native.reset(seed=[4, 5, 6])[0], plain.reset(seed=[4, 5, 6])[0])
    for _ in range(2 * district.steps + 3):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), plain.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(own, other, atol=1e-6)


@pytest.mark.parametrize("seed", [1, 4])
def test_jax_plays_a_day_as_gymnasium_does(seed, quick_compiling):
    district = random_district(seed)
    district = replace(district, kinds=tuple(replace(each, random_start=False) for each in district.kinds))
    env, _ = microgrid_gym.jax.make(DISTRICT, season=district)
    keys = jax.random.split(jax.random.key(seed), district.steps + 1)
    actions = np.random.default_rng(0).uniform(-1, 1, (district.steps, env.num_actions))
    _, state = env.reset(keys[0])
    previous_kw = state.exogenous.seen.load_kw
    played = []
    measured = []
    for key, action in zip(keys[1:], actions, strict=True):
        count = env.numbers_to_advance
        uniform = jax.random.uniform(key, (count + env.numbers_to_begin,))[:count].reshape(
            district.houses, -1
        )
        measured.append(jax.jit(env.days.advance)(state.exogenous, uniform)[0]._asdict())
        _, state, reward, terminated, _, info = env.step(key, state, action)
        played.append((info.pop("final_observation"), reward, terminated, info))
    day = {name: np.array([each[name] for each in measured]).T for name in measured[0]}
    plain = DistrictEnv(district)
    plain.reset(options={"scenario": day | {"previous_load_kw": np.array(previous_kw)}})
    for action, (observation, reward, terminated, info) in zip(actions, played, strict=True):
        theirs = plain.step(action)
        np.testing.assert_allclose(observation, theirs[0], atol=2e-4)
        assert (float(reward), bool(terminated)) == pytest.approx(theirs[1:3], abs=2e-4)
        assert jax.tree.map(float, info) == pytest.approx(theirs[4], abs=2e-4)
    assert len({each.tobytes() for each in day["load_kw"]}) == district.houses


@pytest.mark.parametrize(("seed", "reward"), [(2, "own"), (5, "shared")])
def test_jax_with_a_row_a_house_has_pettingzoos_numbers(seed, reward, quick_compiling):
    district = random_district(seed)
    district = replace(district, kinds=tuple(replace(kind, random_start=False) for kind in district.kinds))
    env, params = microgrid_gym.jax.make(DISTRICT, season=district, per_house=True, reward=reward)
    keys = jax.random.split(jax.random.key(seed), district.steps + 1)
    actions = np.random.default_rng(0).uniform(-1, 1, (district.steps, *env.action_space(params).shape))
    first, state = env.reset(keys[0], params)
    previous_kw = np.array(state.exogenous.seen.load_kw)

    def step(state, given):
        _, state, rewards, terminated, _, info = env.step(given[0], state, given[1], params)
        return state, (rewards, terminated, info)

    rewards, terminated, infos = jax.tree.map(np.array, jax.lax.scan(step, state, (keys[1:], actions))[1])
    plain = parallel_env(district, reward=reward)
    day = {name: infos[name].T for name in ("load_kw", "hot_water_kwh", "pv_kw")}
    theirs, _ = plain.reset(options={"scenario": day | {"previous_load_kw": previous_kw}})
    np.testing.assert_allclose(first, list(theirs.values()), atol=2e-4)
    for t, action in enumerate(actions):
        seen, paid, ended, _, told = plain.step(dict(zip(plain.possible_agents, action, strict=True)))
        np.testing.assert_allclose(infos["final_observation"][t], list(seen.values()), atol=2e-4)
        np.testing.assert_allclose(rewards[t], list(paid.values()), atol=2e-4)
        assert terminated[t] == ended["house_0"]
        for key in told["house_0"]:
            np.testing.assert_allclose(infos[key][t], [own[key] for own in told.values()], atol=2e-4)
    np.testing.assert_array_equal(
        env.observation_space(params).high[-1], plain.observation_space("house_0").high
    )
    assert env.field_names == plain.field_names
    assert (np.ptp(rewards, axis=1).max() > 0) == (reward == "own")


@pytest.mark.parametrize(
    ("env_id", "keywords", "words"),
    [
        (DISTRICT, {"reward": "own"}, "needs per_house=True"),
        (DISTRICT, {"per_house": True, "reward": "mine"}, "reward"),
        ("Microgrid-Summer-v0", {"per_house": True}, "per_house is for"),
    ],
)
def test_jax_refuses_rows_that_it_cannot_give(env_id, keywords, words):
    with pytest.raises(ValueError, match=words):
        microgrid_gym.jax.make(env_id, **keywords)


def test_supersuits_copies_meet_different_days():
    env = parallel_env("winter", 4)
    env.reset(seed=0)
    copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 3)
    copies.reset()
    loads = np.array([copies.step(np.zeros((12, 3), np.float32))[0][:, 5] for _ in range(50)])
    assert len({each.tobytes() for each in loads.T}) == 12


def test_the_observation_does_not_grow_and_tells_the_kinds_apart():
    small, large = (parallel_env("summer", houses).reset(seed=0)[0] for houses in (4, 400))
    assert small["house_0"].shape == large["house_399"].shape
    assert len({each[12:20].tobytes() for each in large.values()}) == 4


def test_a_district_file_takes_any_houses():
    path = write_district(
        'grid.import_limit_kw = 9\nweather = { season = "winter" }\ntariff.price_eur_per_kwh = 0.2',
        flat=("battery = false\npv = false", 2),
        villa=("ev = {}\nbattery = { wear_eur_per_kwh = 0.02 }", 3),
    )
    env = pickle.loads(pickle.dumps(gym.make(DISTRICT, config=path)))
    district = env.unwrapped.problem
    assert env.action_space.shape == (20,) and district.kind_of == (0, 0, 1, 1, 1)
    assert district.grid.import_limit_kw == 9 and district.kinds[1].weather.outdoor_c.mean() < 4
    env.reset(seed=0)
    assert env.step(np.ones(20))[4]["ev_kw"] == pytest.approx(7.4 * 3 / 5)
    with pytest.warns(UserWarning, match=r"own \[tariff\]"):
        gym.make(DISTRICT, config=write_district(a=("tariff = { price_eur_per_kwh = 0.2 }", 1)))


@pytest.mark.parametrize(
    ("houses", "cause"),
    [
        ({"a": ("", 1), "b": ("step_minutes = 60", 1)}, "same step_minutes and days"),
        ({"a": ("", 6000), "b": ("", 4001)}, "at most 10,000 houses"),
        ({"a": ("", 0)}, r"houses\[0\].count must be"),
        ({}, "houses is missing"),
    ],
)
def test_a_bad_district_file_is_refused(houses, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(DISTRICT, config=write_district(**houses))


def test_bad_actions_name_the_house():
    env = parallel_env("winter", 2)
    env.reset(seed=0)
    for action, cause in (([0, np.nan, 0], "house_1.*tank.*NaN"), ([0, 0], "house_1.*shape")):
        with pytest.raises(ValueError, match=cause):
            env.step({"house_0": [0, 0, 0], "house_1": action})
    with pytest.raises(ValueError, match="house_1"):
        env.step({"house_0": [0, 0, 0]})
    with pytest.raises(ValueError, match="10,000"):
        parallel_env("winter", 10_001)


def test_a_house_file_is_found_beside_its_district_file(monkeypatch):
    Path("street").mkdir()
    write_district(a=("battery.start_kwh = 1", 1))
    with monkeypatch.context() as inside:
        inside.chdir("street")
        write_district(a=("battery.start_kwh = 2", 2))
    env = gym.make(DISTRICT, config="street/district.toml")
    assert microgrid_gym.decode_observation(env.reset()[0], env)["battery_kwh"].tolist() == [2, 2]


@pytest.mark.parametrize(
    "name", ["DiscreteActions", "SteadyRewards", "SelfConsumptionActions", "ForecastObservation"]
)
def test_a_houses_wrapper_says_that_it_is_not_for_a_district(name):
    with pytest.raises(TypeError, match="not for a district"):
        getattr(microgrid_gym, name)(gym.make(DISTRICT), *[4] * (name == "ForecastObservation"))


def test_the_observation_is_blind_to_the_rest_of_the_day():
    district, seen = random_district(2), []
    for later in (1.0, 3.0):
        values = np.tile(np.where(np.arange(district.steps) > 5, later, 1.0), (district.houses, 1))
        day = {"load_kw": values, "pv_kw": values, "hot_water_kwh": np.roll(values, -1, axis=1)}
        env = DistrictEnv(district)
        env.reset(seed=0, options={"scenario": day})
        seen.append([env.step(np.zeros(env.action_space.shape))[0] for _ in range(7)])
    assert np.array_equal(seen[0][:5], seen[1][:5]) and not np.array_equal(*seen)


def test_every_plain_reset_gives_every_key():
    env = parallel_env("winter", 2)
    for _ in range(2):
        assert tuple(env.reset()[1]["house_1"]) == env.problem.layout.info_keys
        while env.agents:
            env.step(dict.fromkeys(env.agents, np.zeros(3)))


def test_supersuit_shows_the_last_steps_costs():
    envs = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("winter", 2, "own"))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((2, 3), np.float32)) for _ in range(96)]
    told_eur = sum(
        infos[0][key] for *_, infos in steps for key in ("bill", "discomfort", "shortage", "final")
    )
    assert told_eur == pytest.approx(-sum(float(rewards[0]) for _, rewards, *_ in steps), rel=1e-5)
    assert steps[-1][-1][0]["final"] > 0
