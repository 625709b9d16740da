import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import EVERY_DEVICE, home, random_house, rollout

from microgrid_gym import optimisation_days
from microgrid_gym.jax import make

SUMMER, HOUSE, RECORDED = "Microgrid-Summer-v0", "Microgrid-v0", "Microgrid-Recorded-v0"
CHANCE = ("load_kw", "hot_water_kwh", "pv_kw")
pytestmark = pytest.mark.usefixtures("quick_compiling")


def play(env, key, actions, params=None):
    """The first observation and state, and what each step returned."""

    def step(state, inputs):
        result = env.step(inputs[0], state, inputs[1], params)
        return result[1], result

    keys = jax.random.split(key, len(actions) + 1)
    observation, state = env.reset(keys[0], params)
    return observation, state, jax.lax.scan(step, state, (keys[1:], actions))[1]


def some_actions(env, seed, most=1.2):
    return np.random.default_rng(seed).uniform(-most, most, (env.days.episode_steps, env.num_actions))


def assert_same_episode(played, twin, actions, tolerance, **reset):
    first, _, (_, _, rewards, terminated, truncated, info) = played
    remaining = iter(actions)
    observations, infos = rollout(twin, lambda _: next(remaining), **reset)
    seen = np.vstack([first, info.pop("final_observation")])
    np.testing.assert_allclose(seen, observations, atol=max(tolerance, 1e-6), rtol=1e-6)
    np.testing.assert_allclose(rewards, infos.pop("reward"), atol=tolerance)
    assert set(info) == set(infos)
    for name, values in infos.items():
        np.testing.assert_allclose(info[name], values, atol=tolerance, err_msg=name)
    assert np.flatnonzero(terminated).tolist() == [len(actions) - 1] and not truncated.any()


def assert_same_day(env_id, seed, tolerance, **keywords):
    env, twin = make(env_id, **keywords)[0], gym.make(env_id, **keywords)
    actions = some_actions(env, seed)
    played = play(env, jax.random.key(seed), actions)
    day = {name: played[2][-1][name] for name in CHANCE}
    day["previous_load_kw"] = played[1].exogenous.seen.load_kw
    assert_same_episode(played, twin, actions, tolerance, options={"scenario": day})
    np.testing.assert_array_equal(env.observation_space().high, twin.observation_space.high)
    assert env.action_space().shape == twin.action_space.shape


@pytest.mark.parametrize("seed", range(12))
def test_a_random_house_plays_a_day_as_gymnasium_does(seed):
    with jax.enable_x64():
        assert_same_day(HOUSE, seed, 1e-9, config=random_house(seed) | {"days": 1 + seed % 2})


@pytest.mark.parametrize("season", ["Winter", "Spring", "Summer"])
def test_float32_stays_close(season):
    assert_same_day(f"Microgrid-{season}-v0", 0, 3e-4, pv_sigma=0.2, final_key="last")


@pytest.mark.parametrize("measure_first", [True, False])
def test_recorded_days_play_as_gymnasium_does(measure_first):
    devices = {name: EVERY_DEVICE[name] for name in ("battery", "tank", "ev", "grid")}
    keywords = {"config": home(heater={}, measure_first=measure_first, **devices), "days": 2}
    with jax.enable_x64():
        env, actions = make(RECORDED, **keywords)[0], np.random.default_rng(0).uniform(-1, 1, (48, 4))
        played = play(env, jax.random.key(1), actions)
        date = np.datetime64("2024-05-01") + int(played[1].exogenous.step) // 24
        assert_same_episode(played, gym.make(RECORDED, **keywords), actions, 1e-9, options={"date": date})


def test_recorded_episodes_start_on_every_learning_day_and_reach_no_later_one():
    env = make(RECORDED, config=home(), days=2)[0]
    states = jax.vmap(env.reset)(jax.random.split(jax.random.key(0), 500))[1]
    assert set(states.exogenous.step.tolist()) == set(range(0, 24 * 7, 24))


@pytest.mark.parametrize("measure_first", [False, True])
def test_days_follow_the_same_law(measure_first):
    config = {"household": "family", "pv": {"sigma": 0.5}, "step_minutes": 60, "measure_first": measure_first}
    env, count = make(HOUSE, config=config)[0], 20_000
    keys = jax.random.split(jax.random.key(0), count)
    ours = jax.vmap(lambda key: play(env, key, np.zeros((24, 3)))[2][-1])(keys)
    theirs = optimisation_days(env.problem, count)

    def moments(days):
        load, draw, pv = (np.asarray(days[name], float) for name in CHANCE)
        return np.hstack([load, draw, pv, pv**2, load[:, 1:] * load[:, :-1], load * draw, load * pv])

    ours, theirs = moments(ours), moments(theirs)
    error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / count)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error + 1e-6).all()


def test_random_starts_fill_their_range():
    env = make(SUMMER, random_start=True)[0]
    stocks = jax.vmap(env.reset)(jax.random.split(jax.random.key(0), 5000))[1].stocks
    levels = np.array([stocks[name] for name in env.problem.layout.stock_names])
    np.testing.assert_allclose([levels.min(axis=1), levels.max(axis=1)], env.problem.start_range, atol=0.02)
    assert np.abs(np.corrcoef(levels) - np.eye(4)).max() < 0.06


@pytest.mark.parametrize("config", [EVERY_DEVICE, {"weather": {"season": "winter"}}], ids=["all", "winter"])
def test_the_gradient_agrees_with_finite_differences(config):
    with jax.enable_x64():
        env = make(HOUSE, config=config)[0]
        actions = some_actions(env, 0, most=0.6)

        @jax.jit
        def outcome(actions):
            observations, _, rewards, *_ = play(env, jax.random.key(0), actions)[2]
            return rewards.sum() + 0.01 * observations.sum()

        gradient, nudges = jax.grad(outcome)(actions), 1e-6 * np.eye(actions.size).reshape(-1, *actions.shape)
        differences = [(outcome(actions + each) - outcome(actions - each)) / 2e-6 for each in nudges]
    np.testing.assert_allclose(np.ravel(gradient), differences, atol=1e-6)
    assert np.abs(gradient).max(axis=0).min() > 1e-3


def test_a_nan_in_any_action_reaches_the_reward():
    bare = {"battery": False, "tank": False, "heater": False, "tariff": {"price_eur_per_kwh": 0}}
    for config in (EVERY_DEVICE, bare):
        env, key = make(HOUSE, config=config)[0], jax.random.key(0)
        for action in np.where(np.eye(env.num_actions), np.nan, 0):
            assert jnp.isnan(env.step(key, env.reset(key)[1], action)[2])


def test_the_last_step_returns_the_next_episodes_first_observation():
    env, params = make(SUMMER)
    observations, states, _, terminated, _, info = play(env, jax.random.key(0), np.ones((200, 3)), params)[2]
    assert np.flatnonzero(terminated).tolist() == [95, 191]
    assert observations[95, 0] == 0 and info["final_observation"][95, 0] == 1
    assert states.stocks["battery_kwh"][95] == 0.5 and info["battery_kwh"][95] == pytest.approx(3)
    assert not np.array_equal(info["load_kw"][:96], info["load_kw"][96:192])


def test_one_done_stands_for_both_flags_and_a_short_episode_has_no_final_cost():
    env, short = make(SUMMER, single_done=True, max_episode_steps=40)
    _, _, _, done, info = play(copy.deepcopy(env), jax.random.key(0), np.zeros((96, 3)), short)[2]
    assert np.flatnonzero(done).tolist() == [39, 79] and not info["final"].any()


@pytest.mark.parametrize(
    ("env_id", "keywords", "cause"),
    [
        ("Pendulum-v1", {}, "Microgrid-Summer-v0"),
        (HOUSE, {}, "config"),
        (SUMMER, {"pv_sigma": -1}, "pv_sigma"),
    ],
)
def test_bad_input_is_named(env_id, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        make(env_id, **keywords)


def test_importing_the_packages_does_not_import_jax():
    code = "import sys, microgrid_gym, baselines.cli; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("env_id", ["Microgrid-Winter-v0", RECORDED, "Microgrid-District-v0"])
def test_it_takes_gymnaxs_other_calls(env_id):
    env, params = make(env_id, max_episode_steps=1)
    env = pickle.loads(pickle.dumps(env))
    key = jax.random.key(0)
    action = env.action_space(params).sample(key)
    observation, state = jax.jit(env.reset_env)(key, params)
    np.testing.assert_array_equal(observation, env.reset(key, params)[0])
    np.testing.assert_allclose(env.observe(key, state, None, params), observation, atol=1e-6)
    np.testing.assert_allclose(env.observe(state), observation, atol=1e-6)

    following, played, reward, terminated, _ = jax.jit(env.step_env)(key, state, action, params)
    _, fresh, same_reward, _, truncated, info = env.step(key, state, action, params)
    np.testing.assert_allclose(following, info["final_observation"], atol=1e-6)
    np.testing.assert_allclose(reward, same_reward, atol=1e-6)
    assert (played.time, fresh.time, terminated, truncated) == (1, 0, False, True)


class Returns:
    """Like gymnax 1.1's LogWrapper, it takes six values from `step`, and carries a state of its own."""

    def __init__(self, env):
        self._env = env

    def __getattr__(self, name):
        return getattr(self._env, name)

    def reset(self, key, params):
        observation, state = self._env.reset(key, params)
        return observation, (state, 0.0)

    def step(self, key, state, action, params):
        observation, inner, reward, terminated, truncated, info = self._env.step(
            key, state[0], action, params
        )
        total = state[1] + reward
        return observation, (inner, total), reward, terminated, truncated, info | {"return": total}


def test_a_wrapper_of_six_values_works_under_single_done():
    env, params = make("Microgrid-Winter-v0", single_done=True, wrappers=[Returns], max_episode_steps=5)
    _, _, rewards, done, info = play(env, jax.random.key(0), np.zeros((7, env.num_actions)), params)[2]
    assert np.flatnonzero(done).tolist() == [4]
    np.testing.assert_allclose(info["return"], np.cumsum(rewards), rtol=1e-5)
