import json
import pickle
import signal
import subprocess
import time
from pathlib import Path

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import (
    COMMAND,
    EVERY_DEVICE,
    EVERY_DEVICE_FILE,
    home,
    house,
    make,
    random_house,
    rollout,
    without,
)

from baselines import backtest
from baselines.agents.loading import load_agent
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.networks.outputs import Outputs
from baselines.controllers.networks.policy import Policy
from baselines.controllers.shipped import shipped_path
from baselines.rl.gradient.descent import first_layers, house_cost
from baselines.rl.gradient.recipe import Recipe
from baselines.rl.gradient.recorded import RecordedSampler
from baselines.rl.gradient.samplers import GeneratedSampler
from baselines.rl.training import train
from baselines.store.run import Run
from microgrid_gym.model.layout import MEASURED

RECORDED = "Microgrid-Recorded-v0"


def wild_agent(sampler, env):
    """Its outputs are large, so that it meets every device's limits."""
    *layers, (weights, biases) = first_layers(
        len(sampler.features.biases), Outputs.count(sampler.problem), Recipe(), 0
    )
    return NetworkAgent(env, Policy(sampler.features, [*layers, (20 * weights, biases)]), {"offline_s": 0})


@pytest.mark.parametrize("config", [EVERY_DEVICE, *map(random_house, range(4))])
def test_the_cost_that_it_descends_is_the_one_that_numpy_scores(config, quick_compiling):
    env = house(**config)
    sampler, key = GeneratedSampler(env.unwrapped.problem), jax.random.key(0)
    agent = wild_agent(sampler, env)
    cost = jax.jit(house_cost(sampler, Recipe(episodes=1)))(agent.policy.layers, key, 0.0)

    episode = jax.jit(sampler.draw)(jax.random.split(jax.random.split(key, 3)[0], 1)[0])
    day = episode.measured._asdict() | {"previous_load_kw": 2 * episode.inputs[0, 5]}
    infos = rollout(env, pickle.loads(pickle.dumps(agent)).act, options={"scenario": day})[1]
    assert cost == pytest.approx(-infos["reward"].sum(), abs=2e-3)


def test_no_device_cuts_a_request_short():
    env = house(**EVERY_DEVICE | {"measure_first": False})
    agent, problem = wild_agent(GeneratedSampler(env.unwrapped.problem), env), env.unwrapped.problem
    observations, infos = rollout(env, agent.act, seed=0)
    asked_kw = np.array([agent.act(each) for each in observations[:-1]]) * problem.power_limits_kw
    np.testing.assert_allclose(asked_kw.T, [infos[key] for key in problem.layout.power_keys], atol=1e-4)


def test_training_never_reads_an_assessed_day(quick_compiling):
    def tripled(series):
        for values in series.values():
            values[24 * 8 :] *= 3

    courses = [
        RecordedSampler(gym.make(RECORDED, config=home(change=change, tank={})).unwrapped.whole_timeline())
        for change in (lambda series: None, tripled)
    ]
    keys = jax.random.split(jax.random.key(0), 200)
    first, second = (
        jax.tree.leaves([each.features, jax.vmap(each.draw)(keys), each.end_cost({"battery_kwh": 1.0})])
        for each in courses
    )
    assert courses[0].problem.fingerprint == courses[1].problem.fingerprint
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)
    assert jnp.max(jax.vmap(courses[0].draw)(keys).step % (24 * 8)) == 24 * 8 - 1


@pytest.mark.parametrize("measure_first", [True, False])
def test_in_training_it_sees_the_readings_when_a_back_test_would_show_them(measure_first, quick_compiling):
    env = gym.make(RECORDED, config=home(measure_first=measure_first)).unwrapped
    episode = RecordedSampler(env.whole_timeline()).draw(jax.random.key(0))
    for name in ("load_kw", "pv_kw"):
        seen_kw = env.problem.layout.physical(np.asarray(episode.inputs), MEASURED[name])
        shown = getattr(episode.measured, name)[1:] if measure_first else getattr(episode.measured, name)[:-1]
        np.testing.assert_allclose(seen_kw[1:], shown, atol=1e-5)


@pytest.mark.parametrize("hour", [12, 20])
def test_in_a_back_test_it_does_not_see_the_future(hour, monkeypatch):
    now, unpublished = 24 * 9 + hour, 24 * (10 if hour < 13 else 11)

    def tripled(series):
        for name, values in series.items():
            values[unpublished if name == "p.csv" else now + 1 :] *= 3

    seen = []
    for change in (lambda series: None, tripled):
        env = gym.make(RECORDED, config=home(change=change))
        agent = wild_agent(RecordedSampler(env.unwrapped.whole_timeline()), env)
        seen.append(inputs := [])
        monkeypatch.setattr(
            Policy, "outputs", lambda _, each, xp, log=inputs: log.append(each) or each[:, :4]
        )
        backtest(env, {"mine": agent})
    first, second = seen
    assert np.array_equal(first[: 25 + hour], second[: 25 + hour])
    assert not np.array_equal(first[25 + hour], second[25 + hour])
    with pytest.raises(RuntimeError, match="inform"):
        agent.act(env.reset()[0])


def test_a_policy_is_refused_by_a_house_of_another_shape(capsys):
    path = shipped_path("gradient", "summer")
    with pytest.raises(ValueError, match="cannot play"):
        load_agent(path, house(measure_first=True))
    load_agent(path, make("winter"))
    assert "another problem (summer" in capsys.readouterr().err


@pytest.mark.slow
def test_it_beats_mpc_with_every_device_without_torch_and_is_scored_without_jax(shared_cache):
    Path("house.toml").write_text(EVERY_DEVICE_FILE)
    same = "house.toml", "--episodes", 100, "--json"
    done = without(["torch"], "train", *same, "--algo", "gradient", "--steps", 3_000_000, "--out", "run")
    agents = json.loads(done.stdout)["agents"]
    assert agents["gradient"]["cost"] < agents["mpc"]["cost"]
    again = json.loads(without(["torch", "jax"], "compare", *same, "--agents", "run").stdout)["agents"]
    assert again["run"]["cost"] == agents["gradient"]["cost"]


@pytest.mark.parametrize("algo", ["gradient", "paired"])
def test_the_missing_extra_is_named(algo):
    done = without(["jax"], "train", "summer", "--algo", algo)
    assert (
        "microgrid-gym[jax]" in done.stderr and "Traceback" not in done.stderr and not Path("runs").exists()
    )


@pytest.mark.slow
def test_ctrl_c_keeps_the_agent_and_resume_goes_on():
    folder, problem = Path("runs/summer-gradient"), make().unwrapped.problem
    process = subprocess.Popen(
        [*COMMAND, "train", "summer", "--algo", "gradient"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    )
    while process.poll() is None and not (folder / "latest.npz").exists():
        time.sleep(0.2)
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert "--resume" in process.communicate(timeout=120)[1] and process.returncode == 130
    stopped = load_agent(folder / "latest.npz", problem).facts["steps"]
    train(problem, "gradient", folder, steps=stopped + 1, resume=True, tensorboard=True)
    curve = Run.read(folder).curve
    assert curve[0]["steps"] < stopped < curve[-1]["steps"] == stopped + 96 * Recipe().episodes
    assert curve[-1]["gap"] < 0.1  # one batch from scratch would leave it above 1
    assert (folder / "curve.png").exists() and list(folder.glob("tensorboard/events*"))


@pytest.mark.slow
def test_on_recorded_days_it_goes_most_of_the_way_to_adaptive():
    env = gym.make(RECORDED, config=home(90, 60))
    train(env.unwrapped.whole_timeline(), "gradient", Path("run"), steps=1_500_000)
    saved = backtest(env, ["adaptive", "run"]).summary["difference"]
    assert saved["run"] < 0.8 * saved["adaptive"] < 0


@pytest.mark.slow
def test_a_run_goes_on_with_its_own_readings_only_and_never_backwards(capsys, quick_compiling):
    def timeline(**keys):
        return gym.make(RECORDED, config=home(**keys)).unwrapped.whole_timeline()

    train(timeline(), "gradient", Path("run"), steps=5000)
    train(timeline(), "gradient", Path("run"), steps=1000, resume=True)
    assert Run.read(Path("run")).steps == 5000 and "none to add" in capsys.readouterr().err
    other = timeline(change=lambda series: series.update({"l.csv": 3 * series["l.csv"]}))
    with pytest.raises(ValueError, match="the readings differ"):
        train(other, "gradient", Path("run"), resume=True)
