"""95 % intervals for a mean."""

import numpy as np
from scipy.special import stdtrit

from microgrid_gym.support.arrays import Array

FEWEST_FOR_A_GAP = 30  # episodes
_FEWEST_BLOCKS = 4
_UNSEEN_OUTLIERS = 12  # the fewest that gave 95 % coverage on validation days (scripts/check_gap.py)


def half_width(values: Array) -> float:
    """Half of the Student interval. One value gives none."""
    if len(values) < 2:
        return np.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))


def skewed_interval(values: Array) -> tuple[float, float]:
    """For values that are mostly small, with rare large ones that a short sample may well have missed.

    It is Student's interval, with more room above: enough for several more values like the largest seen,
    in so far as that one stands out. The room shrinks with 1/n, so it vanishes beside Student's 1/√n.
    """
    mean, reach = float(values.mean()), half_width(values)
    stands_out = max(values.max() - mean - 2 * values.std(ddof=1), 0.0)
    return mean - reach, mean + reach + float(_UNSEEN_OUTLIERS * stands_out / len(values))


def block_half_width(daily: Array) -> float:
    """For days that come in runs of like ones: the Student interval of the means of whole blocks of days.

    A block is a week, or √days if that is longer. Fewer than four blocks give no interval.
    """
    blocks = int(len(daily) // max(7, np.sqrt(len(daily))))
    if blocks < _FEWEST_BLOCKS:
        return np.nan
    return half_width(np.array([each.mean() for each in np.array_split(daily, blocks)]))
