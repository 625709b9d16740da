"""Time some work through the released names alone, so that benchmark.py can run it on any version."""

import json
import subprocess
import sys
import time
from functools import partial
from typing import Any

import gymnasium as gym

import microgrid_gym  # noqa: F401 (registers the environments)
from baselines import MPC, SDDP, MarkovSDDP, RuleBased, compare, pretrained


def timed(work: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def scoring() -> dict[str, Any]:
    """Seconds, and the mean cost, for 1,000 summer days on one core."""
    from stable_baselines3 import PPO

    env = gym.make("Microgrid-Summer-v0")
    agents = {name: pretrained(name, env) for name in ("sddp", "markov-sddp", "imitation")}
    agents |= {"sb3": PPO("MlpPolicy", env, seed=0), "rule": RuleBased(env), "mpc": MPC(env)}
    compare(env, {"rule": RuleBased(env)}, 2, progress=False)  # imports are not the scoring
    found: dict[str, Any] = {}
    for name, agent in agents.items():
        elapsed_s, results = timed(partial(compare, env, {name: agent}, workers=1, progress=False))
        found[name] = elapsed_s, results.costs(name).mean()

    def single_steps() -> None:
        action = env.action_space.sample()
        for _ in range(200):
            env.reset()
            for _ in range(96):
                env.step(action)

    first_command = [sys.executable, "-m", "baselines.cli", "compare", "summer"]
    found["single steps"] = min(timed(single_steps)[0] for _ in range(15)), None
    found["first command"] = (
        timed(partial(subprocess.run, first_command, capture_output=True, check=True))[0],
        None,
    )
    return found


def training() -> dict[str, Any]:
    """Seconds and the bound after each iteration."""
    return {
        f"{kind.__name__}, {season}": kind(gym.make(f"Microgrid-{season}-v0"))
        .train(progress=False)
        .history.values.tolist()
        for season in ("Winter", "Summer")
        for kind in (SDDP, MarkovSDDP)
    }


if __name__ == "__main__":
    print(json.dumps({"scoring": scoring, "training": training}[sys.argv[1]]()))
