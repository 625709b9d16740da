"""95 % intervals for a mean."""

import numpy as np
from scipy.special import stdtrit

from microgrid_gym.arrays import Array

FEWEST_FOR_A_GAP = 30  # episodes


def half_width(values: Array) -> float:
    """Half of the Student interval. One value gives none."""
    if len(values) < 2:
        return np.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))


def skewed_interval(values: Array) -> tuple[float, float]:
    """For values that are mostly small, with rare large ones that a short sample may well have missed."""
    raise NotImplementedError
