"""Regenerate the shipped imitation agents from the shipped Markov SDDP."""

import argparse

from baselines import pretrained
from baselines.rl.imitation import imitate
from baselines.shipped import shipped_path
from microgrid_gym.seasons import SEASONS, season_problem

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    for season in parser.parse_args().seasons:
        agent, _ = imitate(pretrained("markov-sddp", season_problem(season)))
        agent.save(shipped_path("imitation", season))
