"""Regenerate the shipped imitation agents from the shipped Markov SDDP."""

import argparse

import torch
from shipping import ship

from baselines import pretrained
from baselines.rl.imitation import imitate
from microgrid_gym.presets.seasons import SEASONS, season_problem


def build(season: str) -> None:
    agent, network = imitate(pretrained("markov-sddp", season_problem(season)))
    ship(
        "imitation",
        season,
        agent,
        lambda each: network(torch.tensor(agent.policy.features(each))).detach().clip(-1, 1).numpy(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    for season in parser.parse_args().seasons:
        build(season)
