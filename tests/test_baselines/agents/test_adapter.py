"""Every way of bringing an agent gives its true score, or a refusal that names the cause."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from gymnasium.wrappers import NormalizeObservation, RescaleAction, RescaleObservation
from sb3_contrib import ARS, TQC, RecurrentPPO
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import home, make, microgrid

from baselines import RuleBased, ScenarioMPC, backtest, batched, compare
from baselines.agents.building import build_agents
from baselines.agents.loading import instantiate
from baselines.rl import EuroCallback, SB3VecEnv
from baselines.rl.dataset import record_dataset
from microgrid_gym import DiscreteActions, assessment_days, decode_observation
from microgrid_gym.model.days import select_days

torch.set_num_threads(1)
SPRING, DAYS = "Microgrid-Spring-v0", 2


def houses():
    return SB3VecEnv(gym.make_vec(SPRING, 3))


def trained(env, callback=None):
    model = A2C("MlpPolicy", env, n_steps=20, seed=1).learn(300, callback)
    model.policy.action_net.weight.data *= 10  # so that its actions depend on what it sees
    return model


def cost(agent, env=None):
    env = env or make("spring")
    agent = build_agents([agent], env)[agent] if isinstance(agent, str) else agent
    return pytest.approx(compare(env, {"agent": agent}, DAYS).summary.loc["agent", "cost"], abs=1e-4)


def cost_in_its_own_loop(model, around=lambda envs: envs):
    """As Stable-Baselines3's manual says to run a model, with its state and through its wrappers."""
    native = gym.make_vec(SPRING, DAYS)
    days = assessment_days(native.unwrapped.problem, DAYS)
    reset = native.reset
    native.reset = lambda **_: reset(options={"scenario": days})
    envs = around(SB3VecEnv(native))
    observations, state, starts = envs.reset(), None, np.ones(DAYS, bool)
    for _ in range(96):
        actions, state = model.predict(observations, state, starts, deterministic=True)
        observations, _, starts, infos = envs.step(actions)
    return -np.mean([info["episode"]["r"] for info in infos])


def frozen(statistics):
    def around(envs):
        copy = VecNormalize(envs, training=False)
        copy.obs_rms = statistics.obs_rms
        return copy

    return around


def test_a_recurrent_model_keeps_its_state_everywhere():
    model = RecurrentPPO("MlpLstmPolicy", houses(), n_steps=8, policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    model.learn(24).policy.action_net.weight.data *= 100
    model.save("model.zip")
    truth = cost_in_its_own_loop(model)
    assert (
        truth == cost(model)
        and truth == cost("model.zip")
        and truth == cost(model, gym.Wrapper(make("spring")))
    )
    assert truth != cost(lambda observation: model.predict(observation, deterministic=True)[0])


class Ramp:
    """Turns the heater up by 0.002 at each step."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        level = 0.0 if state is None or episode_start[0] else state[0]
        return np.array([0, 0, level], np.float32), (level + 0.002,)


def ramp_by_clock(observation):
    return [0, 0, 0.008 * decode_observation(observation)["time_h"]]


def test_any_predict_gets_its_state_back_in_scores_and_recordings():
    assert compare(make(), {"a": Ramp(), "b": ramp_by_clock}, 2).paired("a", "b")[
        "difference"
    ] == pytest.approx(0, abs=1e-5)
    record_dataset(make(), "ramp", Ramp(), "ramp-v0", 2, 0)
    episode = minari.load_dataset("ramp-v0")[1]
    assert episode.actions[-1, 2] == pytest.approx(0.19) and episode.infos["tank_kwh"][0] == 3


def test_the_callback_keeps_a_recurrent_models_state():
    callbacks = [EuroCallback(env, episodes=2) for env in (make("spring"), gym.Wrapper(make("spring")))]
    model = RecurrentPPO("MlpLstmPolicy", houses(), n_steps=8, policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    model.policy.action_net.weight.data *= 100
    model.learn(24, callbacks)
    assert callbacks[0].curve["cost"].iloc[-1] == pytest.approx(callbacks[1].curve["cost"].iloc[-1], abs=1e-4)


def test_the_callback_leaves_the_training_episode_alone():
    alone, watched = DiscreteActions(make("spring")), DiscreteActions(make("spring"))
    callback = EuroCallback(watched, every_steps=130, episodes=1)
    weights = [trained(*each).policy.action_net.weight for each in ((alone,), (watched, callback))]
    assert len(callback.curve) == 3 and torch.equal(*weights)


def test_statistics_are_found_beside_checkpoints_and_in_a_zoo_folder():
    model = trained(
        statistics := VecNormalize(houses()), CheckpointCallback(50, "logs", save_vecnormalize=True)
    )
    truth = cost_in_its_own_loop(model, frozen(statistics))
    Path(f"zoo/{SPRING}").mkdir(parents=True)
    Path(f"zoo/{SPRING}/config.yml").write_text(
        "!!python/object/apply:collections.OrderedDict\n- - - normalize\n"
    )
    for zip_path, statistics_path in (("logs/best_model", "logs"), (f"zoo/{SPRING}", f"zoo/{SPRING}")):
        model.save(f"{zip_path}.zip")
        statistics.save(f"{statistics_path}/vecnormalize.pkl")
    assert truth == cost("logs/best_model.zip") and truth == cost("zoo") and truth == cost(model)
    A2C.load("logs/best_model.zip", statistics).save("logs/best_model.zip")
    assert truth == cost("logs/best_model.zip")
    Path(f"zoo/{SPRING}/config.yml").write_text("- - env_wrapper\n  - my.Wrapper\n")
    with pytest.raises(ValueError, match="env_wrapper"):
        cost("zoo")


def test_stacked_frames_are_rebuilt():
    (model := trained(VecFrameStack(houses(), 4))).save("model.zip")
    truth = cost_in_its_own_loop(model, lambda envs: VecFrameStack(envs, 4))
    assert truth == cost(model) and truth == cost("model.zip")


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (NormalizeObservation, "observation wrapper"),
        (lambda env: RescaleObservation(env, np.float32(-1), np.float32(1)), "observation wrapper"),
        (lambda env: RescaleAction(env, np.float32(-5), np.float32(5)), "action wrapper"),
    ],
)
def test_a_model_is_refused_without_its_wrapper_and_scored_twice_alike_with_it(wrap, cause):
    (model := trained(env := wrap(make("spring")))).save("model.zip")
    with pytest.raises(ValueError, match=cause):
        cost("model.zip")
    first, second = (compare(env, {"a": model}, 2).costs("a").tolist() for _ in range(2))
    assert first == second


def test_a_model_is_loaded_as_what_it_is_or_its_package_is_named(monkeypatch):
    (model := TQC("MlpPolicy", make("spring"), buffer_size=10, seed=0).learn(5)).save("model.zip")
    assert cost_in_its_own_loop(model) == cost("model.zip")
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(ImportError, match="sb3-contrib"):
        cost("model.zip")


class NoOptions(gym.Wrapper):
    def reset(self, **keywords):
        return self.env.reset()


class HalfLoad(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        day = options["scenario"]
        return self.env.reset(seed=seed, options={"scenario": day | {"load_kw": day["load_kw"] / 2}})


class NeverCold(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        info.update(discomfort=0.0, final=0.0)
        return *rest, info


def test_a_wrapper_changes_neither_the_days_nor_the_costs():
    for kind in (NoOptions, HalfLoad):
        with pytest.raises(ValueError, match="another day"):
            cost(ramp_by_clock, kind(make("spring")))
    assert cost(ramp_by_clock).expected == cost(ramp_by_clock, NeverCold(make("spring")))


@pytest.mark.parametrize("parent", [RuleBased, ScenarioMPC])
def test_a_subclass_is_refused_on_another_problem(parent):
    with pytest.raises(ValueError, match="another problem"):
        cost(type("Mine", (parent,), {})(make("winter")))


def test_a_subclass_is_scored_by_its_own_act_and_a_batch_function_like_a_plain_one():
    class Idle(RuleBased):
        def act(self, observation):
            return np.zeros(3)

    idle = cost(lambda observation: np.zeros(3)).expected
    assert idle == cost(Idle(make("spring"))) and idle == cost(batched(lambda rows: np.zeros((len(rows), 3))))


def test_minaris_own_collector_records():
    env = minari.DataCollector(make(random_start=True), record_infos=True)
    day = select_days(assessment_days(env.unwrapped.problem, 1), 0)
    first = env.reset(options={"minari_autoseed": False, "scenario": day})[1]
    assert set(env.step(np.zeros(3, np.float32))[4]) == set(first)


def test_a_console_without_the_euro_sign_gets_the_table(monkeypatch):
    results = compare(make(), {"rule": RuleBased(make())}, 2)
    with open("out.txt", "w", encoding="cp850") as console, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        print(results)
    assert "EUR a day" in Path("out.txt").read_text("cp850")


def test_the_command_takes_a_function():
    Path("own.py").write_text("def idle(observation):\n    return [0, 0, 0]\n")
    done = microgrid("compare", "spring", "--agents", "own:idle", "--episodes", DAYS, "--json")
    assert json.loads(done.stdout)["agents"]["own:idle"]["cost"] == cost(lambda _: np.zeros(3))


class Remembers:
    def __init__(self):
        self.level = 0.0

    def reset(self):
        self.level = 0.0

    def inform(self, knowledge):
        pass

    def choose(self, observation):
        self.level += 0.001
        return np.array([0, 0, self.level])

    def choose_all(self, observations):
        return np.tile(self.choose(None), (len(observations), 1))


KINDS = {
    "callable": lambda: type("Calls", (Remembers,), {"__call__": Remembers.choose})(),
    "predict": lambda: type("Predicts", (Remembers,), {"predict": Remembers.choose})(),
    "method": lambda: Remembers().choose,
    "batched": lambda: batched(Remembers().choose_all),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_agent_is_reset_and_informed(kind, monkeypatch):
    acts, agent = type("Acts", (Remembers,), {"act": Remembers.choose})(), KINDS[kind]()
    assert cost(acts).expected == cost(agent, gym.Wrapper(make("spring")))
    told = []
    monkeypatch.setattr(Remembers, "inform", lambda self, knowledge: told.append(knowledge.t))
    backtest(home(10, 8), {"mine": KINDS[kind]()})
    assert told == list(range(8 * 24, 10 * 24))


def test_a_callable_object_in_a_module_is_an_agent_and_not_a_factory():
    agent = KINDS["callable"]()
    assert instantiate(agent, make()) is agent


def notes(name):
    env = make("spring")
    return " ".join(compare(env, build_agents([name], env), 1).facts["notes"])


def test_statistics_are_used_though_the_model_shows_no_sign_of_them():
    statistics = VecNormalize(DummyVecEnv([lambda: make("spring")]), norm_reward=False)
    model = ARS("LinearPolicy", statistics, n_delta=2, n_top=1, seed=0).learn(800)
    model.save("model.zip")
    assert "without VecNormalize" in notes("model.zip")
    truth = cost_in_its_own_loop(model, frozen(statistics))
    assert truth != cost("model.zip")
    statistics.save("stats.pkl")
    assert truth == cost("model.zip") and "normalised by stats.pkl" in notes("model.zip")


def test_the_user_says_whose_statistics_they_are():
    (plain := trained(houses())).save("plain.zip")
    (normed := trained(statistics := VecNormalize(houses()))).save("normed.zip")
    statistics.save("vecnormalize.pkl")
    with pytest.raises(ValueError, match="unclear which belong"):
        cost("plain.zip")
    Path("vecnormalize.pkl").rename("normed_vecnormalize.pkl")
    assert cost_in_its_own_loop(plain) == cost("plain.zip")
    assert cost_in_its_own_loop(normed, frozen(statistics)) == cost("normed.zip")
    VecNormalize(VecFrameStack(houses(), 2)).save("plain_vecnormalize.pkl")
    with pytest.raises(ValueError, match="another model's"):
        cost("plain.zip")
