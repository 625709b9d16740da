"""What the release at cd88561 gave and stored, through its documented names alone.

`python tests/pins_v2.py FOLDER`, run against that commit, wrote tests/data/v2. Never regenerate it from later
code.
"""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import gymnasium as gym
import numpy as np
from pins import trajectory

from baselines import MPC, MarkovSDDP, PerfectForesight, RuleBased, Timer, backtest, compare
from microgrid_gym import DiscreteActions, ForecastObservation, SteadyRewards

DEVICES = {
    "step_minutes": 60,
    "measure_first": True,
    "battery": {"capacity_kwh": 8, "power_kw": 3, "wear_eur_per_kwh": 0.03},
    "tank": {"cop": 3.0},
    "ev": {"discharge": True},
    "grid": {"import_limit_kw": 9},
    "tariff": {"export_eur_per_kwh": 0.05},
    "weather": {"season": "spring"},
}
CURTAILED = {
    "step_minutes": 30,
    "random_start": True,
    "pv": {"sigma": 0.3},
    "battery": False,
    "ev": {"leaves_hour": 22, "returns_hour": 4},
    "grid": {"export_limit_kw": 1, "curtail": True},
    "tariff": {"export_eur_per_kwh": [0.05] * 11 + [-0.02] * 3 + [0.05] * 10},
}
SETTINGS = {
    "devices": ("Microgrid-v0", {"config": DEVICES}),
    "curtailed": ("Microgrid-v0", {"config": CURTAILED}),
    "recorded": ("Microgrid-Recorded-v0", {"days": 2}),
}
SHORT_YEAR_LINES = 2 + 24 * 36


def environments():
    pins = {}
    for name, (env_id, settings) in SETTINGS.items():
        env = gym.make(env_id, **settings)
        pins[f"single {name}"] = trajectory(env)
        pins[f"vector {name}"] = trajectory(gym.make_vec(env_id, 2, **settings))
        pins[f"wrapped {name}"] = trajectory(DiscreteActions(ForecastObservation(env, 3)))
        pins[f"space {name}"] = np.r_[env.observation_space.low, env.observation_space.high]
        pins[f"fingerprint {name}"] = np.frombuffer(env.unwrapped.problem.fingerprint.encode(), np.uint8)
    pins["steady"] = trajectory(SteadyRewards(gym.make("Microgrid-Spring-v0", pv_sigma=0.2)))
    return pins


def microgrid(*arguments):
    return subprocess.check_output([sys.executable, "-m", "baselines.cli", *arguments], text=True)


def write_short_year():
    microgrid("init", "--year")
    lines = Path("year.csv").read_text().splitlines(keepends=True)
    Path("year.csv").write_text("".join(lines[:SHORT_YEAR_LINES]))


def controllers():
    env = gym.make("Microgrid-v0", config=DEVICES)
    agents = {"rule": RuleBased(env), "mpc": MPC(env), "oracle": PerfectForesight(env)}
    pins = {"costs devices": compare(env, agents, 4, progress=False).episodes["cost"].to_numpy()}
    env = gym.make("Microgrid-Winter-v0")
    pins["timer"] = compare(env, {"timer": Timer(env)}, 4, progress=False).episodes["cost"].to_numpy()
    return pins


def backtests():
    write_short_year()
    names = ["idle-battery", "self-consumption", "timer", "mpc", "adaptive", "oracle"]
    return {"back-test": backtest("house.toml", names, progress=False).daily["cost"].to_numpy()}


def store_files():
    env = gym.make("Microgrid-v0", config=DEVICES)
    agent = MarkovSDDP(env).train(1, paths=2, progress=False)
    agent.save("cuts.npz")
    compare(env, {"rule": RuleBased(env), "markov-sddp": agent}, 2, progress=False).to_json("results.json")
    microgrid("train", "house.toml", "--recorded", "--steps", "1", "--out", "run")
    microgrid("backtest", "house.toml", "--agents", "self-consumption,oracle,run", "--out", "backtest.json")
    Path("savings.json").write_text(microgrid("savings", "house.toml", "--battery-kwh", "5", "--json"))
    for name in ("run/curve.png", "run/curve.csv", "run/latest.zip", "year.csv"):
        Path(name).unlink()
    shutil.rmtree("run/tensorboard", ignore_errors=True)


if __name__ == "__main__":
    with chdir(sys.argv[1]):
        np.savez_compressed("pins.npz", **environments(), **controllers(), **backtests())
        store_files()
