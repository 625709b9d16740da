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
    if isinstance(theirs, dict):
        for key in set(theirs) & set(ours) | {key for key in theirs if key.startswith("final_")}:
            assert_alike(ours[key], theirs[key])
    else:
        np.testing.assert_allclose(np.stack(ours).astype(float), np.stack(theirs).astype(float), atol=1e-6)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "config"),
    [("Microgrid-v0", EVERY_DEVICE | {"random_start": True}), ("Microgrid-Recorded-v0", None)],
)
def test_the_native_vector_is_gymnasiums_own_in_every_mode(mode, env_id, config):
    def wrapped(env):
        return DiscreteActions(ForecastObservation(env, 3))

    ours = wrapped(gym.make_vec(env_id, 3, config=config, autoreset_mode=mode))
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, [wrapped], config=config)
    assert ours.metadata["autoreset_mode"] == mode and ours.action_space == theirs.action_space
    assert_alike(ours.reset(seed=[5, 1, 9])[0], theirs.reset(seed=[5, 1, 9])[0])
    theirs.action_space.seed(0)
    for _ in range(60):
        actions = theirs.action_space.sample()
        results = ours.step(actions), theirs.step(actions)
        for pair in zip(*results, strict=True):
            assert_alike(*pair)
        if mode == AutoresetMode.DISABLED and results[0][2].all():
            assert_alike(
                *(each.reset(options={"reset_mask": np.ones(3, bool)})[0] for each in (ours, theirs))
            )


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
