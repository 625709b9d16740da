"""The one meaning of "from this hour to that one", for tariffs, comfort and devices alike."""

import numpy as np

from microgrid_gym.support.arrays import Array

DAY_MINUTES = 1440


def during(minutes: Array, from_hour: float, to_hour: float) -> Array:
    """Which minutes lie in a daily period. It may run past midnight, and equal hours mean the whole day."""
    first = round(60 * from_hour)
    last = round(60 * to_hour) - 1
    return (minutes - first) % DAY_MINUTES <= (last - first) % DAY_MINUTES


def touches(starts_h: Array, step_h: float, from_hour: float, to_hour: float) -> Array:
    """Which steps have any of their minutes in a daily period."""
    minutes = np.rint(60 * starts_h)[:, None] + np.arange(round(60 * step_h))
    return during(minutes, from_hour, to_hour).any(axis=1)  # type: ignore[return-value]
