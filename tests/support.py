"""What several test files share."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np

import microgrid_gym  # noqa: F401
from microgrid_gym.seasons import season_problem
from microgrid_gym.weather import Weather

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "baselines.cli"]


def make(season="summer", **settings):
    return gym.make(f"Microgrid-{season.title()}-v0", **settings)


def house(**keys):
    return gym.make("Microgrid-v0", config=keys)


def microgrid(*arguments, ok=True):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=800)
    assert "Traceback" not in done.stderr
    assert (done.returncode == 0) == ok, done.stderr
    return done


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
