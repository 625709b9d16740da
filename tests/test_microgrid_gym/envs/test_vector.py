import copy

import gymnasium as gym
import numpy as np
import pytest
from support import make, rollout

from microgrid_gym import MicrogridVectorEnv, assessment_days
from microgrid_gym.model.days import select_days


def test_it_agrees_with_the_single_environment():
    envs = gym.make_vec("Microgrid-Spring-v0", num_envs=4, pv_sigma=0.3)
    assert isinstance(envs, MicrogridVectorEnv)
    days, actions = assessment_days(envs.problem, 4), np.random.default_rng(0).uniform(-1.3, 1.3, (96, 4, 3))
    first, _ = envs.reset(options={"scenario": days})
    results = [envs.step(each) for each in actions]
    for i in range(4):
        plan = iter(actions[:, i])
        seen, steps = rollout(
            make("spring", pv_sigma=0.3),
            lambda _, plan=plan: next(plan),
            options={"scenario": select_days(days, i)},
        )
        np.testing.assert_allclose([first[i], *(each[0][i] for each in results)], seen, atol=1e-6)
        for key, values in steps.items():
            np.testing.assert_allclose(
                [(each[4] | {"reward": each[1]})[key][i] for each in results], values, atol=1e-12
            )


def test_the_step_after_the_end_resets():
    envs, actions = gym.make_vec("Microgrid-Summer-v0", num_envs=3), np.ones((3, 3))
    first, _ = envs.reset(seed=0)
    assert [envs.step(actions)[2].all() for _ in range(96)] == [False] * 95 + [True]
    observations, rewards, terminated, truncated, _ = envs.step(actions)
    np.testing.assert_array_equal(observations[:, :5], first[:, :5])
    assert not (rewards.any() or terminated.any() or truncated.any())


def test_its_own_days_follow_the_same_law():
    envs = gym.make_vec("Microgrid-Summer-v0", num_envs=20_000)
    envs.reset(seed=0)
    load_kw = np.array([envs.step(np.zeros((20_000, 3)))[4]["load_kw"] for _ in range(96)])
    assert load_kw.sum(axis=0).mean() / 4 == pytest.approx(3.99, abs=0.06)


def test_a_nan_is_located_and_changes_nothing():
    envs, actions = gym.make_vec("Microgrid-Summer-v0", num_envs=3), np.zeros((3, 3))
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(ValueError, match=r"\[1, 2\] \(heater\) is NaN"):
        envs.step(np.where([[0, 0, 0], [0, 0, 1], [0, 0, 0]], np.nan, 0))
    np.testing.assert_equal(envs.step(actions), twin.step(actions))


EVERY_ID = pytest.mark.parametrize(
    "env_id", ["Microgrid-Summer-v0", "Microgrid-Recorded-v0", "Microgrid-District-v0"]
)


@EVERY_ID
@pytest.mark.parametrize("first_seed", [11, [11, 12]])
def test_none_in_a_list_of_seeds_keeps_the_rows_generator(env_id, first_seed):
    def loads_kw(seeds):
        envs = gym.make_vec(env_id, 2)
        envs.reset(seed=first_seed)
        envs.reset(seed=seeds)
        return np.array([envs.step(np.zeros(envs.action_space.shape))[4]["load_kw"] for _ in range(24)])

    np.testing.assert_array_equal(loads_kw([None, 13]), loads_kw([None, 13]))
    assert (loads_kw([None, 13])[:, 0] != loads_kw([11, 13])[:, 0]).any()


@EVERY_ID
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [5, 24])
def test_a_time_limit_truncates_as_in_the_sync_mode(env_id, mode, limit):
    native = gym.make_vec(env_id, 2, max_episode_steps=limit, autoreset_mode=mode)
    sync = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=limit)
    assert native.reset(seed=[1, 2])[1].keys() == sync.reset(seed=[1, 2])[1].keys()
    truncations = 0
    for _ in range(52):
        actions = native.action_space.sample()
        results = native.step(actions)
        for ours, theirs in zip(results[:4], sync.step(actions)[:4], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
        truncations += results[3].all()
    assert truncations >= 2


def test_writing_to_info_changes_nothing():
    played = []
    for scribble in (0.0, 9.0):
        envs = gym.make_vec("Microgrid-Winter-v0", 2)
        _, info = envs.reset(seed=0)
        for _ in range(2):
            for key in envs.unwrapped.layout.info_keys:
                info[key] += scribble
            observations, rewards, _, _, info = envs.step(np.ones((2, 3)))
        played.append([*observations.ravel(), *rewards, *info["final"]])
    assert played[0] == played[1]
