"""A tank that buys at given prices: its least expected cost, by dynamic programming on a grid of levels.

With r the regime, the cost to go just after step t's decision, and just before it, are

    after_t(held, r)   = E[shortage of the draw + before_t+1(what the draw leaves, next regime) | r]
    before_t(level, r) = min over what it may hold of  price · (held − level) + after_t(held, r)

Both are convex in the level. Each is kept as a tangent at every level of the grid, and read as the higher of
the two nearest tangents. That lies below the true function, so the value at the start is a valid bound.
"""

from typing import NamedTuple

import numpy as np

from baselines.controllers.district.parts import Part
from microgrid_gym.support.arrays import Array

_START_CELLS = 16


class _Tangents(NamedTuple):
    """A convex function's values and slopes at some levels. Both are (regimes, levels)."""

    value: Array
    slope: Array


class TankValues:
    """A tank's value functions and its best policy. The regime is that of the load in the observation.

    Args:
        part: The tank.
        prices: In euros a kWh, one a step.
        levels: The size of the grid.

    Attributes:
        value: The least expected cost of an episode, in euros.
        before: (steps + 1, regimes, levels), the cost to go before each decision.
        after: (steps, regimes, levels), the same just after it.
        start_odds: (regimes,), the probability of each regime at the first decision.
    """

    def __init__(self, part: Part, prices: Array, levels: int = 513) -> None:
        kind = part.kind
        tank = kind.tank
        chain = kind.demand
        self.levels_kwh = np.linspace(0, tank.capacity_kwh, levels)
        self._starts_kwh = part.start_cells(_START_CELLS)[:, 0]
        self._draws_kwh = chain.draw_kwh
        self._kwh_per_kw = tank.kwh_per_kw(kind.step_h)
        self._most_gained_kwh = self._kwh_per_kw * tank.power_kw
        self._shortage_eur_per_kwh = kind.penalties.shortage_eur_per_kwh
        self._regimes = np.arange(chain.regimes)[:, None]  # indexes a table's rows

        # The transitions are probabilities of shape (steps, regime, next regime, draw).
        draw_probability = chain.draw_probability[kind.hours]
        if kind.measure_first:  # the step's draw goes with the regime that is observed
            self.start_odds = chain.start_probability @ chain.transition[kind.hours[0]]
            next_hours = np.roll(kind.hours, -1)
            self._transitions = chain.transition[next_hours][..., None] * draw_probability[:, :, None]
        else:  # it goes with the next one
            self.start_odds = chain.start_probability
            self._transitions = chain.transition[kind.hours][..., None] * draw_probability[:, None]

        self.before = np.empty((kind.steps + 1, chain.regimes, levels))
        self.after = np.empty((kind.steps, chain.regimes, levels))
        self._targets_kwh = np.empty((kind.steps, chain.regimes, 1))  # the level that the policy heats to

        final_eur_per_kwh = kind.penalties.final_eur_per_kwh
        lacking_kwh = np.tile(tank.start_kwh - self.levels_kwh, (chain.regimes, 1))
        before = _Tangents(
            value=final_eur_per_kwh * lacking_kwh.clip(0), slope=-final_eur_per_kwh * (lacking_kwh > 0)
        )
        self.before[-1] = before.value
        for t in reversed(range(kind.steps)):
            after = self._expect_over_draw(t, before)
            heat_eur_per_kwh = prices[t] * kind.step_h / self._kwh_per_kw
            before, self._targets_kwh[t] = self._minimise_over_heating(after, heat_eur_per_kwh)
            self.after[t] = after.value
            self.before[t] = before.value
        at_start = self._evaluate(before, self._starts_kwh[None])
        self.value = float(self.start_odds @ at_start.value.mean(axis=1))

    def _locate(self, at_kwh: Array) -> tuple[Array, Array]:
        """For each level, the index of the grid's level below it, and the share of the way to the next."""
        position = at_kwh / self.levels_kwh[1]
        below = np.minimum(position.astype(np.intp), len(self.levels_kwh) - 2)
        return below, position - below

    def _evaluate(self, tangents: _Tangents, at_kwh: Array) -> _Tangents:
        """The higher of the two nearest tangents, at levels of shape (regimes or 1, points)."""
        below, share = self._locate(at_kwh)
        spacing_kwh = self.levels_kwh[1]
        left_slope = tangents.slope[self._regimes, below]
        right_slope = tangents.slope[self._regimes, below + 1]
        left = tangents.value[self._regimes, below] + left_slope * share * spacing_kwh
        right = tangents.value[self._regimes, below + 1] + right_slope * (share - 1) * spacing_kwh
        return _Tangents(np.maximum(left, right), np.where(left >= right, left_slope, right_slope))

    def _expect_over_draw(self, t: int, next_before: _Tangents) -> _Tangents:
        """after_t, from before_t+1."""
        left_kwh = (self.levels_kwh - self._draws_kwh[:, None]).reshape(1, -1)  # (1, draws · levels)
        value, slope = self._evaluate(next_before, left_kwh.clip(0))
        value = value + self._shortage_eur_per_kwh * (-left_kwh).clip(0)
        slope = np.where(left_kwh < 0, -self._shortage_eur_per_kwh, slope)

        levels = len(self.levels_kwh)
        probability = self._transitions[t].reshape(len(value), -1)  # (regimes, next regimes · draws)
        return _Tangents(probability @ value.reshape(-1, levels), probability @ slope.reshape(-1, levels))

    def _minimise_over_heating(self, after: _Tangents, eur_per_kwh: float) -> tuple[_Tangents, Array]:
        """before_t from after_t, and each regime's target level as (regimes, 1)."""
        levels_kwh = self.levels_kwh
        regimes = self._regimes

        # The target is where heat stops being worth its price: there, two neighbouring tangents cross.
        levels_worth_heating = np.count_nonzero(after.slope + eur_per_kwh < 0, axis=1, keepdims=True)
        left = (levels_worth_heating - 1).clip(0)
        right = levels_worth_heating.clip(None, len(levels_kwh) - 1)
        intercept = after.value - after.slope * levels_kwh
        bend = np.maximum(after.slope[regimes, right] - after.slope[regimes, left], 1e-300)
        crossing_kwh = (intercept[regimes, left] - intercept[regimes, right]) / bend
        target_kwh = crossing_kwh.clip(levels_kwh[left], levels_kwh[right])

        # From each level, the tank comes as near to the target as it can.
        held_kwh = target_kwh.clip(levels_kwh, levels_kwh + self._most_gained_kwh)
        value, slope = self._evaluate(after, held_kwh)
        is_idle = target_kwh <= levels_kwh
        slope = np.where(is_idle, np.maximum(slope, -eur_per_kwh), np.minimum(slope, -eur_per_kwh))
        # Where it reaches the target, a kWh more in the tank is a kWh less to buy.
        reaches_target = (levels_kwh < target_kwh) & (target_kwh < levels_kwh + self._most_gained_kwh)
        slope[reaches_target] = -eur_per_kwh
        return _Tangents(value + eur_per_kwh * (held_kwh - levels_kwh), slope), target_kwh

    def mean_power_kw(self) -> Array:
        """Each step's expected power under the best policy.

        The distribution over (regimes, levels) is carried forward from step to step. The probability of a
        level between two of the grid's is shared between those.
        """
        regimes, levels = self.before.shape[1:]
        below, share = self._locate(self._starts_kwh)
        starts = np.bincount(np.append(below, below + 1), np.append(1 - share, share), minlength=levels)
        probability = np.outer(self.start_odds, starts / len(below))
        powers_kw = []
        for transition, target_kwh in zip(self._transitions, self._targets_kwh, strict=True):
            held_kwh = target_kwh.clip(self.levels_kwh, self.levels_kwh + self._most_gained_kwh)
            powers_kw.append((probability * (held_kwh - self.levels_kwh)).sum() / self._kwh_per_kw)

            left_kwh = (held_kwh[:, None] - self._draws_kwh[:, None]).clip(0)  # (regimes, draws, levels)
            below, share = self._locate(left_kwh)
            # One histogram over the levels for each regime and draw, all in one flat array.
            cells = below + levels * np.arange(below[..., 0].size).reshape(regimes, -1, 1)
            weights = probability[:, None] * np.array([1 - share, share])
            histograms = np.bincount(np.append(cells, cells + 1), weights.ravel(), minlength=below.size)
            probability = np.einsum("rnd,rdl->nl", transition, histograms.reshape(below.shape))
        return np.array(powers_kw)

    def between(self, table: Array, regime: Array, at_kwh: Array) -> Array:
        """Interpolate a (regimes, levels) table linearly between its levels."""
        below, share = self._locate(at_kwh)
        return (1 - share) * table[regime, below] + share * table[regime, below + 1]

    def exactly_after(self, t: int, regime: Array, held_kwh: Array) -> Array:
        """The exact expectation of step t's shortage and of `before[t + 1]`, as `between` interpolates it."""
        tables = np.einsum("rnd,nl->drl", self._transitions[t], self.before[t + 1])  # one for each draw
        draw_probability = self._transitions[t].sum(axis=1).T  # (draws, regimes)
        total = np.zeros(held_kwh.shape)
        for table, probability, draw_kwh in zip(tables, draw_probability, self._draws_kwh, strict=True):
            left_kwh = held_kwh - draw_kwh
            total += self.between(table, regime, left_kwh.clip(0))
            total += self._shortage_eur_per_kwh * probability[regime] * (-left_kwh).clip(0)
        return total
