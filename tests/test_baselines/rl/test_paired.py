import json
import runpy
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from districts import DISTRICT, random_district, write_district
from support import EVERY_DEVICE, ROOT, home, house, make, random_house, rollout, without

from baselines import backtest, compare, load_agent
from baselines.agents.building import as_env
from baselines.controllers.district.network import district_features
from baselines.controllers.networks.features import features_for
from baselines.controllers.networks.policy import read_policy, write_policy
from baselines.controllers.shipped import shipped_path
from baselines.rl import paired_learner
from baselines.rl.paired import Batch, Paired, Recipe
from baselines.rl.paired_learner import PairedLearner, training_env
from baselines.rl.training import train
from baselines.store.run import Run
from microgrid_gym import jax as jax_envs
from microgrid_gym.presets.district import default_district

PEAKS = {"price_eur_per_kwh": 0.25, "peak": {"eur_per_kw_month": 6}}


def timeline(**keys):
    return gym.make("Microgrid-Recorded-v0", config=home(**keys)).unwrapped.whole_timeline()


@jax.custom_jvp
def sealed(values):
    return values


@sealed.defjvp
def _refuse_a_gradient(primals, tangents):
    raise AssertionError("a gradient was taken through the environment")


def opaque(env, params):
    """The same environment with nothing to read but its spaces, observations, rewards and ends."""

    def step(key, state, action, _):
        observation, state, reward, terminated, truncated, info = env.step(
            key, state(), sealed(action), params
        )
        info = {"final_observation": info["final_observation"]}
        return observation, hidden(state), reward, terminated, truncated, info

    def reset(key, _):
        observation, state = env.reset(key, params)
        return observation, hidden(state)

    def hidden(state):
        return jax.tree_util.Partial(unwrap, state)

    def unwrap(state):
        return state

    stand_in = SimpleNamespace(
        reset=reset,
        step=step,
        observation_space=lambda _: env.observation_space(params),
        action_space=lambda _: env.action_space(params),
    )
    return stand_in, SimpleNamespace(max_steps_in_episode=params.max_steps_in_episode)


class Store:
    """Two steps, under much noise. Buy a at a cost of a² / 2, and get `worth` a unit in the next step.

    With two agents, each one's purchase also costs the other 0.4 a unit. Alone it is best to buy `worth`, and
    together `worth` − 0.4.
    """

    def __init__(self, agents, worth):
        self.shape = (agents, 1)
        self.worth = worth

    def action_space(self, params):
        return SimpleNamespace(shape=self.shape, low=-1.0, high=1.0)

    observation_space = staticmethod(lambda params: SimpleNamespace(shape=(3,)))

    def reset(self, key, params):
        return jnp.tile(jnp.array([1.0, 0.0, 0.0]), self.shape), (0, jnp.zeros(self.shape[0]))

    def step(self, key, state, action, params):
        t, stock = state
        bought = action[:, 0] * (t == 0)
        reward = self.worth * stock - bought**2 / 2 - 0.4 * (bought.sum() - bought)
        observation = jnp.stack([0 * bought, 1 + 0 * bought, bought], axis=1)
        luck = 100 * jax.random.normal(key, bought.shape)
        return observation, (t + 1, bought), reward + luck, t == 1, False, {"final_observation": observation}


@pytest.mark.parametrize(
    ("agents", "changes", "best"),
    [(1, {}, 0.7), (1, {"gae_lambda": 0.0}, 0.7), (2, {}, 0.3), (1, {"pairs": False}, None)],
    ids=["alone", "by the critic only", "as a team", "without pairs"],
)
def test_a_copy_of_the_file_finds_a_known_optimum_under_noise(agents, changes, best, quick_compiling):
    source = ROOT / "baselines/rl/paired.py"
    assert "baselines" not in source.read_text(encoding="utf-8")
    copy = runpy.run_path(shutil.copy(source, "mine.py"))
    recipe = copy["Recipe"](steps=150_000, batch_steps=256, hidden=(8,), **changes)
    env = Store(agents, worth=0.7)
    paired = copy["Paired"](env, SimpleNamespace(max_steps_in_episode=2), recipe)
    bought = np.array(paired.act(paired.train(), env.reset(None, None)[0]))
    if best is None:
        assert abs(bought - 0.7).min() > 0.05
    else:
        np.testing.assert_allclose(bought, best, atol=0.02)


def test_twins_meet_the_same_day_with_opposite_noise_and_pairs_do_not(quick_compiling):
    env, params = jax_envs.make("Microgrid-Winter-v0")
    paired = Paired(env, params, Recipe(batch_steps=3 * 2 * 96))
    actor = jax.jit(paired.new_networks)(jax.random.key(0)).actor
    batch = jax.jit(paired.play)(actor, jax.random.key(1), 0.3)
    loads = np.array(batch.inputs)[:, :, 0, env.problem.layout.column("last_load_kw")].T
    np.testing.assert_array_equal(loads[:3], loads[3:])
    np.testing.assert_array_equal(batch.noise[:, :3], -batch.noise[:, 3:])
    assert len({day.tobytes() for day in loads}) == 3
    assert not np.allclose(batch.rewards[:, :3], batch.rewards[:, 3:])


@pytest.mark.parametrize(("terminated", "expected"), [(True, [-7.5, -37.0]), (False, [-5.5, -33.0])])
def test_advantages_stop_at_a_termination_and_go_on_at_a_truncation(terminated, expected):
    paired = Paired(Store(1, 0), SimpleNamespace(max_steps_in_episode=2), Recipe(gae_lambda=0.5))
    ends = jnp.array([[False], [terminated]])
    batch = Batch(None, None, rewards=jnp.array([[1.0], [3.0]]), terminated=ends, last_inputs=None)
    # The TD errors are 1 + 40 − 30, and 3 − 40 with 4 more if the episode goes on.
    advantages = paired.advantages(batch, values=jnp.array([[30.0], [40.0]]), last_values=jnp.array([4.0]))
    assert advantages.ravel().tolist() == expected


def test_its_features_do_not_know_the_demands_distribution():
    problem = make().unwrapped.problem
    chain = replace(problem.demand, edges_kw=1.01 * np.array(problem.demand.edges_kw))
    other = replace(problem, demand=chain)
    assert not np.array_equal(features_for(problem).weights, features_for(other).weights)
    first, second = (PairedLearner(house, False)._features for house in (problem, other))
    np.testing.assert_equal(first, second)

    district = default_district("winter", 4)
    plain = district_features(district, knows_demand=False)
    np.testing.assert_equal(PairedLearner(district, False)._features, plain)
    assert len(plain.biases) != len(district_features(district).biases)


@pytest.mark.parametrize(
    "task",
    [
        lambda: house(**random_house(0)).unwrapped.problem,
        lambda: house(**random_house(3), days=2).unwrapped.problem,
        lambda: random_district(1),
        lambda: timeline(tank={}, ev={"discharge": True}, tariff=PEAKS),
    ],
    ids=["a house", "two days", "a district", "recorded peaks"],
)
def test_the_stored_agent_acts_in_numpy_as_it_did_in_training(task, quick_compiling):
    task = task()
    learner = PairedLearner(task, False, Recipe(batch_steps=1))
    learner.begin(0, None)
    learner.update(0, progress_remaining=1.0, warm_up=30.0)  # a long step, to where the outputs are large
    stored = learner.snapshot({"offline_s": 0.0})
    write_policy("agent.npz", stored, learner._problem)

    is_recorded = hasattr(task, "assessed")
    env = gym.make("Microgrid-Recorded-v0", config=task) if is_recorded else as_env(task)
    agent = load_agent("agent.npz", env)
    observations = [env.reset(seed=0)[0]]
    actions = []
    for _ in range(20):
        actions.append(agent.act(observations[-1]))
        observations.append(env.step(actions[-1])[0])
    rows = np.reshape(observations[:-1], (-1, len(stored.policy.features.weights)))
    in_training = learner._paired.act(stored.policy.layers, rows)
    np.testing.assert_allclose(np.ravel(actions), np.ravel(in_training), atol=1e-4)
    assert np.ptp(in_training, axis=0).max() > 0.05


def test_training_never_reads_an_assessed_day(quick_compiling):
    def tripled(series):
        for values in series.values():
            values[24 * 8 :] *= 3

    batches = []
    for change in (lambda series: None, tripled):
        paired = PairedLearner(timeline(change=change, tank={}), False)._paired
        actor = jax.jit(paired.new_networks)(jax.random.key(0)).actor
        batches.append(jax.tree.map(np.array, jax.jit(paired.play)(actor, jax.random.key(1), 0.3)))
    np.testing.assert_equal(*batches)
    assert not batches[0].terminated.any()  # a back-test has no final cost, so neither has its training


def test_a_truncated_episode_ends_on_its_own_last_observation():
    class Restarts(Store):
        def step(self, key, state, action, params):
            _, state, reward, _, _, info = super().step(key, state, action, params)
            return self.reset(key, params)[0], state, reward, False, state[0] == 2, info

    paired = Paired(Restarts(1, 0), SimpleNamespace(max_steps_in_episode=2), Recipe(batch_steps=1))
    batch = jax.jit(paired.play)([(jnp.zeros((3, 1)), jnp.zeros(1))], jax.random.key(0), 0.0)
    assert batch.last_inputs.tolist() == [[[0, 1, 0]]] * 2


def test_a_house_in_yen_learns_from_rewards_of_the_same_size_as_in_euros(quick_compiling):
    batches = []
    for currency, price in (("EUR", 0.2), ("JPY", 30.0)):
        keys = {"step_minutes": 60, "currency": currency, "tank": False, "heater": False}
        problem = house(**keys, tariff={"price_eur_per_kwh": price}).unwrapped.problem
        paired = PairedLearner(problem, False)._paired
        idle = [(jnp.zeros((len(features_for(problem, knows_demand=False).biases), 3)), jnp.zeros(3))]
        batches.append(jax.jit(paired.play)(idle, jax.random.key(0), 0.0))
    euros, yen = (float(batch.rewards.sum()) for batch in batches)
    assert 0.5 < yen / euros < 2


@pytest.mark.parametrize("order", [1, -1])
def test_in_a_district_every_house_counts_for_the_actions_scale_and_has_its_own_reward(order):
    flat = "step_minutes = 60\nbattery = false\nheater = false\nev = { power_kw = 2 }"
    villa = "step_minutes = 60\nbattery.power_kw = 5\nev = { power_kw = 10, discharge = true }"
    path = write_district(**dict([("flat", (flat, 1)), ("villa", (villa, 1))][::order]))
    learner = PairedLearner(gym.make(DISTRICT, config=path).unwrapped.problem, False)
    assert learner._squash.is_one_way.tolist() == [False, True, True, False]
    np.testing.assert_allclose(learner._squash.gain, [1 / 5, 0.5 / 2, 0.5 / 6, 1 / 10], rtol=1e-6)
    assert learner._paired.env.reward == "own"


def test_an_actor_is_refused_by_a_house_of_another_shape(capsys):
    path = shipped_path("paired", "summer")
    with pytest.raises(ValueError, match="cannot play"):
        load_agent(path, house(measure_first=True))
    load_agent(path, make("winter"))
    with pytest.raises(FileNotFoundError, match="no saved agent at runs/none"):
        load_agent("runs/none", make())
    assert "another problem (summer" in capsys.readouterr().err


@pytest.mark.slow
def test_through_an_opaque_stand_in_it_beats_the_timer_with_every_device(monkeypatch, shared_cache):
    monkeypatch.setattr(paired_learner, "training_env", lambda house: opaque(*training_env(house)))
    env = house(**EVERY_DEVICE)
    train(env.unwrapped.problem, "paired", Path("run"), steps=3_000_000)
    against_timer = compare(env, "timer,run", 100).paired("run", "timer")
    assert against_timer["difference"] + against_timer["difference_ci"] < 0


@pytest.mark.slow
def test_wear_does_not_put_it_off_using_the_battery():
    battery = {"capacity_kwh": 7, "power_kw": 3, "wear_eur_per_kwh": 0.02}
    env = house(step_minutes=30, weather={"season": "spring"}, battery=battery)
    paired = PairedLearner(env.unwrapped.problem, False)._paired
    paired.recipe = paired.recipe._replace(steps=3_000_000)
    actor = paired.train(seed=0)
    _, infos = rollout(env, lambda observation: np.array(paired.act(actor, observation)), seed=0)
    assert np.ptp(infos["battery_kwh"]) > 1


@pytest.mark.slow
def test_the_command_needs_no_torch_and_its_run_resumes_and_is_scored_without_jax(quick_compiling):
    same = "summer", "--episodes", 3, "--json"
    done = without(["torch"], "train", *same, "--algo", "paired", "--steps", 200_000, "--out", "run")
    again = without(["torch", "jax"], "compare", *same, "--agents", "run")
    assert (
        json.loads(again.stdout)["agents"]["run"]["cost"]
        == json.loads(done.stdout)["agents"]["paired"]["cost"]
    )

    problem = make().unwrapped.problem
    before = read_policy("run/latest.npz", problem)
    train(problem, "paired", Path("run"), steps=before.facts["steps"] + 1, resume=True)
    after = read_policy("run/latest.npz", problem)
    assert Run.read(Path("run")).curve[-1]["steps"] == before.facts["steps"] + Recipe().batch_steps
    for old, new in zip(
        before.policy.layers + before.critic, after.policy.layers + after.critic, strict=True
    ):
        assert 0 < abs(new[0] - old[0]).max() < 1e-3
    assert all(Path("run", name).exists() for name in ("curve.png", "curve.csv", "regret.png"))


@pytest.mark.slow
def test_on_recorded_days_it_beats_self_consumption():
    env = gym.make("Microgrid-Recorded-v0", config=home(90, 60))
    train(env.unwrapped.whole_timeline(), "paired", Path("run"), steps=2_500_000)
    costs = backtest(env, ["self-consumption", "run"]).summary["cost_per_day"]
    assert costs["run"] < costs["self-consumption"]
