"""What the release at a3c8ea5 gave and stored, through its documented names alone.

`python tests/pins_v3.py FOLDER`, run against that commit, wrote tests/data/v3. Never regenerate it from later
code.
"""

import os
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from pins import trajectory
from pins_v2 import CURTAILED, DEVICES, microgrid

from baselines import backtest, compare, pretrained
from microgrid_gym import SelfConsumptionActions, assessment_days
from microgrid_gym.district import parallel_env

DISTRICT_ID = "Microgrid-District-v0"
HOURLY = "format_version = 1\nstep_minutes = 60\n"
INPUT_FILES = {
    "car.toml": HOURLY + "measure_first = true\nev = { discharge = true, sell = false }\n",
    "worn.toml": HOURLY
    + 'household = "family"\nrandom_start = true\npv = { sigma = 0.3 }\ncomfort = { ceiling_c = 21 }\n'
    + "battery = { capacity_kwh = 9, power_kw = 4, wear_eur_per_kwh = 0.03 }\n",
    "plain.toml": HOURLY,
    "bare.toml": HOURLY + "battery = { present = false }\npv = { present = false }\n",
    "mixed.toml": 'format_version = 1\nweather = { season = "summer" }\n'
    + "grid = { import_limit_kw = 7, export_limit_kw = 1 }\ntariff = { export_eur_per_kwh = 0.05 }\n"
    + 'houses = [{ file = "car.toml" }, { file = "worn.toml", count = 2 }, { file = "bare.toml" }]\n',
    "small.toml": 'format_version = 1\nweather = { season = "spring" }\ngrid = { import_limit_kw = 5 }\n'
    + 'houses = [{ file = "plain.toml", count = 2 }, { file = "bare.toml" }]\n',
    "peaks.toml": HOURLY
    + 'measure_first = true\ncurrency = "SEK"\ntank = { present = false }\nheater = { present = false }\n'
    + "battery = { capacity_kwh = 8, power_kw = 3 }\n"
    + "[tariff]\nprice_eur_per_kwh = 2.5\nexport_eur_per_kwh = 0.5\nvat = 0.25\nstanding_eur_per_day = 5\n"
    + "peak = { eur_per_kw_month = 60, least_kw = 1, from_hour = 7, to_hour = 21 }\n"
    + '[meter]\nassess_from = 2024-06-05\nload = { file = "load.csv" }\npv = { file = "sun.csv" }\n',
}
SETTINGS = {
    "district": (DISTRICT_ID, {"houses": 5}),
    "mixed": (DISTRICT_ID, {"config": "mixed.toml"}),
    "peaks": ("Microgrid-Recorded-v0", {"config": "peaks.toml", "days": 3}),
    "summer": ("Microgrid-Summer-v0", {"pv_sigma": 0.3}),
    "devices": ("Microgrid-v0", {"config": DEVICES | {"pv": {"sigma": 0.2}}}),
    "curtailed": ("Microgrid-v0", {"config": CURTAILED}),
    "recorded": ("Microgrid-Recorded-v0", {}),
}


def write_inputs():
    for name, text in INPUT_FILES.items():
        Path(name).write_text(text)
    times = pd.date_range("2024-05-24", periods=24 * 20, freq="h")
    hours = np.arange(len(times))
    series = {
        "load.csv": 0.2 + (hours * 37 % 23) ** 2 / 200,
        "sun.csv": (36 - (hours % 24 - 12) ** 2).clip(0) * (1 + hours // 24 % 3) / 40,
    }
    for name, values in series.items():
        pd.DataFrame({"time": times, "value (kWh)": values.round(3)}).to_csv(name, index=False)


def flat(*parts):
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


def interrupted_trajectory(envs, seed):
    """An episode that is reset early, without a seed, so that it shows when each random number is used."""
    envs.action_space.seed(3)
    rows = [envs.reset(seed=seed)[0]]
    for _ in range(2):
        for _ in range(5):
            rows += envs.step(envs.action_space.sample())[:2]
        rows.append(envs.reset()[0])
    return flat(*rows)


def pettingzoo_trajectory(env):
    rng = np.random.default_rng(0)
    rows = list(env.reset(seed=4)[0].values())
    shape = env.action_space("house_0").shape
    while env.agents:
        observations, rewards, _, _, infos = env.step(
            {name: rng.uniform(-1, 1, shape) for name in env.agents}
        )
        rows += [observations["house_1"], list(rewards.values()), list(infos["house_0"].values())]
    return flat(*rows)


def environments():
    write_inputs()
    pins = {}
    for name, (env_id, settings) in SETTINGS.items():
        env = gym.make(env_id, **settings)
        pins[f"single {name}"] = trajectory(env, 100)
        pins[f"vector {name}"] = trajectory(gym.make_vec(env_id, 2, **settings), 100)
        pins[f"interrupted {name}"] = interrupted_trajectory(gym.make_vec(env_id, 2, **settings), 5)
        pins[f"seeds {name}"] = interrupted_trajectory(gym.make_vec(env_id, 2, **settings), [6, 7])
        pins[f"space {name}"] = flat(env.observation_space.low, env.observation_space.high)
        pins[f"fingerprint {name}"] = np.frombuffer(env.unwrapped.problem.fingerprint.encode(), np.uint8)
        if env_id == DISTRICT_ID:
            for reward in ("shared", "own"):
                pins[f"{reward} {name}"] = pettingzoo_trajectory(parallel_env(reward=reward, **settings))
        else:
            pins[f"residual {name}"] = trajectory(SelfConsumptionActions(env), 50)

    envs = gym.make_vec("Microgrid-v0", 2, **SETTINGS["devices"][1])
    days = assessment_days(envs.unwrapped.problem, 2)
    rows = [envs.reset(seed=0, options={"scenario": {key: days[key] for key in days if key != "pv_kw"}})[0]]
    for _ in range(26):
        rows += envs.step(np.full((2, 4), 0.3))[:2]
    pins["replayed"] = flat(*rows)
    return pins


def jax_trajectory(env, params):
    import jax

    def step(state, key):
        step_key, action_key = jax.random.split(key)
        action = env.action_space(params).sample(action_key)
        observation, state, reward, terminated, _, info = env.step(step_key, state, action, params)
        return state, (observation, reward, terminated, info)

    observation, state = env.reset(jax.random.key(0), params)
    _, steps = jax.lax.scan(step, state, jax.random.split(jax.random.key(1), 100))
    return flat(observation, *(values[4::7] for values in jax.tree.leaves(steps)))


def in_jax(double=True):
    import jax

    from microgrid_gym.jax import make

    write_inputs()
    with jax.enable_x64(double):
        return {
            f"jax {name}, {64 if double else 32}": jax_trajectory(*make(env_id, **settings))
            for name, (env_id, settings) in SETTINGS.items()
        }


def in_single_precision():
    return in_jax(double=False)


def scores(env, agents, episodes):
    return compare(env, agents, episodes, progress=False).summary[["cost", "bill", "gap"]].to_numpy()


def controllers():
    write_inputs()
    env = gym.make("Microgrid-Spring-v0")
    pins = {"networks": scores(env, {name: pretrained(name, env) for name in ("gradient", "ppo")}, 8)}
    pins["district agents"] = scores(gym.make(DISTRICT_ID), ["rule", "timer", "dadp", "gradient"], 2)
    pins["small district"] = scores(gym.make(DISTRICT_ID, config="small.toml"), ["mpc", "dadp", "oracle"], 3)
    names = ["idle-battery", "self-consumption", "timer", "mpc", "adaptive", "oracle"]
    pins["peaks"] = backtest("peaks.toml", names, progress=False).summary["cost_per_day"].to_numpy()
    return pins


def store_files():
    os.environ["MICROGRID_CACHE"] = "cache"
    train = "--algo", "gradient", "--steps", "50000", "--out"
    microgrid("train", "small.toml", *train, "district-run", "--episodes", "2")
    microgrid("train", "peaks.toml", "--recorded", *train, "recorded-run")
    microgrid("train", "car.toml", *train, "house-run", "--episodes", "2")
    microgrid(
        "compare", "small.toml", "--agents", "timer,district-run", "--episodes", "2", "--out", "district.json"
    )
    microgrid("compare", "car.toml", "--agents", "timer,house-run", "--episodes", "2", "--out", "house.json")
    microgrid("backtest", "peaks.toml", "--agents", "oracle,recorded-run", "--out", "backtest.json")
    Path("savings.json").write_text(microgrid("savings", "peaks.toml", "--battery-kwh", "5", "--json"))
    next(Path("cache").glob("district-*.npz")).rename("district-bound.npz")
    shutil.rmtree("cache")
    for path in [*Path().glob("*-run/*.png"), *Path().glob("*-run/*.csv"), *Path().glob("*.csv")]:
        path.unlink()


if __name__ == "__main__":
    with chdir(sys.argv[1]):
        np.savez_compressed(
            "pins.npz", **environments(), **in_jax(), **in_single_precision(), **controllers()
        )
        store_files()
