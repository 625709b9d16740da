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
    """The distribution of the peaks that are still to come this month, for each peak charge.

    Args:
        knowledge: Whose past days to go by.
        ahead: The house in the coming steps, from `knowledge.ahead`.
    """

    def __init__(self, knowledge: Knowledge, ahead: Problem) -> None:
        self._ahead = ahead
        # Whole days from midnight, whatever the time is now: (days, steps).
        steps_since_midnight = round(ahead.time_of_day_h[0] / ahead.step_h)
        past_steps = knowledge.earlier_steps(ahead.steps_per_day, _DAYS) - steps_since_midnight
        past_steps = past_steps[past_steps[:, 0] >= 0]
        net_load_kw = (knowledge.past("load_kw") - knowledge.past("pv_kw"))[past_steps]
        self._daily_peaks_kw = [
            _lowest_peaks_kw(ahead, net_load_kw, is_counted)
            for is_counted in knowledge.counted_for_peaks(past_steps)
        ]

    def _coming_peaks_kw(self, charge: int, days: float) -> Array:
        """Equally likely values of the highest peak in so many days, for the charge with this index."""
        # The maximum of n independent days has its quantile q where one day has its quantile q^(1/n).
        return np.quantile(self._daily_peaks_kw[charge], _QUANTILES ** (1 / max(days, 1e-3)))

    def likely_kw(self, peaks_kw: Array) -> Array:
        """For each charge, the median of what the month's peak will be. Up to that, a rise is free."""
        later_days = self._ahead.peaks[0].month_left_days[0] - 1
        medians_kw = [np.median(self._coming_peaks_kw(charge, later_days)) for charge in range(len(peaks_kw))]
        return np.maximum(peaks_kw, medians_kw)

    def soft_limits(self, peaks_kw: Array) -> SoftLimits:
        """The peak charges as a cost of each step on its own, which a battery's programme can take."""
        share_of_charge = self._ahead.step_h / _SPELL_H / len(_QUANTILES)  # for one step above one quantile
        at_kw = []
        eur_per_kw = []
        for charge, peak in enumerate(self._ahead.peaks):
            later_days = peak.month_left_days[0] - 1
            this_month_kw = np.maximum(self._coming_peaks_kw(charge, later_days), peaks_kw[charge])
            next_month_kw = np.maximum(self._coming_peaks_kw(charge, _MONTH_DAYS), peak.least_kw)
            is_next_month = np.append(0, peak.ends_month[:-1]).cumsum()[:, None] > 0
            at_kw.append(np.where(is_next_month, next_month_kw, this_month_kw))  # (steps, quantiles)
            eur_per_kw.append(np.outer(peak.eur_per_kw, np.full(len(_QUANTILES), share_of_charge)))
        return SoftLimits(at_kw=np.hstack(at_kw), eur_per_kw=np.hstack(eur_per_kw))


def _lowest_peaks_kw(problem: Problem, net_load_kw: Array, is_counted: Array) -> Array:
    """The lowest peak that the battery could have kept each day to, with a margin.

    Many limits are simulated at once: the battery discharges to hold a limit, and refills below it. The
    arguments are (days, steps), and the arrays of the simulation (limits, days).
    """
    battery = problem.battery
    usable_kwh = battery.capacity_kwh - battery.minimum_kwh
    idle_peaks_kw = (net_load_kw * is_counted).max(axis=1).clip(0)
    limits_kw = np.linspace(0, 1, _TRIED_LIMITS)[:, None] * idle_peaks_kw
    level_kwh = np.full(limits_kw.shape, _CHARGED_SHARE * usable_kwh)
    is_held = np.ones(limits_kw.shape, bool)
    for step_load_kw, step_counts in zip(net_load_kw.T, is_counted.T, strict=True):
        power_kw = np.minimum(np.where(step_counts, limits_kw - step_load_kw, np.inf), battery.power_kw)
        efficiency = np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        level_kwh = np.minimum(level_kwh + problem.step_h * power_kw * efficiency, usable_kwh)
        is_held &= (level_kwh >= -1e-9) & (power_kw >= -battery.power_kw - 1e-9)
    return _MARGIN * np.where(is_held, limits_kw, limits_kw[-1]).min(axis=0)
