"""However an agent is given to a district, it gets the score that it would earn in a plain loop."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from distributed import LocalCluster
from districts import DISTRICT, write_district
from stable_baselines3 import PPO
from support import microgrid

from baselines import Results, Timer, batched, compare, pretrained
from baselines.plots import plot_regret
from microgrid_gym.district import parallel_env
from microgrid_gym.model.days.district import fixed_days


def thermostat(observation):
    return np.stack([0 * observation[..., 0], 0.4 - observation[..., 2], -8 * observation[..., 4]], -1)


class Ramp:
    def reset(self):
        self.level = 0.0

    def act(self, observation):
        self.level += 0.004
        return [0, 0.1, self.level]


def plain_loop(env, make_agent, days=2):
    costs, scenarios = [], fixed_days(env.unwrapped.problem, "assessment", 0, days)
    for day in range(days):
        seen, _ = env.reset(options={"scenario": {name: values[day] for name, values in scenarios.items()}})
        agents, total = {name: make_agent() for name in env.agents}, 0
        while env.agents:
            seen, rewards, *_ = env.step({name: agents[name](seen[name]) for name in env.agents})
            total -= sum(rewards.values())
        costs.append(total / len(agents))
    return costs


def new_ramp():
    ramp = Ramp()
    ramp.reset()
    return ramp.act


def test_every_way_to_give_an_agent():
    env, central = parallel_env("winter", 12, "own"), gym.make(DISTRICT)
    each = {name: thermostat for name in env.possible_agents}
    results = compare(
        env, {"function": thermostat, "batch": batched(thermostat), "each": each, "ramp": Ramp()}, 2
    )
    for name in ("function", "batch", "each"):
        assert results.costs(name) == pytest.approx(plain_loop(env, lambda: thermostat))
    assert results.costs("ramp") == pytest.approx(plain_loop(env, new_ramp))
    flat = compare(central, {"flat": lambda seen: thermostat(seen.reshape(12, -1)).ravel()}, 2)
    assert flat.costs("flat") == pytest.approx(results.costs("function"))

    district = env.problem
    timers = {name: Timer(district.kinds[kind]) for name, kind in zip(each, district.kind_of, strict=True)}
    results = compare(env, {"named": "timer", "own": timers}, 2)
    assert results.costs("named") == pytest.approx(results.costs("own"))
    with pytest.raises(ValueError, match="another house"):
        compare(env, {"one for all": timers["house_0"]}, 2)


def test_houses_share_no_memory_no_array_and_no_random_numbers():
    env, action, drawn = parallel_env("winter", 12), np.zeros(3), []

    def in_place(seen):
        action[:] = thermostat(seen)
        return action

    class Samples:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def reset(self):
            pass

        def act(self, seen):
            drawn.append(self.rng.random())
            return [0, 0, 0]

    results = compare(env, {"plain": thermostat, "in place": in_place, "samples": Samples()}, 1)
    assert results.costs("plain") == results.costs("in place") and len(set(drawn)) == len(drawn)
    in_place.reset = lambda: None
    with pytest.raises(ValueError, match="share its memory"):
        compare(env, {"closure": in_place}, 1)


def test_wrappers_are_played_through():
    bare = compare(parallel_env("winter", 12), {"mine": thermostat}, 2).costs("mine")
    doubled = supersuit.observation_lambda_v0(parallel_env("winter", 12), lambda seen, space: 2 * seen)
    assert compare(doubled, {"mine": lambda seen: thermostat(seen / 2)}, 2).costs("mine") == pytest.approx(
        bare
    )
    central = gym.wrappers.TransformObservation(gym.make(DISTRICT), lambda seen: seen.reshape(12, -1), None)
    assert compare(central, {"mine": lambda seen: thermostat(seen).ravel()}, 2).costs(
        "mine"
    ) == pytest.approx(bare)


def test_a_shared_policy_from_supersuit():
    env = parallel_env("winter", 12)
    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    model = PPO(
        "MlpPolicy", supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3"), n_steps=96
    )
    model.learn(1).save("shared.zip")
    costs = plain_loop(env, lambda: lambda seen: model.predict(seen, deterministic=True)[0])
    assert compare(env, {"live": model}, 2).costs("live") == pytest.approx(costs, rel=1e-5)
    assert compare(gym.make(DISTRICT), ["shared.zip"], 2).costs("shared.zip") == pytest.approx(
        costs, rel=1e-5
    )


def test_results_are_saved_and_drawn():
    env = parallel_env("summer", 12)
    results = compare(env, {"rule": "rule", "gradient": pretrained("gradient", env)}, 30)
    assert 0 < results.summary.loc["gradient", "gap"] < 0.06 and "a house and day" in str(results)
    results.to_json("r.json")
    again = Results.from_json("r.json")
    assert str(again) == str(results) and again.to_dict()["format_version"] == 3
    assert sum(bar.get_height() for bar in plot_regret(again).axes[0].patches) == pytest.approx(
        100 * results.summary.loc["rule", "gap"]
    )


@pytest.mark.slow
def test_workers_and_dask_change_nothing():
    env = gym.make(DISTRICT, houses=48)
    alone, pooled = (compare(env, ["dadp"], 30, workers=workers) for workers in (1, 2))
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        far = compare(env, ["dadp"], 30, scheduler=cluster.scheduler_address)
    for other in (pooled, far):
        assert np.array_equal(alone.scores["dadp"].gaps, other.scores["dadp"].gaps)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["gradient", "ppo"])
def test_the_commands_train_and_compare_a_district_file(quick_compiling, algo):
    hourly = "step_minutes = 60\n"
    path = write_district("grid.import_limit_kw = 8", flat=(hourly, 2), villa=(f"{hourly}ev = {{}}", 1))
    done = microgrid("train", path, "--algo", algo, "--steps", 3000, "--episodes", 2, "--json")
    trained = json.loads(done.stdout)["agents"][algo]
    agents = f"selfish,mpc,runs/district-{algo}" if algo == "gradient" else f"oracle,runs/district-{algo}"
    printed = json.loads(microgrid("compare", path, "--agents", agents, "--episodes", 2, "--json").stdout)
    assert printed["agents"][f"runs/district-{algo}"]["cost"] == pytest.approx(trained["cost"])
    assert printed["houses"] == 3 and Path(f"runs/district-{algo}/regret.png").exists()
    assert "leave out houses" in microgrid("compare", path, "--houses", 3, ok=False).stderr
