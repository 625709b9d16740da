"""Regenerate the shipped cuts: train far past the default stopping rule, thin the cuts, and store them."""

import argparse
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import shipped_path
from baselines.solvers.sddp import forward, height, scatter
from microgrid_gym.presets.seasons import SEASONS, season_problem
from microgrid_gym.support.arrays import Array

# The class, its (iterations, paths) in turn, and the cuts kept for each step and regime.
RECIPES: dict[str, tuple[type[SDDP | MarkovSDDP], list[tuple[int, int]], int]] = {
    "markov-sddp": (MarkovSDDP, [(30, 32), (50, 96)], 100),
    "sddp": (SDDP, [(30, 32), (40, 96)], 120),
}
LARGEST_STOCKS = np.array([3.0, 6.28, 60.0, 60.0])  # in size: beyond any that the house can reach


def thin(cuts: Array, points: Array, limit: int) -> Array:
    """Pick, one at a time, the cut that raises the points' values the most."""
    heights = height(cuts, points)
    chosen = [int(heights.sum(axis=0).argmax())]
    gains = (heights - heights[:, chosen]).clip(0)
    while len(chosen) < limit and gains.max() > 1e-6:
        chosen.append(int(gains.sum(axis=0).argmax()))
        gains = (gains - gains[:, chosen[-1:]]).clip(0)
    return cuts[sorted(chosen)]


def to_single_precision(cuts: Array) -> Array:
    """Round the slopes, and lower each intercept by the most that this could add, so the cut stays valid."""
    rounded = cuts.astype(np.float32)
    lowered = cuts[:, -1] - np.abs(rounded - cuts)[:, :-1] @ LARGEST_STOCKS
    rounded[:, -1] = np.nextafter(lowered.astype(np.float32), np.float32(-np.inf))
    return rounded.astype(float)


def build(name: str, season: str) -> None:
    kind, schedule, limit = RECIPES[name]
    agent = kind(season_problem(season))
    for iterations, paths in schedule:
        agent.train(iterations, paths=paths)
    known, model, rng = agent.approximation, agent.model, np.random.default_rng(1)
    with threadpool_limits(1):
        points = scatter(model, forward(model, known.cuts, 1500, rng), 0.5, rng)
        cuts = [
            [to_single_precision(thin(each, at, limit)) for each in stage]
            for stage, at in zip(known.cuts, points, strict=False)
        ]
    agent._approximation = replace(
        known, cuts=[*cuts, known.cuts[-1]], trial_points=[each[:0] for each in known.trial_points]
    )
    agent.save(path := shipped_path(name, season))
    print(
        f"{path.name}: value {known.bounds[-1]:.5f} €, {agent.offline_s:.0f} s, {path.stat().st_size:,} "
        "bytes",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    Parallel(parser.parse_args().workers)(
        delayed(build)(name, season) for name in RECIPES for season in SEASONS
    )
