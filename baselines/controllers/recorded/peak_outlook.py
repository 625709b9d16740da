"""What a rise of the month's peak really costs, given that later days may set a higher one anyway.

For each past day, take the lowest import that the battery could have held it to. The highest of as many such
days as the month has left is the peak that is still to come. A rise costs money only in so far as it passes
that.
"""

import numpy as np

from baselines.controllers.planning.battery_costs import SoftLimits
from microgrid_gym import Problem
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array

# These were chosen on other homes than those that docs/results.md scores under a peak charge.
_DAYS = 60
_QUANTILES = np.array([0.125, 0.375, 0.625, 0.875])
_CHARGED_SHARE = 0.5  # of the battery, as a day begins
_MARGIN = 1.2  # on those lowest imports, which took foresight
_SPELL_H = 0.6  # an import above the peak for so long bears the whole charge
_TRIED_LIMITS = 48
_MONTH_DAYS = 30


class PeakOutlook:
    def __init__(self, knowledge: Knowledge, ahead: Problem) -> None:
        self._ahead = ahead
        # Whole days from midnight, whatever the time is now.
        earlier = knowledge.earlier_steps(ahead.steps_per_day, _DAYS) - round(
            ahead.time_of_day_h[0] / ahead.step_h
        )
        earlier = earlier[earlier[:, 0] >= 0]
        net_load_kw = (knowledge.past("load_kw") - knowledge.past("pv_kw"))[earlier]
        self._lowest_kw = [
            _lowest_peaks_kw(ahead, net_load_kw, each) for each in knowledge.counted_for_peaks(earlier)
        ]

    def _coming_kw(self, peak: int, days: float) -> Array:
        """Equally likely values of the highest peak in so many days."""
        return np.quantile(self._lowest_kw[peak], _QUANTILES ** (1 / max(days, 1e-3)))

    def likely_kw(self, peaks_kw: Array) -> Array:
        """For each charge, the middle of what the month's peak will be. Up to that, a rise is free."""
        days = self._ahead.peaks[0].month_left_days[0]
        return np.maximum(peaks_kw, [np.median(self._coming_kw(i, days - 1)) for i in range(len(peaks_kw))])

    def soft_limits(self, peaks_kw: Array) -> SoftLimits:
        """The peak charges as a cost of each step on its own, which a battery's programme can take."""
        at_kw, eur_per_kw, share = [], [], self._ahead.step_h / _SPELL_H / len(_QUANTILES)
        for i, peak in enumerate(self._ahead.peaks):
            is_next_month = np.append(0, peak.ends_month[:-1]).cumsum()[:, None] > 0
            this_kw = np.maximum(self._coming_kw(i, peak.month_left_days[0] - 1), peaks_kw[i])
            next_kw = np.maximum(self._coming_kw(i, _MONTH_DAYS), peak.least_kw)
            at_kw.append(np.where(is_next_month, next_kw, this_kw))
            eur_per_kw.append(np.outer(peak.eur_per_kw, np.full(len(_QUANTILES), share)))
        return SoftLimits(np.hstack(at_kw), np.hstack(eur_per_kw))


def _lowest_peaks_kw(problem: Problem, net_load_kw: Array, counts: Array) -> Array:
    """For each of (days, steps). Every limit is tried at once: the battery holds it, and refills below it."""
    battery, step_h = problem.battery, problem.step_h
    room_kwh = battery.capacity_kwh - battery.minimum_kwh
    limits_kw = np.linspace(0, 1, _TRIED_LIMITS)[:, None] * (net_load_kw * counts).max(axis=1).clip(0)
    level_kwh, holds = np.full(limits_kw.shape, _CHARGED_SHARE * room_kwh), np.ones(limits_kw.shape, bool)
    for load_kw, counted in zip(net_load_kw.T, counts.T, strict=True):
        power_kw = np.minimum(np.where(counted, limits_kw - load_kw, np.inf), battery.power_kw)
        gains = np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        level_kwh = np.minimum(level_kwh + step_h * power_kw * gains, room_kwh)
        holds &= (level_kwh >= -1e-9) & (power_kw >= -battery.power_kw - 1e-9)
    return _MARGIN * np.where(holds, limits_kw, limits_kw[-1]).min(axis=0)
