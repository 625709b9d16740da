"""Regenerate the shipped cuts: train far past the default stopping rule, thin the cuts, and store them."""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import shipped_path
from baselines.solvers.sddp import forward, height, scatter
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.arrays import Array


class Phase(NamedTuple):
    iterations: int
    paths: int


class Recipe(NamedTuple):
    agent_class: type[SDDP | MarkovSDDP]
    phases: list[Phase]  # of training, in turn
    cuts_kept: int  # for each step and regime


RECIPES = {
    "markov-sddp": Recipe(
        MarkovSDDP, phases=[Phase(iterations=30, paths=32), Phase(iterations=50, paths=96)], cuts_kept=100
    ),
    "sddp": Recipe(
        SDDP, phases=[Phase(iterations=30, paths=32), Phase(iterations=40, paths=96)], cuts_kept=120
    ),
}
LARGEST_STATE = np.array([3.0, 6.28, 60.0, 60.0])  # in size: beyond any that the house can reach


def thin(cuts: Array, points: Array, limit: int) -> Array:
    """Keep up to `limit` cuts. Pick, one at a time, the one that raises the points' values the most."""
    heights = height(cuts, points)  # (points, cuts)
    chosen = [int(heights.sum(axis=0).argmax())]
    gains = (heights - heights[:, chosen]).clip(0)  # how far each cut lies above those chosen
    while len(chosen) < limit and gains.max() > 1e-6:
        chosen.append(int(gains.sum(axis=0).argmax()))
        gains = (gains - gains[:, chosen[-1:]]).clip(0)
    return cuts[sorted(chosen)]


def to_single_precision(cuts: Array) -> Array:
    """Round the slopes, and lower each intercept by the most that this could add, so the cut stays valid."""
    rounded = cuts.astype(np.float32)
    lowered = cuts[:, -1] - np.abs(rounded - cuts)[:, :-1] @ LARGEST_STATE
    rounded[:, -1] = np.nextafter(lowered.astype(np.float32), np.float32(-np.inf))
    return rounded.astype(float)


def build(name: str, season: str) -> None:
    recipe = RECIPES[name]
    agent = recipe.agent_class(season_problem(season))
    for phase in recipe.phases:
        agent.train(phase.iterations, paths=phase.paths)

    # The cuts are judged at states that the policy visits, half of them scattered a little.
    trained = agent.approximation
    rng = np.random.default_rng(1)
    cuts = []
    with threadpool_limits(1):
        visited = forward(agent.model, trained.cuts, paths=1500, rng=rng)
        for t, points in enumerate(scatter(agent.model, visited, share=0.5, rng=rng)):
            thinned = [thin(regime_cuts, points, recipe.cuts_kept) for regime_cuts in trained.cuts[t]]
            cuts.append([to_single_precision(regime_cuts) for regime_cuts in thinned])
    no_points = [points[:0] for points in trained.trial_points]
    agent._approximation = replace(trained, cuts=[*cuts, trained.cuts[-1]], trial_points=no_points)

    path = shipped_path(name, season)
    agent.save(path)
    size = path.stat().st_size
    print(
        f"{path.name}: value {trained.bounds[-1]:.5f} €, {agent.offline_s:.0f} s, {size:,} bytes", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    Parallel(n_jobs=args.workers)(delayed(build)(name, season) for name in RECIPES for season in SEASONS)
