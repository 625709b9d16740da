"""95 % confidence intervals for a mean."""

import numpy as np
from scipy.special import stdtrit

from microgrid_gym.support.arrays import Array

FEWEST_FOR_A_GAP = 30  # episodes
_FEWEST_BLOCKS = 4
_SHORTEST_BLOCK_DAYS = 7
_UNSEEN_OUTLIERS = 12  # the fewest that gave 95 % coverage on validation days (scripts/check_gap.py)


def half_width(values: Array) -> float:
    """Return half the width of Student's interval, or NaN for a single value."""
    if len(values) < 2:
        return np.nan
    quantile = stdtrit(len(values) - 1, 0.975)
    return float(quantile * values.std(ddof=1) / np.sqrt(len(values)))


def skewed_interval(values: Array) -> tuple[float, float]:
    """Return an interval for values that are mostly small, with rare large ones that a sample may miss.

    It is Student's interval, with more room above: enough for several more values like the largest seen,
    in so far as that one stands out. The room shrinks with 1/n, so it vanishes beside Student's 1/√n.
    """
    mean = float(values.mean())
    margin = half_width(values)
    outlier_excess = max(values.max() - mean - 2 * values.std(ddof=1), 0.0)
    room_above = float(_UNSEEN_OUTLIERS * outlier_excess / len(values))
    return mean - margin, mean + margin + room_above


def block_half_width(daily: Array) -> float:
    """Return `half_width` of the means of blocks of days, for days that come in runs of like ones.

    A block is a week, or √days if that is longer. Fewer than four blocks give NaN.
    """
    block_days = max(_SHORTEST_BLOCK_DAYS, np.sqrt(len(daily)))
    n_blocks = int(len(daily) // block_days)
    if n_blocks < _FEWEST_BLOCKS:
        return np.nan
    return half_width(np.array([block.mean() for block in np.array_split(daily, n_blocks)]))
