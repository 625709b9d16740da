"""Stochastic dynamic programming for one battery, on the home's own past days.

No distribution is fitted. At each time of day, the exogenous state is one of the past days, and the next
step is drawn from the days that looked alike at that time: a similar surplus and deficit lately, the same
kind of weekday. So a dull morning leads to dull afternoons, with all the spread that those really had.

With V the cost to go, kept on a grid of the battery's levels, and P(j, i) the likeness of days j and i:

    V_t(level, day j) = min over the next level of  cost of day j's net load + W_t(next level, j)
    W_t(level, j)     = Σ over days i of  P(j, i) · V_t+1(level, i)
"""

import numpy as np
from scipy.signal import lfilter

from baselines.controllers.base import Reading
from baselines.controllers.planning.battery_costs import BatteryCosts
from baselines.controllers.recorded.peak_outlook import PeakOutlook
from baselines.controllers.recorded.rolling import RecordedController
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array

# One set of settings for every home, chosen on eight of them (docs/backtest.md).
_DAYS = 60
_LEVELS = 33
# The moving averages that make two days alike: of the surplus (-1) or the deficit (1), and over how many
# hours. Both follow from the net load, so a home gets one answer from its load and PV or from its registers.
_AVERAGES = ((-1, 0.5), (1, 1.0), (1, 12.0))
# The weight of each feature: those averages, the weekend and the user's PV forecast. Within a day, like days
# are held close, which keeps its spells. Today is matched loosely, as a few days would be a poor sample.
_WEIGHTS_BETWEEN_DAYS = np.array([1.0, 0.7, 0.7, 0.7, 2.5])
_WEIGHTS_FOR_TODAY = np.array([0.5, 0.9, 0.28, 0.7, 2.5])
_STAYING_ODDS = 25.0  # how much likelier a day is to go on as itself than as one just like it
_STAYING_ODDS_WITH_PEAKS = 3.0  # a reserve pays only if a quiet day may still turn into a rare one
_HALF_LIFE_DAYS = 25.0  # of a day's weight, between days
_RECENT_DAYS = 6.0  # for today, a day's weight is 1 / (1 + its age / this)²
_FORECAST_H = 18.0
_END_PRICE_QUANTILE = 0.2  # of the plan's prices: what a kWh that is left at its end is worth
_TRIED_GAINS = 101
_SAME_PEAK_KW = 0.01


class AnalogueDP(RecordedController):
    """`adaptive`, for a house in which only the battery can be controlled."""

    def reset(self) -> None:
        super().reset()
        self._planned_peaks_kw = np.array([peak.least_kw for peak in self.problem.peaks])

    def _refit(self, knowledge: Knowledge) -> None:
        """Compute the cost to go for the coming steps, by backward induction."""
        battery = self.problem.battery
        steps_per_day = self.problem.steps_per_day
        # The plan is used for up to a day, and must look well past its last use.
        steps = min(max(knowledge.published_steps, steps_per_day) + 3 * steps_per_day // 4, 2 * steps_per_day)
        ahead = knowledge.ahead(steps)
        limits = None
        if ahead.peaks:
            limits = PeakOutlook(knowledge, ahead).soft_limits(self._planned_peaks_kw)
        self._costs = BatteryCosts(ahead, limits)
        self._levels_kwh = np.linspace(battery.minimum_kwh, battery.capacity_kwh, _LEVELS)
        if not self._costs.most_gained_kwh:  # there is no battery
            return

        staying_odds = _STAYING_ODDS_WITH_PEAKS if ahead.peaks else _STAYING_ODDS
        transitions = self._fit_past_days(knowledge, staying_odds)
        slots = np.arange(steps) % steps_per_day
        gains_kwh, costs = self._costs.at_kinks(
            np.arange(steps)[:, None], self._load_kw[slots], self._pv_kw[slots]
        )  # (steps, days, kinks)

        end_price = np.quantile(ahead.price_eur_per_kwh, _END_PRICE_QUANTILE) * battery.discharge_efficiency
        days = self._load_kw.shape[1]
        self._cost_to_go = np.empty((steps + 1, days, _LEVELS))  # before each step
        self._cost_to_go[-1] = -end_price * self._levels_kwh
        for step in reversed(range(steps)):
            expected = transitions[slots[step]] @ self._cost_to_go[step + 1]
            self._cost_to_go[step] = self._backup(expected, gains_kwh[step], costs[step])

    def _fit_past_days(self, knowledge: Knowledge, staying_odds: float) -> list[Array]:
        """Keep the past days' readings and features, and return a (days, days) transition for each slot.

        A slot is a time of day, counted in steps from the present one. Day 0 is the latest.
        """
        steps_per_day = self.problem.steps_per_day
        past_steps = knowledge.earlier_steps(steps_per_day, _DAYS).T  # (slots, days)
        self._load_kw = knowledge.past("load_kw")[past_steps]
        self._pv_kw = knowledge.past("pv_kw")[past_steps]

        first = max(int(past_steps.min()) - 2 * steps_per_day, 0)  # two more days let the averages settle
        features = self._features_since(knowledge, first)
        before_step = features[past_steps - first]  # (slots, days, features)
        after_step = features[past_steps - first + 1]
        self._averages_kw = features[-1, : len(_AVERAGES)]
        self._feature_scales = 1 / (before_step.std(axis=1, keepdims=True) + 1e-6)
        self._scaled_features = before_step * self._feature_scales

        age_days = np.arange(past_steps.shape[1])
        self._log_prior_today = -2 * np.log1p(age_days / _RECENT_DAYS)
        log_prior = -np.log(2) * age_days / _HALF_LIFE_DAYS
        log_prior_staying = log_prior + np.log(staying_odds) * np.eye(len(age_days))
        transitions = [
            self._likeness(slot + 1, after_step[slot], _WEIGHTS_BETWEEN_DAYS, log_prior_staying)
            for slot in range(steps_per_day - 1)
        ]
        # After its last slot, no day goes on as itself.
        transitions.append(self._likeness(0, after_step[-1], _WEIGHTS_BETWEEN_DAYS, log_prior))
        return transitions

    def _features_since(self, knowledge: Knowledge, first: int) -> Array:
        """What could be seen before each step from `first` to the present one: (steps, features)."""
        steps = np.arange(first, knowledge.t + 1)
        net_load_kw = np.append(0, (knowledge.past("load_kw") - knowledge.past("pv_kw"))[first:])
        averages_kw = [
            lfilter([1 - decay], [1, -decay], (sign * net_load_kw).clip(0))  # an exponential moving average
            for (sign, _), decay in zip(_AVERAGES, self._decays(), strict=True)
        ]
        return np.column_stack([*averages_kw, knowledge.is_weekend(steps), self._sun_ahead(knowledge, steps)])

    def _decays(self) -> Array:
        """The share of each moving average that is left after one step."""
        return np.exp([-self.problem.step_h / hours for _, hours in _AVERAGES])

    def _sun_ahead(self, knowledge: Knowledge, steps: Array) -> Array:
        """The sum of the user's PV forecast over the hours after each step, as far as it is published."""
        if not knowledge.has_pv_forecast:
            return np.zeros(len(steps))
        sums = np.append(0, knowledge.pv_forecasts_kw()[steps[0] :].cumsum())
        starts = steps - steps[0]
        ends = np.minimum(starts + round(_FORECAST_H / self.problem.step_h), len(sums) - 1)
        return sums[ends] - sums[np.minimum(starts, ends)]

    def _likeness(self, slot: int, features: Array, weights: Array, log_prior: Array) -> Array:
        """For each row of features, the probability that this slot goes as on each past day: (rows, days).

        It is the prior times a Gaussian kernel on the weighted features.
        """
        own = features * self._feature_scales[slot] * weights
        past = self._scaled_features[slot] * weights
        # Minus half the squared distance, but for a term that is the same along a row.
        logits = own @ past.T - 0.5 * (past**2).sum(axis=1) + log_prior
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def _backup(self, expected: Array, gains_kwh: Array, costs: Array) -> Array:
        """One Bellman backup: the cost to go before a step, as (days, levels).

        Between two kinks the step's cost is a straight line. On such a piece the best level to go to is the
        same wherever we start, cut to what the piece can reach.

        Args:
            expected: (days, levels), the expected cost to go after the step.
            gains_kwh: (days, kinks), where the step's own cost bends.
            costs: (days, kinks), that cost there.
        """
        levels_kwh = self._levels_kwh
        days = len(expected)
        low_kwh = gains_kwh[:, :-1, None]  # (days, pieces, 1)
        high_kwh = gains_kwh[:, 1:, None]
        slope = np.diff(costs)[..., None] / np.maximum(high_kwh - low_kwh, 1e-12)
        target_kwh = levels_kwh[(expected[:, None] + slope * levels_kwh).argmin(axis=2, keepdims=True)]
        gain_kwh = np.minimum(
            np.maximum(target_kwh - levels_kwh, low_kwh), high_kwh
        )  # (days, pieces, levels)
        step_cost = costs[:, :-1, None] + slope * (gain_kwh - low_kwh)

        # Interpolate the expected cost to go at the level that each piece leads to.
        position = np.arange(_LEVELS) + gain_kwh / (levels_kwh[1] - levels_kwh[0])
        below = np.minimum(np.maximum(position.astype(np.intp), 0), _LEVELS - 2)
        flat_index = below + _LEVELS * np.arange(days)[:, None, None]
        left = expected.take(flat_index)
        right = expected.take(flat_index + 1)
        total = step_cost + left + (position - below) * (right - left)

        middle = (_LEVELS - 1) / 2
        total[np.abs(position - middle) > middle + 1e-9] = np.inf  # beyond empty or full
        return total.min(axis=1)

    def _plan(self, reading: Reading) -> Array:
        knowledge = self._knowledge
        assert knowledge is not None
        peaks_kw = reading.stocks[0, self._peak_columns()]
        if (np.abs(peaks_kw - self._planned_peaks_kw) > _SAME_PEAK_KW).any():
            self._planned_peaks_kw = peaks_kw
            self._planned_at = knowledge.t
            self._refit(knowledge)
        if not self._costs.most_gained_kwh:
            return self._costs.action(np.zeros(1))

        step = self._steps_since_refit()
        if self.problem.measure_first or step:  # otherwise the refit has counted this reading already
            self._update_averages(reading)
        likeness = self._likeness_of_today(knowledge, step)
        return self._costs.action(self._best_gain_kwh(reading, step, likeness))

    def _update_averages(self, reading: Reading) -> None:
        net_load_kw = reading.load_kw - reading.pv_kw
        latest_kw = np.concatenate([(sign * net_load_kw).clip(0) for sign, _ in _AVERAGES])
        self._averages_kw = latest_kw + self._decays() * (self._averages_kw - latest_kw)

    def _likeness_of_today(self, knowledge: Knowledge, step: int) -> Array:
        """The probability that the first step that is not yet measured goes as on each past day."""
        offset = int(self.problem.measure_first)
        unmeasured = np.array([knowledge.t + offset])
        features = np.concatenate(
            [self._averages_kw, knowledge.is_weekend(unmeasured), self._sun_ahead(knowledge, unmeasured)]
        )
        slot = (step + offset) % self.problem.steps_per_day
        return self._likeness(slot, features[None], _WEIGHTS_FOR_TODAY, self._log_prior_today)[0]

    def _best_gain_kwh(self, reading: Reading, step: int, likeness: Array) -> Array:
        """Try many gains of the battery's level, and return the cheapest as an array of one."""
        costs = self._costs
        levels_kwh = self._levels_kwh
        level_kwh = self.stocks_by_name(reading)["battery_kwh"][0]
        lowest_kwh = max(-costs.most_lost_kwh, levels_kwh[0] - level_kwh)
        highest_kwh = min(costs.most_gained_kwh, levels_kwh[-1] - level_kwh)
        expected = likeness @ self._cost_to_go[step + 1]  # (levels,)

        if self.problem.measure_first:
            # The best gain is at a kink of the step's cost, or ends on a level of the grid. Kinks come first,
            # so that on a tie the battery follows the meter.
            gains_kwh = np.append(
                costs.kinks_kwh(step, reading.load_kw, reading.pv_kw), levels_kwh - level_kwh
            )
            gains_kwh = gains_kwh.clip(lowest_kwh, highest_kwh).clip(
                costs.least_gain_kwh(step, reading.load_kw)
            )
            step_cost = costs.cost(step, reading.load_kw - reading.pv_kw, gains_kwh)
            total = step_cost + np.interp(level_kwh + gains_kwh, levels_kwh, expected)
        else:
            # The step's load is not known yet, so each gain is tried on every past day's.
            gains_kwh = np.append(0, np.linspace(lowest_kwh, highest_kwh, _TRIED_GAINS))
            slot = step % self.problem.steps_per_day
            load_kw = self._load_kw[slot, :, None]
            pv_kw = self._pv_kw[slot, :, None]
            applied_kwh = np.maximum(gains_kwh, costs.least_gain_kwh(step, load_kw))  # (days, gains)
            step_cost = costs.cost(step, load_kw - pv_kw, applied_kwh)
            total = likeness @ (step_cost + np.interp(level_kwh + applied_kwh, levels_kwh, expected))
        best = (total / self.problem.price_level).round(10).argmin()  # rounded, so that ties go to the first
        return gains_kwh[[best]]
