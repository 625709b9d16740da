"""Many copies of one small LP, solved together by a dual simplex method over NumPy arrays.

A stage LP has a handful of decisions, and a call to HiGHS costs far more than its pivots. Here the copies
pivot side by side. Each answer is then checked against the optimality conditions, and any that fails is
solved again by HiGHS.

The method: every constraint is a row, with row · point ≥ 0. A basis is one row for each decision. Held at
zero, those rows fix a point, and the cost is a sum of them with multipliers that are not negative. So the
point is optimal as soon as it breaks no other row. A pivot brings in the row that is broken most, and lets
go of the one whose multiplier would first fall below zero.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from baselines.solvers.highs import solve_each
from baselines.solvers.stage import Solutions, StageLP
from microgrid_gym.support.arrays import Array

_TOLERANCE = 1e-9
_SMALLEST_PIVOT = 1e-9
_MAX_PIVOTS = 60


class _Bases(NamedTuple):
    """The last axis runs over the copies."""

    active: Array  # (decisions, copies): the rows that hold with equality
    tableau: Array  # (decisions + 1, decisions, copies): their matrix's inverse, then their multipliers

    def take(self, copies: Array) -> "_Bases":
        return _Bases(self.active.take(copies, axis=-1), self.tableau.take(copies, axis=-1))


def solve_batch(lp: StageLP, regimes: Array, inputs: Array, leaders: Array | None = None) -> Solutions:
    """Solve the LP for each row of `inputs`, a (state, noise). `regimes` must be sorted.

    `leaders[i]` names a copy of the same regime that is solved first and whose basis copy i starts from:
    an optimal basis stays dual feasible when only the inputs change, and is often optimal still.
    """
    n, count = len(lp.low), len(inputs)  # a point's first n values are the decisions
    rows, cold = _rows_and_cold_basis(lp)
    data = np.column_stack([inputs, np.ones(count)])
    if leaders is None:
        start = cold.take(np.zeros(count, np.intp))
    else:
        first, group = np.unique(leaders, return_inverse=True)
        led, _, _ = _pivot(rows, regimes[first], data[first], cold.take(np.zeros(len(first), np.intp)))
        start = led.take(group)
    bases, point, feasible = _pivot(rows, regimes, data, start)

    # Multipliers that are not negative and cancel the decisions' costs prove the value and the cut.
    multipliers = np.maximum(bases.tableau[n].T, 0)
    held = rows.reshape(-1, rows.shape[2]).take(bases.active.T + rows.shape[1] * regimes[:, None], axis=0)
    reduced = lp.cost - (multipliers[:, None, :] @ held)[:, 0]
    solved = Solutions(np.einsum("ij,ij->i", reduced[:, n:], data), reduced[:, n:-1], point)
    error = np.maximum(np.abs(reduced[:, :n]).max(axis=1), 0.01 * np.abs(point @ lp.cost - solved.value))
    if (failed := np.flatnonzero(~(feasible & (error <= _TOLERANCE)))).size:
        for whole, part in zip(solved, solve_each(lp, regimes[failed], inputs[failed]), strict=True):
            whole[failed] = part
    return solved


def _rows_and_cold_basis(lp: StageLP) -> tuple[Array, _Bases]:
    """All constraints as rows, bounds first, and the basis with each decision at its cheaper bound."""
    n, width = len(lp.low), len(lp.cost)
    bounds = np.eye(n, width) * np.array([1.0, -1.0])[:, None, None]
    bounds[0, :, -1], bounds[1, :, -1] = -lp.low, lp.high
    bounds = bounds.reshape(2 * n, width)
    finite = np.isfinite(bounds[:, -1])
    at_high = lp.cost[:n] < 0
    active = np.arange(n) + n * at_high
    if not finite[active].all():
        raise ValueError(
            f"{lp.name}: each decision needs a finite bound on the side towards which its cost pushes"
        )
    bounds[~finite] = 0
    rows = np.empty((len(lp.rows), 2 * n + lp.rows.shape[1], width))
    rows[:, : 2 * n], rows[:, 2 * n :] = bounds, lp.rows
    tableau = np.vstack([np.diag(1.0 - 2 * at_high), np.abs(lp.cost[:n])])
    return rows, _Bases(active[:, None], tableau[:, :, None])


def _pivot(rows: Array, regimes: Array, data: Array, bases: _Bases) -> tuple[_Bases, Array, Array]:
    """Pivot until no row is broken. Returns the bases, the points, and which copies got there.

    `rows` is (regimes, rows, decisions + data), and `data` is (copies, inputs + 1).
    """
    decisions, count = bases.active.shape
    all_rows, first_row = rows.reshape(-1, rows.shape[2]), rows.shape[1] * regimes
    points = np.empty((count, rows.shape[2]))
    points[:, decisions:] = data
    held_at = np.einsum("jck,ck->jc", all_rows[:, decisions:].take(bases.active + first_row, axis=0), data)
    points[:, :decisions] = -np.einsum("ijc,jc->ci", bases.tableau[:decisions], held_at)

    by_column = np.ascontiguousarray(rows.transpose(0, 2, 1))
    decision_parts = np.ascontiguousarray(all_rows[:, :decisions].T)
    is_feasible = np.zeros(count, bool)
    # The working set: the copies that are still in play, with their own bases, points and regimes.
    copies, working, point, meter = np.arange(count), bases, points, _SlackMeter(by_column, regimes, points)
    for pivots in range(_MAX_PIVOTS + 1):
        entering, slack = meter.most_broken()
        is_broken = slack < -_TOLERANCE
        remaining = 0 if pivots == _MAX_PIVOTS else np.count_nonzero(is_broken)

        # Finished copies idle along until dropping them is worth the copying.
        if remaining == 0 or remaining < 0.7 * len(copies) - 24:
            is_feasible[copies] = ~is_broken
            if point is not points:
                points[copies] = point
                bases.active[:, copies], bases.tableau[:, :, copies] = working
            if remaining == 0:
                break
            kept = np.flatnonzero(is_broken)
            copies, working, point = copies[kept], working.take(kept), point[kept]
            entering, slack, is_broken = entering[kept], slack[kept], is_broken[kept]
            first_row, meter = first_row[kept], _SlackMeter(by_column, regimes[copies], point)
        _exchange(
            working, point, entering, decision_parts.take(entering + first_row, axis=1), slack, is_broken
        )
    return bases, points, is_feasible


class _SlackMeter:
    """Evaluates every row at each copy's point, with one matrix product for each regime."""

    def __init__(self, by_column: Array, regimes: Array, point: Array) -> None:
        self._slack = np.empty((len(point), by_column.shape[2]))  # (copies, rows)
        self._starts = np.arange(len(point)) * by_column.shape[2]
        ends = regimes.searchsorted(np.arange(len(by_column) + 1)).tolist()
        self._products = [
            (point[first:end], columns, self._slack[first:end])
            for columns, (first, end) in zip(by_column, pairwise(ends), strict=True)
            if end > first
        ]

    def most_broken(self) -> tuple[Array, Array]:
        """For each copy, its lowest row and that row's value."""
        for point, columns, slack in self._products:
            np.dot(point, columns, out=slack)
        lowest = self._slack.argmin(axis=1)
        return lowest, self._slack.take(self._starts + lowest)


def _exchange(
    bases: _Bases, point: Array, entering: Array, row: Array, slack: Array, is_broken: Array
) -> None:
    """One pivot of each broken copy, in place. `row` is the entering rows' part for the decisions."""
    (decisions, count), tableau = row.shape, bases.tableau
    # The entering row as a sum of the basis's rows: (decisions, copies).
    weights = np.einsum("ic,ijc->jc", row, tableau[:decisions])
    # The ratio test, upside down. The small addition settles ties towards the largest pivot.
    ratios = weights * (weights > _SMALLEST_PIVOT) / (np.abs(tableau[decisions]) + 1e-13)
    leaving = ratios.argmax(axis=0) * count + np.arange(count)  # an index into (decisions, copies), flattened
    pivot = weights.take(leaving)
    moves = is_broken & (pivot > _SMALLEST_PIVOT)
    # The direction in which the other rows of the basis stay at zero, and after it the new multiplier.
    direction = tableau.reshape(decisions + 1, -1).take(leaving, axis=1)
    direction *= moves / np.maximum(pivot, _SMALLEST_PIVOT)
    point[:, :decisions] -= (direction[:decisions] * slack).T
    weights.put(leaving, pivot - 1)
    tableau -= direction[:, None] * weights
    bases.active.put(leaving[moves], entering[moves])
