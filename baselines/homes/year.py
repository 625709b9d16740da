"""From the days that were played to a year, in which each calendar month counts once."""

import numpy as np

from baselines.scoring.intervals import block_half_width
from microgrid_gym.support.arrays import Array

YEAR_DAYS = 365
LEAST_DAYS_OF_A_MONTH = 10
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_NAMES = "January February March April May June July August September October November December"
_SEASON_NAMES = ("winter", "spring", "summer", "autumn")  # the northern ones, from December on


class Year:
    """Scales figures of the played days to a year.

    Each month counts by the mean of its played days. A missing month is taken to be like the others.

    Attributes:
        played_days: For each month, from January.
        weights: For each played day, how many days of the year it stands for. They add up to 365.
    """

    def __init__(self, dates: Array) -> None:
        months = dates.astype("datetime64[M]").astype(int) % 12
        self.played_days = np.bincount(months, minlength=12)
        self._is_missing = self.played_days < LEAST_DAYS_OF_A_MONTH
        weights = np.where(self._is_missing[months], 0.0, _MONTH_DAYS[months] / self.played_days[months])
        if self._is_missing.all():
            weights = np.ones(len(dates))
        self.weights = weights * YEAR_DAYS / weights.sum()

    def total(self, daily: Array) -> float:
        """Return a year's total of a value for each played day."""
        return float(self.weights @ daily)

    def half_width(self, daily: Array) -> float:
        """Return the half-width of the total's 95 % confidence interval."""
        counted = self.weights > 0
        residuals = self.weights * (daily - self.total(daily) / YEAR_DAYS)
        return block_half_width(residuals[counted]) * np.count_nonzero(counted)

    @property
    def missing_months(self) -> list[str]:
        return [name for name, lacks in zip(_MONTH_NAMES.split(), self._is_missing, strict=True) if lacks]

    @property
    def missing_seasons(self) -> list[str]:
        """The seasons that lack at least two of their three months."""
        lacking = np.roll(self._is_missing, 1).reshape(4, 3).sum(axis=1)
        return [name for name, count in zip(_SEASON_NAMES, lacking, strict=True) if count > 1]

    def cautions(self) -> list[str]:
        if not self.missing_months:
            return []
        if self.missing_seasons:
            start = f"Seasons are missing ({', '.join(self.missing_seasons)}, by their northern names)"
        else:
            start = "Months are missing"
        if self._is_missing.all():
            return [
                f"{start}: no month has {LEAST_DAYS_OF_A_MONTH} played days. A year is taken to be 365 times "
                "their mean, which it seldom is."
            ]
        return [
            f"{start}: fewer than {LEAST_DAYS_OF_A_MONTH} days were played in "
            f"{', '.join(self.missing_months)}. The figures for a year take that time to be like the rest, "
            "which it seldom is."
        ]
