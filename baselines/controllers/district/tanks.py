"""A tank that buys at given prices: its least expected cost, by dynamic programming on a grid of levels.

    after_t(held, r)   = E[shortage of the draw + before_t+1(what the draw leaves, next regime) | r]
    before_t(level, r) = min over what it may hold of  price · (held − level) + after_t(held, r)

Both are convex in the level. Each is kept as a tangent at every level of the grid, and read as the higher of
the two nearest tangents. That lies below the true function, so the value at the start is a valid bound.
Arrays are (regimes, levels).
"""

from typing import NamedTuple

import numpy as np

from baselines.controllers.district.parts import Part
from microgrid_gym.support.arrays import Array


class _Tangents(NamedTuple):
    value: Array
    slope: Array


class TankValues:
    """`prices` are in euros a kWh, one a step.

    Attributes:
        value: The least expected cost of an episode, in euros.
        before: (steps + 1, regimes, levels), the cost to come before each decision.
        after: (steps, regimes, levels), the same just after it.
    """

    def __init__(self, part: Part, prices: Array, levels: int = 513) -> None:
        kind, tank, chain = part.kind, part.kind.tank, part.kind.demand
        self._part, self._draws_kwh = part, chain.draw_kwh
        self.levels_kwh = np.linspace(0, tank.capacity_kwh, levels)
        self._kwh_per_kw = tank.kwh_per_kw(kind.step_h)
        self._most_kwh = self._kwh_per_kw * tank.power_kw
        self._shortage = kind.penalties.shortage_eur_per_kwh
        self._rows = np.arange(chain.regimes)[:, None]

        # The regime is that of the load which the observation shows. `odds` is (steps, it, the next, draws).
        hours, self.start_odds = kind.hours, chain.start_probability
        self.odds = chain.transition[hours][..., None] * chain.draw_probability[hours][:, None]
        if kind.measure_first:
            self.start_odds = self.start_odds @ chain.transition[hours[0]]
            self.odds = (
                chain.transition[np.roll(hours, -1)][..., None] * chain.draw_probability[hours][:, :, None]
            )

        lacking_kwh = np.tile(tank.start_kwh - self.levels_kwh, (chain.regimes, 1))
        final = kind.penalties.final_eur_per_kwh
        tangents = _Tangents(final * lacking_kwh.clip(0), -final * (lacking_kwh > 0))
        before, after, targets = [tangents.value], [], []
        for t in reversed(range(kind.steps)):
            expected = self._expected(t, tangents)
            tangents, target_kwh = self._best(expected, prices[t] * kind.step_h / self._kwh_per_kw)
            before.append(tangents.value)
            after.append(expected.value)
            targets.append(target_kwh)
        self.before, self.after, self._targets_kwh = (
            np.array(each[::-1]) for each in (before, after, targets)
        )
        self.value = float(self.start_odds @ self._read(tangents, part.start_cells(16).T).value.mean(axis=1))

    def _read(self, tangents: _Tangents, at_kwh: Array) -> _Tangents:
        below, share = self._place(at_kwh)
        spacing = self.levels_kwh[1]
        left_slope, right_slope = tangents.slope[self._rows, below], tangents.slope[self._rows, below + 1]
        left = tangents.value[self._rows, below] + left_slope * share * spacing
        right = tangents.value[self._rows, below + 1] + right_slope * (share - 1) * spacing
        return _Tangents(np.maximum(left, right), np.where(left >= right, left_slope, right_slope))

    def _place(self, at_kwh: Array) -> tuple[Array, Array]:
        """The level of the grid below each, and the share of the way to the next."""
        position = at_kwh / self.levels_kwh[1]
        below = np.minimum(position.astype(np.intp), len(self.levels_kwh) - 2)
        return below, position - below

    def _expected(self, t: int, following: _Tangents) -> _Tangents:
        left_kwh = (self.levels_kwh - self._draws_kwh[:, None]).reshape(1, -1)  # draw after draw
        value, slope = self._read(following, left_kwh.clip(0))
        value, slope = (
            value + self._shortage * (-left_kwh).clip(0),
            np.where(left_kwh < 0, -self._shortage, slope),
        )
        odds, levels = self.odds[t].reshape(len(value), -1), len(self.levels_kwh)
        return _Tangents(odds @ value.reshape(-1, levels), odds @ slope.reshape(-1, levels))

    def _best(self, after: _Tangents, eur_per_kwh: float) -> tuple[_Tangents, Array]:
        """The best level to hold is where heat stops being worth its price: there, two tangents cross."""
        levels_kwh, rows = self.levels_kwh, self._rows
        worthless = np.count_nonzero(after.slope + eur_per_kwh < 0, axis=1, keepdims=True)
        left, right = (worthless - 1).clip(0), worthless.clip(None, len(levels_kwh) - 1)
        intercept = after.value - after.slope * levels_kwh
        bend = np.maximum(after.slope[rows, right] - after.slope[rows, left], 1e-300)
        crossing_kwh = (intercept[rows, left] - intercept[rows, right]) / bend
        target_kwh = crossing_kwh.clip(levels_kwh[left], levels_kwh[right])

        held_kwh = target_kwh.clip(levels_kwh, levels_kwh + self._most_kwh)
        value, slope = self._read(after, held_kwh)
        slope = np.where(
            target_kwh <= levels_kwh, np.maximum(slope, -eur_per_kwh), np.minimum(slope, -eur_per_kwh)
        )
        is_reached = (levels_kwh < target_kwh) & (target_kwh < levels_kwh + self._most_kwh)
        slope[is_reached] = -eur_per_kwh
        return _Tangents(value + eur_per_kwh * (held_kwh - levels_kwh), slope), target_kwh

    def mean_power_kw(self) -> Array:
        """In each step, under the best policy. The odds of a level between two are shared between those."""
        regimes, levels = self.before.shape[1:]
        below, share = self._place(self._part.start_cells(16)[:, 0])
        start = np.bincount(np.append(below, below + 1), np.append(1 - share, share), levels) / len(below)
        odds, powers_kw = np.outer(self.start_odds, start), []
        for moves, target_kwh in zip(self.odds, self._targets_kwh, strict=True):
            held_kwh = target_kwh.clip(self.levels_kwh, self.levels_kwh + self._most_kwh)
            powers_kw.append((odds * (held_kwh - self.levels_kwh)).sum() / self._kwh_per_kw)
            below, share = self._place(
                (held_kwh[:, None] - self._draws_kwh[:, None]).clip(0)
            )  # (r, draws, levels)
            cells = below + levels * np.arange(below[..., 0].size).reshape(regimes, -1, 1)
            weights = odds[:, None] * np.array([1 - share, share])
            left = np.bincount(np.append(cells, cells + 1), weights.ravel(), below.size)
            odds = np.einsum("rnd,rdl->nl", moves, left.reshape(below.shape))
        return np.array(powers_kw)

    def between(self, table: Array, regime: Array, at_kwh: Array) -> Array:
        """A (regimes, levels) table on straight lines between its levels."""
        below, share = self._place(at_kwh)
        return (1 - share) * table[regime, below] + share * table[regime, below + 1]

    def exactly_after(self, t: int, regime: Array, held_kwh: Array) -> Array:
        """The expectation of the shortage and of `before[t + 1]`, as `between` reads that."""
        tables = np.einsum("rnd,nl->drl", self.odds[t], self.before[t + 1])
        total = np.zeros(held_kwh.shape)
        for table, odds, draw_kwh in zip(tables, self.odds[t].sum(axis=1).T, self._draws_kwh, strict=True):
            left_kwh = held_kwh - draw_kwh
            total += self.between(table, regime, left_kwh.clip(0))
            total += self._shortage * odds[regime] * (-left_kwh).clip(0)
        return total
