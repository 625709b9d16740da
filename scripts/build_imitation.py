"""Regenerate the shipped imitation agents from the shipped Markov SDDP."""

import argparse

import torch
from shipping import ship

from baselines import pretrained
from baselines.rl.imitation import imitate
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.arrays import Array


def build(season: str) -> None:
    agent, network = imitate(pretrained("markov-sddp", season_problem(season)))

    def torch_actions(observations: Array) -> Array:
        features = torch.tensor(agent.policy.features(observations))
        return network(features).detach().clip(-1, 1).numpy()

    ship("imitation", season, agent, torch_actions)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    for season in parser.parse_args().seasons:
        build(season)
