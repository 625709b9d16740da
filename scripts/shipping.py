"""Storing a shipped network, with what torch answered, for the test that holds the two together."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.shipped import shipped_path
from microgrid_gym import MicrogridEnv
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import write_text


def ship(name: str, season: str, agent: NetworkAgent, torch_actions: Callable[[Array], Array]) -> None:
    """Save the agent as a shipped one, and torch's actions on every fifth observation of a day."""
    env = MicrogridEnv(agent.problem)
    observation, _ = env.reset(seed=0)
    day = [observation]
    for _ in range(agent.problem.steps - 1):
        observation, *_ = env.step(agent.act(observation))
        day.append(observation)
    observations = np.array(day[::5]).astype(float).round(4)
    actions = torch_actions(observations.astype(np.float32)).astype(float).round(6)
    answers = {"observations": observations.tolist(), "actions": actions.tolist()}
    agent.save(shipped_path(name, season))
    write_text(Path(__file__).parents[1] / f"tests/data/{name}-{season}.json", json.dumps(answers) + "\n")
