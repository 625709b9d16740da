"""Check the gap against the plain mean over very many validation days, and the coverage of its intervals."""

import argparse

import numpy as np

from baselines.agents.building import build_agents
from baselines.scoring.bounds.certificate import shipped_certificate
from baselines.scoring.house.task import HouseTask
from baselines.scoring.intervals import half_width, skewed_interval
from microgrid_gym.model.days import fixed_days
from microgrid_gym.presets.seasons import SEASONS, season_problem


def check(season: str, name: str, count: int, sample: int) -> None:
    """Play an agent on `count` days, and try the gap's interval on each run of `sample` of them."""
    problem = season_problem(season)
    certificate = shipped_certificate(season)
    agent = build_agents([name], problem)[name]
    costs = []
    gaps = []
    task = HouseTask(problem, days=fixed_days(problem, "validation", count), certificate=certificate)
    for chunk in task.chunks(agent):
        score = chunk.run(agent).score
        costs.append(score.costs.sum(axis=1) - certificate.lower_bound)
        gaps.append(score.gaps)
    plain = np.concatenate(costs)
    gap = np.concatenate(gaps)
    samples = gap[: count // sample * sample].reshape(-1, sample)
    low, high = np.array([skewed_interval(sample_gaps) for sample_gaps in samples]).T
    coverage = np.mean((low <= gap.mean()) & (gap.mean() <= high))
    print(
        f"{season}, {name}: plain mean less the bound {plain.mean():.4f} ± {half_width(plain):.4f}, gap "
        f"{gap.mean():.4f} ± {half_width(gap):.4f}. Of {len(low)} intervals on {sample} days, "
        f"{coverage:.1%} cover it.",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    parser.add_argument("--agents", nargs="+", default=["rule", "imitation"])
    parser.add_argument("--days", type=int, default=30_000)
    parser.add_argument("--sample", type=int, default=50, help="days in each interval")
    args = parser.parse_args()
    for season in args.seasons:
        for name in args.agents:
            check(season, name, args.days, args.sample)
