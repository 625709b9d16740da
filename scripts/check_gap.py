"""Check the gap against the rule's plain mean over very many days, and the coverage of its intervals."""

import argparse

import numpy as np

from baselines.controllers.rule import RuleBased
from baselines.controllers.shipped import shipped_certificate
from baselines.progress import progress_bar
from baselines.scoring.comparison import chunks
from baselines.scoring.play import play_copy
from baselines.scoring.results import half_width
from microgrid_gym import assessment_days
from microgrid_gym.seasons import SEASONS, season_problem


def check(season: str, count: int, sample: int) -> None:
    problem = season_problem(season)
    certificate, costs, gaps = shipped_certificate(problem), [], []
    with progress_bar(season, count) as update:
        for first, days in chunks(assessment_days(problem, count), 1000):
            record = play_copy(RuleBased(problem), problem, days, first)
            costs.append(record.costs.sum(axis=1) - certificate.lower_bound)
            gaps.append(costs[-1] - certificate.luck(record.start, days["previous_load_kw"], record.steps))
            update(first + len(costs[-1]), "days")
    plain, gap = np.concatenate(costs), np.concatenate(gaps)
    samples = gap[: count // sample * sample].reshape(-1, sample)
    covers = [
        np.mean([abs(each.mean() - truth) <= half_width(each) for each in samples])
        for truth in (gap.mean(), plain.mean())
    ]
    print(
        f"{season}: plain mean less the bound {plain.mean():.4f} ± {half_width(plain):.4f}, gap "
        f"{gap.mean():.4f} ± {half_width(gap):.4f}. "
        f"Of {len(samples)} intervals on {sample} days, {covers[0]:.1%} cover the gap and {covers[1]:.1%} "
        "the plain mean.",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    parser.add_argument("--days", type=int, default=100_000)
    parser.add_argument("--sample", type=int, default=200, help="days in each interval")
    given = parser.parse_args()
    for season in given.seasons:
        check(season, given.days, given.sample)
