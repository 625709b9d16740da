"""Stochastic dynamic programming for one battery, on the home's own past days.

There is no fitted law. At each time of day, the state of the world is one of the past days, and the next
step is drawn from the days that looked alike at that time: a similar surplus and deficit lately, the same
kind of weekday. So a dull morning leads to dull afternoons, with all the spread that those really had.

    worth of (level, day j) = the cheapest [cost of day j's net load + expected worth of (next level, j)]
    expected worth of (level, j) = Σ over days i of likeness(j, i) · worth of (level, i) one step later

Here "worth" is the cost still to come, kept on a grid of levels.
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
# The memories that make two days alike: of the surplus (-1) or the deficit (1), and over how many hours.
# Both follow from the net load, so a home gets one answer from its load and PV or from its registers.
_TRAITS = ((-1, 0.5), (1, 1.0), (1, 12.0))
# The weight of each of those, then of the weekend and of the user's PV forecast. Within a day, like days are
# held close, which keeps its spells. Today is matched loosely, as a few days would be a poor sample.
_WEIGHTS_BETWEEN_DAYS = np.array([1.0, 0.7, 0.7, 0.7, 2.5])
_WEIGHTS_FOR_TODAY = np.array([0.5, 0.9, 0.28, 0.7, 2.5])
_STAYING_ODDS = 25.0  # how much likelier a day is to go on as itself than as one just like it
_STAYING_ODDS_WITH_PEAKS = 3.0  # a reserve pays only if a quiet day may still turn into a rare one
_HALF_LIFE_DAYS = 25.0  # of a day's weight, between days
_RECENT_DAYS = 6.0  # for today, a day's weight is 1 / (1 + its age / this)²
_FORECAST_H = 18.0
_TRIED_GAINS = 101
_SAME_PEAK_KW = 0.01


class AnalogueDP(RecordedController):
    """`adaptive`, for a house in which only the battery can be controlled."""

    def reset(self) -> None:
        super().reset()
        self._peaks_kw = np.array(
            [peak.least_kw for peak in self.problem.peaks]
        )  # that the plan was made for

    def _refit(self, knowledge: Knowledge) -> None:
        battery, day = self.problem.battery, self.problem.steps_per_day
        # The plan is used for up to a day, and must look well past its last use.
        steps = min(max(knowledge.published_steps, day) + 3 * day // 4, 2 * day)
        ahead = knowledge.ahead(steps)
        limits = PeakOutlook(knowledge, ahead).soft_limits(self._peaks_kw) if ahead.peaks else None
        self._costs = BatteryCosts(ahead, limits)
        self._levels_kwh = np.linspace(battery.minimum_kwh, battery.capacity_kwh, _LEVELS)
        earlier = knowledge.earlier_steps(day, _DAYS).T  # (times of day, days)
        if not self._costs.most_gained_kwh:  # there is no battery
            return

        first = max(int(earlier.min()) - 2 * day, 0)  # two more days let the memories settle
        traits = self._traits(knowledge, first)
        before, after = traits[earlier - first], traits[earlier - first + 1]  # (times of day, days, traits)
        self._memories = traits[-1, : len(_TRAITS)]
        self._scales = 1 / (before.std(axis=1, keepdims=True) + 1e-6)
        self._before, age_days = before * self._scales, np.arange(earlier.shape[1])
        self._prior = -2 * np.log1p(age_days / _RECENT_DAYS)
        self._load_kw, self._pv_kw = (knowledge.past(name)[earlier] for name in ("load_kw", "pv_kw"))
        by_age = -np.log(2) * age_days / _HALF_LIFE_DAYS
        staying = by_age + np.log(_STAYING_ODDS_WITH_PEAKS if ahead.peaks else _STAYING_ODDS) * np.eye(
            len(age_days)
        )
        odds = [self._odds(k + 1, after[k], _WEIGHTS_BETWEEN_DAYS, staying) for k in range(day - 1)]
        odds.append(self._odds(0, after[-1], _WEIGHTS_BETWEEN_DAYS, by_age))  # no day follows itself

        times = np.arange(steps)
        gains_kwh, costs = self._costs.at_kinks(
            times[:, None], self._load_kw[times % day], self._pv_kw[times % day]
        )
        end_price = np.quantile(ahead.price_eur_per_kwh, 0.2) * battery.discharge_efficiency
        self._to_go = np.empty((steps + 1, earlier.shape[1], _LEVELS))  # before each step, by day and level
        self._to_go[-1] = -end_price * self._levels_kwh
        for k in reversed(times):
            self._to_go[k] = self._step_back(odds[k % day] @ self._to_go[k + 1], gains_kwh[k], costs[k])

    def _traits(self, knowledge: Knowledge, first: int) -> Array:
        """What could be seen before each step from `first` to the present one: (steps, traits)."""
        steps = np.arange(first, knowledge.t + 1)
        net_load_kw = np.append(0, (knowledge.past("load_kw") - knowledge.past("pv_kw"))[first:])
        memories = [
            lfilter([1 - kept], [1, -kept], (sign * net_load_kw).clip(0))
            for (sign, _), kept in zip(_TRAITS, self._kept_shares(), strict=True)
        ]
        return np.column_stack([*memories, knowledge.is_weekend(steps), self._sun_ahead(knowledge, steps)])

    def _kept_shares(self) -> Array:
        return np.exp([-self.problem.step_h / hours for _, hours in _TRAITS])

    def _sun_ahead(self, knowledge: Knowledge, steps: Array) -> Array:
        """The user's PV forecast for the hours after each step, as far as it is published by now."""
        if not knowledge.has_pv_forecast:
            return np.zeros(len(steps))
        sums = np.append(0, knowledge.pv_forecasts_kw()[steps[0] :].cumsum())
        starts = steps - steps[0]
        ends = np.minimum(starts + round(_FORECAST_H / self.problem.step_h), len(sums) - 1)
        return sums[ends] - sums[np.minimum(starts, ends)]

    def _odds(self, time: int, traits: Array, weights: Array, log_prior: Array) -> Array:
        """For each row of traits, the odds that the step at this time goes as on each past day."""
        own, past = traits * self._scales[time] * weights, self._before[time] * weights
        # Minus half the squared distance, but for a term that is the same along a row.
        score = own @ past.T - 0.5 * (past**2).sum(axis=1) + log_prior
        odds = np.exp(score - score.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def _step_back(self, expected: Array, gains_kwh: Array, costs: Array) -> Array:
        """The cost to come before a step, from that after it (days, levels) and the step's own (days, kinks).

        Between two kinks the step's cost is a straight line. On such a piece the best level to go to is the
        same wherever we start, cut to what the piece can reach.
        """
        levels_kwh, days = self._levels_kwh, len(expected)
        low, high = gains_kwh[:, :-1, None], gains_kwh[:, 1:, None]  # (days, pieces, 1)
        slope = np.diff(costs)[..., None] / np.maximum(high - low, 1e-12)
        target_kwh = levels_kwh[(expected[:, None] + slope * levels_kwh).argmin(axis=2, keepdims=True)]
        gain_kwh = np.minimum(np.maximum(target_kwh - levels_kwh, low), high)  # (days, pieces, levels)

        position = np.arange(_LEVELS) + gain_kwh / (levels_kwh[1] - levels_kwh[0])
        is_outside = np.abs(position - (_LEVELS - 1) / 2) > (_LEVELS - 1) / 2 + 1e-9
        below = np.minimum(np.maximum(position.astype(np.intp), 0), _LEVELS - 2)
        index = below + _LEVELS * np.arange(days)[:, None, None]
        left, right = expected.take(index), expected.take(index + 1)
        total = costs[:, :-1, None] + slope * (gain_kwh - low) + left + (position - below) * (right - left)
        total[is_outside] = np.inf
        return total.min(axis=1)

    def _plan(self, now: Reading) -> Array:
        problem, knowledge, peaks_kw = self.problem, self._knowledge, now.stocks[0, self._peak_columns()]
        assert knowledge is not None
        if (np.abs(peaks_kw - self._peaks_kw) > _SAME_PEAK_KW).any():
            self._peaks_kw, self._planned_at = peaks_kw, knowledge.t
            self._refit(knowledge)
        k = self._steps_since_refit()
        if not self._costs.most_gained_kwh:
            return self._costs.action(np.zeros(1))
        day, levels_kwh = problem.steps_per_day, self._levels_kwh
        if problem.measure_first or k:
            seen = np.concatenate([(sign * (now.load_kw - now.pv_kw)).clip(0) for sign, _ in _TRAITS])
            self._memories = seen + self._kept_shares() * (self._memories - seen)
        upcoming = np.array([knowledge.t + problem.measure_first])
        traits = np.concatenate(
            [self._memories, knowledge.is_weekend(upcoming), self._sun_ahead(knowledge, upcoming)]
        )
        odds = self._odds((k + problem.measure_first) % day, traits[None], _WEIGHTS_FOR_TODAY, self._prior)[0]

        level_kwh = self.stocks_by_name(now)["battery_kwh"][0]
        lowest_kwh = max(-self._costs.most_lost_kwh, levels_kwh[0] - level_kwh)
        highest_kwh = min(self._costs.most_gained_kwh, levels_kwh[-1] - level_kwh)

        def cost_after(gains_kwh: Array) -> Array:
            return np.interp(level_kwh + gains_kwh, levels_kwh, odds @ self._to_go[k + 1])

        if problem.measure_first:
            net_load_kw = now.load_kw - now.pv_kw
            # Kinks come first, so that on a tie the battery follows the meter.
            gains_kwh = np.append(self._costs.kinks_kwh(k, now.load_kw, now.pv_kw), levels_kwh - level_kwh)
            gains_kwh = gains_kwh.clip(lowest_kwh, highest_kwh).clip(
                self._costs.least_gain_kwh(k, now.load_kw)
            )
            cost = self._costs.cost(k, net_load_kw, gains_kwh) + cost_after(gains_kwh)
        else:
            gains_kwh = np.append(0, np.linspace(lowest_kwh, highest_kwh, _TRIED_GAINS))
            load_kw, pv_kw = self._load_kw[k % day, :, None], self._pv_kw[k % day, :, None]
            got_kwh = np.maximum(gains_kwh, self._costs.least_gain_kwh(k, load_kw))  # (days, gains)
            cost = odds @ (self._costs.cost(k, load_kw - pv_kw, got_kwh) + cost_after(got_kwh))
        return self._costs.action(gains_kwh[[(cost / problem.price_level).round(10).argmin()]])
