"""What several test files share."""

import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import microgrid_gym  # noqa: F401
from microgrid_gym.model.weather import Weather
from microgrid_gym.presets.seasons import season_problem

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "baselines.cli"]
EVERY_DEVICE_FILE = """
format_version = 1
step_minutes = 60
measure_first = true
battery = { capacity_kwh = 8, power_kw = 3, wear_eur_per_kwh = 0.03 }
tank = { cop = 3.0 }
ev = { discharge = true }
grid = { import_limit_kw = 9, export_limit_kw = 1.5, curtail = true }
tariff = { export_eur_per_kwh = 0.05 }
weather = { season = "spring" }
"""
EVERY_DEVICE = tomllib.loads(EVERY_DEVICE_FILE)
LOSSLESS = {
    "capacity_kwh": 8,
    "minimum_kwh": 0,
    "power_kw": 4,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
}
SPOT = {"prices": {"file": "p.csv", "add_eur_per_kwh": 0.15}, "export_prices": {"file": "p.csv"}}


def make(season="summer", **settings):
    return gym.make(f"Microgrid-{season.title()}-v0", **settings)


def house(**keys):
    return gym.make("Microgrid-v0", config=keys)


def microgrid(*arguments, ok=True):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=800)
    assert "Traceback" not in done.stderr
    assert (done.returncode == 0) == ok, done.stderr
    return done


def without(packages, *arguments):
    """Run the command as if these packages were not installed."""
    # A None in sys.modules would not do: SciPy takes that for the package.
    code = f"""
from importlib.machinery import PathFinder

find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in {packages} else find(name, *rest)
from baselines.cli import main
main()
"""
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)


def rollout(env, decide, **reset):
    """The observations from the reset on, and each step's info."""
    observations, infos, over = [env.reset(**reset)[0]], [], False
    while not over:
        observation, reward, over, truncated, info = env.step(decide(observations[-1]))
        assert not truncated
        observations.append(observation)
        infos.append(info | {"reward": reward})
    return np.array(observations), {key: np.array([info[key] for info in infos]) for key in infos[0]}


def random_actions(seed):
    rng = np.random.default_rng(seed)
    return lambda observation: rng.uniform(-1, 1, 3).astype(np.float32)


def short_problem(steps, first=28, season="winter", **changes):
    """A few steps of a day, with the demand of its morning: small enough for a whole scenario tree."""
    problem, part = season_problem(season), slice(first, first + steps)
    chain = changes.pop("demand", problem.demand)
    hourly = ("transition", "load_kw", "load_probability", "draw_probability")
    return replace(
        problem,
        weather=Weather(*(values[part] for values in problem.weather.as_dict().values())),
        demand=replace(chain, **{name: np.roll(getattr(chain, name), -7, axis=0) for name in hourly}),
        **{
            name: getattr(problem, name)[part]
            for name in ("price_eur_per_kwh", "export_eur_per_kwh", "threshold_c")
        }
        | changes,
    )


def random_house(seed):
    """The keys of a house with any mix of devices, sizes and prices, odd ones included."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def prices(low, high):
        return rng.uniform(low, high, 24).round(2).tolist()

    efficiency = pick(1, 0.9)
    battery = {"capacity_kwh": pick(2, 15), "power_kw": pick(1, 5), "wear_eur_per_kwh": pick(None, 0.04)}
    car = {"leaves_hour": pick(0, 7.5, 22), "returns_hour": pick(4, 17), "discharge": pick(True, False)}
    return {
        "step_minutes": 60,
        "measure_first": pick(True, False),
        "household": pick("single", "family"),
        "weather": {"season": pick("winter", "spring", "summer")},
        "battery": pick(
            False, battery | {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
        ),
        "tank": pick(False, {}, {"cop": 3}),
        "heater": pick(False, {}, {"cop": 3}),
        "ev": pick(None, car | {"efficiency": efficiency, "power_kw": pick(1, 7.4)}),
        "pv": pick(False, {}, {"sigma": 0.4}),
        "grid": {
            "import_limit_kw": pick(None, 2),
            "export_limit_kw": pick(None, 0, 1),
            "curtail": pick(True, False),
        },
        "tariff": {
            "price_eur_per_kwh": pick(0, 0.2, prices(0.1, 0.3), prices(0.1, 0.3), prices(-0.1, 0.3)),
            "export_eur_per_kwh": pick(0, 0, -0.15, 0.3, prices(-0.05, 0.1)),
        },
    }


def write(name, times, unit, values):
    pd.DataFrame({"time": times, f"value ({unit})": values}).to_csv(name, index=False)


def home(days=12, learning_days=8, change=lambda series: None, **keys):
    """An invented home with dull and bright days, and spot prices that go below zero."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-05-01", periods=24 * days, freq="h")
    sun = np.sin(np.pi * (times.hour.to_numpy() - 6) / 12).clip(0) * rng.uniform(0.1, 1, days).repeat(24)
    series = {
        "l.csv": rng.gamma(3, 0.2, len(times)),
        "s.csv": 4 * sun,
        "p.csv": 0.1 - 0.14 * sun + 0.1 * (times.hour.to_numpy() == 19) + rng.uniform(0, 0.03, len(times)),
        "w.csv": 2.0 * (rng.random(len(times)) < 0.08),
    }
    change(series)
    for name, values in series.items():
        write(name, times, "EUR/kWh" if name == "p.csv" else "kWh", values.round(4))
    meter = {"load": {"file": "l.csv"}, "pv": {"file": "s.csv"}, "hot_water": {"file": "w.csv"}}
    meter["assess_from"] = times[24 * learning_days].date()
    plain = {"step_minutes": 60, "measure_first": True, "tank": False, "heater": False, "tariff": SPOT}
    return plain | {"battery": {"capacity_kwh": 8, "power_kw": 3}, "meter": meter} | keys
