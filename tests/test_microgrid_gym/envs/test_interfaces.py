"""What libraries expect of an environment: spaces, specs, seeds and the modes of autoreset."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from support import EVERY_DEVICE, EVERY_DEVICE_FILE, house, random_house

from microgrid_gym import DiscreteActions, ForecastObservation, House


def assert_alike(ours, theirs):
    """Assert that two results have the same keys at every depth, and the same shapes and values."""
    assert isinstance(ours, dict) == isinstance(theirs, dict)
    if isinstance(theirs, dict):
        assert set(ours) == set(theirs)
        for key in theirs:
            assert_alike(ours[key], theirs[key])
    else:
        our_values = np.stack(ours).astype(float)
        their_values = np.stack(theirs).astype(float)
        assert our_values.shape == their_values.shape
        np.testing.assert_allclose(our_values, their_values, atol=1e-6, equal_nan=False)


def native_and_sync_results(mode, env_id, config):
    """Play both vectors alike. Yield both results of each call, and whether it is a step that only resets."""

    def wrapped(env):
        return DiscreteActions(ForecastObservation(env, 3))

    ours = wrapped(gym.make_vec(env_id, 3, config=config, autoreset_mode=mode))
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, [wrapped], config=config)
    assert ours.metadata["autoreset_mode"] == mode and ours.action_space == theirs.action_space
    yield ours.reset(seed=[5, 1, 9]), theirs.reset(seed=[5, 1, 9]), False
    theirs.action_space.seed(0)
    had_ended = False
    for _ in range(60):
        actions = theirs.action_space.sample()
        expected = theirs.step(actions)
        has_ended = expected[2].all()
        yield ours.step(actions), expected, had_ended and mode == AutoresetMode.NEXT_STEP
        if mode == AutoresetMode.DISABLED and has_ended:
            resets = [env.reset(options={"reset_mask": np.ones(3, bool)}) for env in (ours, theirs)]
            yield *resets, False
        had_ended = has_ended


every_mode = pytest.mark.parametrize("mode", AutoresetMode)
generated_and_recorded = pytest.mark.parametrize(
    ("env_id", "config"),
    [("Microgrid-v0", EVERY_DEVICE | {"random_start": True}), ("Microgrid-Recorded-v0", None)],
)


@every_mode
@generated_and_recorded
def test_the_native_vector_is_gymnasiums_own_in_every_mode(mode, env_id, config):
    for ours, theirs, is_only_a_reset in native_and_sync_results(mode, env_id, config):
        for pair in zip(ours[:-1], theirs[:-1], strict=True):
            assert_alike(*pair)
        if is_only_a_reset:
            assert ours[-1] == {}
        elif "final_info" in theirs[-1]:
            ended = ("final_obs", "_final_obs", "final_info", "_final_info")
            assert_alike(ours[-1], {key: theirs[-1][key] for key in ended})
        else:
            assert_alike(ours[-1], theirs[-1])


@pytest.mark.parametrize("seed", range(12))
def test_observations_stay_in_their_box(seed):
    keys = random_house(seed) | {"random_start": True}
    keys |= [{}, {"pv": {"area_m2": 400, "sigma": 2}}, {"heater": {"power_kw": 80, "cop": 4}}][seed % 3]
    day = {"load_kw": np.full(24, 50.0), "hot_water_kwh": np.full(24, 50.0)}
    many = gym.make_vec("Microgrid-v0", 4, config=keys)
    for env in (house(**keys), ForecastObservation(house(**keys), 5), many, ForecastObservation(many, 5)):
        shape = (*env.action_space.shape[:-1], 24)
        for options in (
            None,
            {"scenario": {name: np.broadcast_to(each, shape) for name, each in day.items()}},
        ):
            seen = [env.reset(seed=seed, options=options)[0]]
            seen += [env.step(np.full(env.action_space.shape, (-1.0) ** seed))[0] for _ in range(24)]
            assert all(each in env.observation_space for each in seen)


@pytest.mark.parametrize("config", [House(**EVERY_DEVICE), Path("house.toml")], ids=["House", "Path"])
def test_a_specs_json_rebuilds_the_environment(config):
    Path("house.toml").write_text(EVERY_DEVICE_FILE)
    env = gym.make("Microgrid-v0", config=config)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.problem.fingerprint == env.unwrapped.problem.fingerprint


def test_the_final_cost_can_have_another_key():
    for env in (
        gym.make("Microgrid-Summer-v0", final_key="end"),
        gym.make_vec("Microgrid-Summer-v0", 2, final_key="end"),
    ):
        env.reset(seed=0)
        info = env.step(env.action_space.sample())[4]
        assert "end" in info and not {"final", "_final"} & set(info)


def test_measuring_first_shows_the_coming_load_but_not_the_coming_draw():
    env = gym.make("Microgrid-v0", config=EVERY_DEVICE, render_mode="ansi")
    day = {"load_kw": np.arange(24.0), "hot_water_kwh": np.arange(24.0) / 10}
    env.reset(options={"scenario": day})
    for _ in range(3):
        observation = env.step(np.zeros(4))[0]
    assert (2 * observation[[5, 7]]).tolist() == pytest.approx([3, 0.2]) and "ev 20.00 kWh" in env.render()
