import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker, env_util
from support import house, make, random_actions, rollout

from microgrid_gym import assessment_days, decode_observation
from microgrid_gym.layout import Layout
from microgrid_gym.model.days import select_days
from microgrid_gym.model.devices import OPTIONAL_DEVICES, Device
from microgrid_gym.model.devices.base import Field

IDLE = np.zeros(3, np.float32)
DAY = {"load_kw": np.full(96, 0.2), "hot_water_kwh": np.zeros(96)}


@pytest.mark.parametrize(
    "build",
    [
        lambda: make("winter"),
        lambda: make("spring", household="family"),
        lambda: make("summer", pv_sigma=0.5, random_start=True),
        lambda: house(days=2, step_minutes=60, battery=False),
    ],
)
def test_both_checkers_pass_without_a_warning(build):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(build().unwrapped)
        env_checker.check_env(build())


def test_importing_loads_nothing_heavy():
    heavy = {"highspy", "torch", "pandas", "pvlib", "matplotlib", "pydantic"}
    code = f"import sys, microgrid_gym; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(clone):
    env, decide = make(pv_sigma=0.3, render_mode="rgb_array"), random_actions(0)
    env.reset(seed=1)
    for _ in range(40):
        env.step(decide(None))
    env.render()
    twin = clone(env)
    for _ in range(56):
        action = decide(None)
        np.testing.assert_equal(env.step(action), twin.step(action))
    np.testing.assert_equal(env.reset(), twin.reset())


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gymnasiums_vector_wrappers_match_single_environments(mode):
    envs = gym.make_vec("Microgrid-Winter-v0", 2, vectorization_mode=mode)
    envs.reset(seed=5)
    total = sum(envs.step(np.zeros((2, 3), np.float32))[1] for _ in range(96))
    envs.close()
    assert total == pytest.approx(
        [rollout(make("winter"), lambda _: IDLE, seed=seed)[1]["reward"].sum() for seed in (5, 6)]
    )


def test_make_vec_env_ends_an_episode_at_step_96():
    envs = env_util.make_vec_env("Microgrid-Summer-v0", 2)
    envs.reset()
    assert [envs.step(np.zeros((2, 3)))[2].all() for _ in range(96)] == [False] * 95 + [True]


@pytest.mark.parametrize("t", [0, 1, 50, 95])
def test_no_observation_depends_on_later_demand(t):
    env = make(pv_sigma=0.2)
    day = select_days(assessment_days(env.unwrapped.problem, 1), 0)
    other = {
        name: values + (np.arange(96) >= t) if np.ndim(values) else values for name, values in day.items()
    }
    first, second = (rollout(env, random_actions(0), options={"scenario": each})[0] for each in (day, other))
    np.testing.assert_array_equal(first[: t + 1], second[: t + 1])
    assert not np.array_equal(first[t + 1], second[t + 1])


def test_the_observation_holds_what_its_fields_say():
    env = make("winter")
    observations, steps = rollout(env, random_actions(0), seed=3)
    fields, problem = decode_observation(observations), env.unwrapped.problem
    for name in (
        "battery_kwh",
        "tank_kwh",
        "wall_c",
        "indoor_c",
        "last_load_kw",
        "last_pv_kw",
        "last_hot_water_kwh",
    ):
        np.testing.assert_allclose(fields[name][1:], steps[name.removeprefix("last_")], atol=1e-5)
    np.testing.assert_allclose(fields["pv_forecast_kw"][:96], problem.weather.pv_kw, atol=1e-6)
    assert fields["price_eur_per_kwh"][[27, 28, 91, 92]] == pytest.approx([0.1252, 0.1593, 0.1593, 0.1252])
    assert fields["threshold_c"][[23, 24, 87, 88]].tolist() == [15, 19, 19, 15]


def test_observations_stay_in_the_box_on_an_extreme_day():
    env, day = (
        make(random_start=True),
        dict.fromkeys(("load_kw", "hot_water_kwh", "pv_kw"), np.full(96, 500.0)),
    )
    observations, _ = rollout(env, lambda _: np.ones(3), seed=0, options={"scenario": day})
    assert all(each in env.observation_space for each in observations)


def test_an_action_outside_the_box_is_clipped():
    wild, tame = (rollout(make(), lambda _, a=a: a, seed=0)[1] for a in ([7, np.inf, -3], [1, 1, -1]))
    np.testing.assert_equal(wild, tame)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda env: env.step(np.array([0, np.nan, 0])), "tank.*NaN"),
        (lambda env: env.step(np.zeros(2)), "shape"),
        (lambda env: env.step(np.zeros((1, 3))), "shape"),
        (lambda env: env.step("abc"), "real numbers"),
        (lambda env: env.reset(seed=9, options={"senario": DAY}), "senario"),
        (
            lambda env: env.reset(seed=9, options={"scenario": DAY | {"load_kw": np.ones(95)}}),
            "load_kw.*length",
        ),
        (lambda env: env.reset(options={"scenario": DAY | {"pv_kw": np.full(96, np.nan)}}), "pv_kw.*NaN"),
        (
            lambda env: env.reset(options={"scenario": DAY | {"hot_water_kwh": -np.ones(96)}}),
            "hot_water_kwh.*negative",
        ),
        (lambda env: env.reset(options={"scenario": {"load_kw": np.ones(96)}}), "hot_water_kwh"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(fault, cause):
    env = make()
    env.reset(seed=0)
    env.step(IDLE)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=cause):
        fault(env)
    np.testing.assert_equal((env.step(IDLE), env.reset()), (twin.step(IDLE), twin.reset()))


@pytest.mark.parametrize(
    "setting",
    [{"household": "couple"}, {"pv_sigma": -1}, {"pv_sigma": np.nan}, {"random_start": "no"}, {"colour": 1}],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises((TypeError, ValueError), match=next(iter(setting))):
        make(**setting)


def test_steps_outside_an_episode_are_refused():
    env = make()
    with pytest.raises(ResetNeeded, match="before step"):
        env.step(IDLE)
    rollout(env, lambda _: IDLE)
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(IDLE)


def test_a_random_start_spans_its_range_and_keeps_the_nominal_final_cost():
    env = make("winter", random_start=True)
    starts = decode_observation([env.reset(seed=seed)[0] for seed in range(300)])
    for name, ends in {"battery_kwh": (0.5, 3), "tank_kwh": (0, 6.28), "wall_c": (17.6, 19.6)}.items():
        assert (starts[name].min(), starts[name].max()) == pytest.approx(ends, abs=0.1)
    steps = rollout(env, lambda _: IDLE, seed=1)[1]
    ends = np.array([steps[name][-1] for name in ("battery_kwh", "tank_kwh", "wall_c", "indoor_c")])
    lacking_kwh = ([0.5, 3, 18.6, 18.6] - ends).clip(0) @ [1, 1, 24.69, 0.82]
    assert steps["final"].sum() == pytest.approx(0.25 * lacking_kwh, rel=1e-3)


def test_rendering_shows_the_day_so_far():
    text, picture = make(render_mode="ansi"), make(render_mode="rgb_array")
    for env in (text, picture):
        env.reset(seed=0)
    empty = picture.render()
    for env in (text, picture) * 5:
        env.step(np.ones(3))
    assert text.render().startswith("01:15") and "\n" not in text.render()
    assert empty.shape == (640, 800, 3) and empty.dtype == np.uint8 and (picture.render() != empty).any()


def test_a_new_device_with_as_many_fields_is_not_taken_for_a_car(monkeypatch):
    class Pool(Device):
        fields = tuple(Field(f"pool_{i}_c", 0, 1, 0, 1) for i in range(3))

    env, without_car = house(ev={}), make()
    observation = env.reset(seed=0)[0]
    assert decode_observation(observation)["ev_kwh"] == 20
    monkeypatch.setitem(OPTIONAL_DEVICES, "pool", Pool)
    with pytest.raises(ValueError, match="pass its environment"):
        decode_observation(observation)
    for source in (env, env.unwrapped.problem, Layout(env.unwrapped.problem)):
        assert decode_observation(observation, source)["ev_kwh"] == 20
    with pytest.raises(ValueError, match="has 12 fields"):
        decode_observation(observation, without_car)
