import json
import signal
import subprocess
import time
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeReward
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize
from support import COMMAND, EVERY_DEVICE_FILE, home, house, make, microgrid, random_actions, rollout

from baselines import RuleBased, compare, pretrained
from baselines.agents.building import build_agents
from baselines.agents.sb3_files import SavedAgent
from baselines.controllers.networks.network import NetworkAgent
from baselines.rl import EuroCallback, SB3VecEnv
from baselines.rl.export import export_ppo
from baselines.rl.imitation import imitate
from baselines.rl.rewards import AgainstDoingNothing, PricedDeadZone
from baselines.rl.training import train
from baselines.store.run import Run
from microgrid_gym import DiscreteActions, SteadyRewards

torch.set_num_threads(1)


def test_the_adapter_resets_within_the_last_step():
    envs, total = SB3VecEnv(gym.make_vec("Microgrid-Winter-v0", 3)), 0
    envs.seed(4)
    envs.reset()
    for _ in range(96):
        observations, rewards, dones, infos = envs.step(np.zeros((3, 3)))
        total += rewards
    assert dones.all() and not observations[:, 0].any() and infos[1]["terminal_observation"][0] == 1
    assert [info["episode"]["r"] for info in infos] == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize("settings", [{}, {"household": "family", "pv_sigma": 0.3}])
def test_steady_rewards_keep_the_mean_and_lose_the_noise(settings):
    envs = SteadyRewards(gym.make_vec("Microgrid-Summer-v0", 20_000, **settings))
    envs.reset(seed=0)
    steady, plain = [], []
    for _ in range(96):
        _, rewards, _, _, info = envs.step(np.tile([0.0, 0.1, 0.0], (20_000, 1)))
        steady.append(rewards)
        plain.append(-sum(info[name] for name in ("bill", "discomfort", "shortage", "final")))
    added = np.subtract(steady, plain).sum(axis=0)
    assert abs(added.mean()) < 3 * added.std() / np.sqrt(len(added))
    assert np.std(steady, axis=1).mean() < np.std(plain, axis=1).mean()
    assert not envs.step(np.zeros((20_000, 3)))[1].any()


def test_only_actions_below_zero_pay_for_the_dead_zone():
    plain = gym.make_vec("Microgrid-Summer-v0", 3)
    priced = PricedDeadZone(gym.make_vec("Microgrid-Summer-v0", 3))
    actions = np.array([[-1.0, 0.0, 0.5], [0.0, -1.0, 0.0], [0.0, -1.0, -1.0]])
    for envs in (plain, priced):
        envs.reset(seed=0)
    assert plain.step(actions)[1] - priced.step(actions)[1] == pytest.approx([0, 0.005, 0.01])


def test_the_summer_recipe_shrinks_its_noise_on_schedule_across_a_resume(monkeypatch):
    monkeypatch.setattr("baselines.rl.training._VALIDATION_DAYS", 10)
    problem, rollout_steps = make().unwrapped.problem, 96 * 256
    train(problem, "ppo", Path("run"), steps=rollout_steps)
    assert PPO.load("run/latest.zip").policy.log_std.exp().tolist() == pytest.approx([0.4, 0.3, 0.1])
    train(problem, "ppo", Path("run"), steps=2 * rollout_steps, resume=True)
    halfway = np.sqrt([0.4 * 0.06, 0.3 * 0.04, 0.1 * 0.02])
    assert PPO.load("run/latest.zip").policy.log_std.exp().tolist() == pytest.approx(halfway)


def test_a_heated_house_ends_its_training_with_little_noise(monkeypatch):
    monkeypatch.setattr("baselines.rl.training._VALIDATION_DAYS", 10)
    monkeypatch.setattr("baselines.rl.recipes._SHORT_RUN_STEPS", 1)
    train(make("winter").unwrapped.problem, "ppo", Path("run"), steps=4 * 96 * 256)
    assert PPO.load("run/latest.zip").policy.log_std.exp().tolist() == pytest.approx(
        [0.04, 0.015, 0.004], rel=1e-4
    )


def test_on_recorded_days_doing_nothing_earns_nothing():
    envs = AgainstDoingNothing(gym.make_vec("Microgrid-Recorded-v0", 8))
    envs.reset(seed=0)
    for _ in range(24):
        _, rewards, _, _, info = envs.step(np.zeros((8, 3)))
        assert rewards == pytest.approx(0, abs=1e-12) and info["bill"].any()


@pytest.mark.slow
def test_ppo_learns_and_its_arrays_act_like_the_network():
    agents = json.loads(
        microgrid("train", "winter", "--steps", 1_000_000, "--episodes", 20, "--out", "run", "--json").stdout
    )["agents"]
    assert list(agents) == ["rule", "mpc", "sddp", "ppo"] and agents["ppo"]["gap"] < agents["rule"]["gap"] / 2
    env = make("winter")
    assert compare(env, build_agents(["run"], env), 20).summary.loc["run", "cost"] == pytest.approx(
        agents["ppo"]["cost"]
    )
    model = PPO.load("run/agent.zip")
    export_ppo(env.unwrapped.problem, model, {"offline_s": 1.0}).save("arrays.npz")
    arrays, observations = (
        NetworkAgent.load("arrays.npz", env),
        rollout(env, random_actions(0), seed=0)[0][:-1],
    )
    np.testing.assert_allclose(
        [arrays.act(each) for each in observations],
        model.predict(observations, deterministic=True)[0],
        atol=1e-5,
    )


@pytest.mark.slow
def test_ctrl_c_keeps_the_agent_and_resume_goes_on(monkeypatch):
    monkeypatch.setattr("baselines.rl.training._VALIDATION_DAYS", 10)
    folder = Path("runs/summer-sac")
    process = subprocess.Popen(
        [*COMMAND, "train", "summer", "--algo", "sac", "--steps", "200000"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    )
    while process.poll() is None and not (folder / "latest.zip").exists():
        time.sleep(0.2)
    process.send_signal(signal.SIGINT)
    assert "--resume" in process.communicate(timeout=120)[1] and process.returncode == 130
    env = make()
    problem, stopped = env.unwrapped.problem, SavedAgent(folder / "latest.zip", env).model.num_timesteps
    with pytest.raises(FileExistsError, match="--overwrite"):
        train(problem, "sac", folder)
    with pytest.raises(ValueError, match="sac on summer"):
        train(make("winter").unwrapped.problem, "sac", folder, resume=True)
    train(problem, "sac", folder, steps=stopped + 640, resume=True, tensorboard=True)
    steps = [row["steps"] for row in Run.read(folder).curve]
    assert steps == sorted(steps) and steps[0] <= stopped and steps[-1] == stopped + 640
    assert (folder / "curve.png").exists() and list(folder.glob("tensorboard/events*"))


def test_a_saved_model_is_scored_with_its_normalisation():
    env, envs = make(), VecNormalize(SB3VecEnv(gym.make_vec("Microgrid-Summer-v0", 16)))
    callback = EuroCallback(env, every_steps=2000, episodes=5)
    model = PPO("MlpPolicy", envs, n_steps=96, batch_size=512, seed=0).learn(4000, callback)
    assert (
        len(callback.curve) == 3
        and callback.references["bound"] < callback.references["mpc"] < callback.references["rule"]
    )
    np.testing.assert_allclose(callback.curve["cost"] - callback.curve["gap"], callback.references["bound"])
    model.save("model")
    with pytest.raises(ValueError, match="VecNormalize"):
        build_agents(["model.zip"], env)
    envs.save("vecnormalize.pkl")
    costs = compare(env, build_agents(["model.zip"], env) | {"live": model}, 3).summary["cost"]
    assert costs["model.zip"] == costs["live"]
    with pytest.raises(ValueError, match="VecNormalize"):
        compare(env, {"bare": PPO.load("model")}, 3)


def test_episodes_are_logged_in_euros_whatever_the_rewards_are():
    envs, total = SB3VecEnv(NormalizeReward(gym.make_vec("Microgrid-Summer-v0", 2))), 0
    plain = gym.make_vec("Microgrid-Summer-v0", 2)
    envs.seed(4), envs.reset(), plain.reset(seed=4)
    for _ in range(96):
        infos, total = envs.step(np.zeros((2, 3)))[3], total + plain.step(np.zeros((2, 3)))[1]
    assert [info["episode"]["r"] for info in infos] == pytest.approx(total)


def test_the_single_steady_reward_is_the_vector_one():
    single, many = SteadyRewards(make()), SteadyRewards(gym.make_vec("Microgrid-Summer-v0", 1))
    single.reset(seed=3), many.reset(seed=[3])
    for action in np.random.default_rng(0).uniform(-1, 0.3, (96, 3)):
        assert single.step(action)[1] == pytest.approx(many.step(action[None])[1][0], abs=1e-6)


@pytest.mark.slow
def test_training_on_recorded_days_ends_with_the_back_test():
    microgrid("init", "--example")
    done = microgrid("train", "house.toml", "--recorded", "--steps", 20_000, "--out", "run", "--json")
    agents = json.loads(done.stdout)["agents"]
    assert list(agents) == ["self-consumption", "adaptive", "oracle", "ppo"]
    again = json.loads(microgrid("backtest", "house.toml", "--agents", "run", "--json").stdout)["agents"]
    assert again["run"]["daily_bill"] == agents["ppo"]["daily_bill"]


@pytest.mark.slow
def test_a_house_with_every_device_trains_and_records(shared_cache):
    Path("house.toml").write_text(EVERY_DEVICE_FILE)
    done = microgrid("train", "house.toml", "--steps", 1000, "--episodes", 3, "--json")
    assert json.loads(done.stdout)["agents"]["ppo"]["wear"] >= 0
    microgrid("record", "house.toml", "--agent", "timer", "--episodes", 1, "--dataset", "all-v0")
    assert minari.load_dataset("all-v0")[0].actions.shape == (24, 4)


@pytest.mark.slow
def test_dqn_learns_on_discrete_actions():
    env = DiscreteActions(house(step_minutes=60))
    model = DQN("MlpPolicy", env, learning_rate=1e-3, gamma=0.95, target_update_interval=500, seed=0)
    before = compare(env, {"dqn": model}, 30).summary.loc["dqn", "cost"]
    after = compare(
        env, {"dqn": model.learn(20_000), "idle": type("Idle", (), {"act": lambda self, _: 0})()}, 30
    ).summary["cost"]
    assert after["dqn"] < min(before, after["idle"])


@pytest.mark.slow
def test_imitation_learns_and_its_arrays_act_like_the_network():
    env = make()
    agent, network = imitate(pretrained("markov-sddp", env), rounds=2, days=64, updates=500)
    observations = rollout(env, agent.act, seed=0)[0][:-1]
    expected = network(torch.tensor(agent.policy.features(observations))).detach().clip(-1, 1)
    np.testing.assert_allclose([agent.act(each) for each in observations], expected, atol=1e-5)
    assert compare(env, {"pupil": agent, "rule": RuleBased(env)}, 50).summary["gap"].idxmin() == "pupil"


def test_resuming_records_a_new_recipe_and_needs_the_latest_agent(capsys):
    timeline = gym.make("Microgrid-Recorded-v0", config=home()).unwrapped.whole_timeline()
    folder, rollout_steps = Path("run"), 48 * 256

    def resume(rollouts):
        train(timeline, "ppo", folder, steps=rollouts * rollout_steps, resume=True)
        return capsys.readouterr().err

    train(timeline, "ppo", folder, steps=1)
    run = Run.read(folder)
    today, run.recipe = run.recipe, "an earlier one"
    run.write(folder)
    assert "another recipe" in resume(2) and "recipe" not in resume(3)
    first, second = Run.read(folder).recipe.splitlines()
    assert first == "an earlier one" and second.startswith("after step 12288") and second.endswith(today)
    (folder / "latest.zip").unlink()
    with pytest.raises(FileNotFoundError, match=r"latest\.zip is missing"):
        resume(4)
