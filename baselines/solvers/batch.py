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
    """A simplex basis for each copy of the LP. The last axis runs over the copies."""

    active: Array  # (decisions, copies): the rows that hold with equality
    tableau: Array  # (decisions + 1, decisions, copies): their matrix's inverse, then their multipliers

    def take(self, copies: Array) -> "_Bases":
        return _Bases(self.active.take(copies, axis=-1), self.tableau.take(copies, axis=-1))


def solve_batch(lp: StageLP, regimes: Array, inputs: Array, leaders: Array | None = None) -> Solutions:
    """Solve the LP for each row of `inputs`, which is a state followed by a noise.

    `regimes` gives each copy's regime, and must be sorted. `leaders[i]` names a copy of the same regime that
    is solved first and whose basis copy i starts from: an optimal basis stays dual feasible when only the
    inputs change, and is often optimal still.
    """
    decisions = len(lp.low)  # a point starts with these
    count = len(inputs)
    rows, cold_basis = _rows_and_cold_basis(lp)
    data = np.column_stack([inputs, np.ones(count)])
    if leaders is None:
        start = cold_basis.take(np.zeros(count, np.intp))
    else:
        leading, group = np.unique(leaders, return_inverse=True)
        cold_start = cold_basis.take(np.zeros(len(leading), np.intp))
        leaders_bases, _, _ = _pivot(rows, regimes[leading], data[leading], cold_start)
        start = leaders_bases.take(group)
    bases, point, is_feasible = _pivot(rows, regimes, data, start)

    # Multipliers that are not negative and cancel the decisions' costs prove the value and the cut.
    multipliers = np.maximum(bases.tableau[decisions].T, 0)  # (copies, decisions)
    active = bases.active.T + rows.shape[1] * regimes[:, None]
    active_rows = rows.reshape(-1, rows.shape[2]).take(active, axis=0)  # (copies, decisions, point)
    reduced_cost = lp.cost - (multipliers[:, None, :] @ active_rows)[:, 0]  # (copies, point)
    solved = Solutions(
        value=np.einsum("ij,ij->i", reduced_cost[:, decisions:], data),
        gradient=reduced_cost[:, decisions:-1],
        point=point,
    )
    dual_residual = np.abs(reduced_cost[:, :decisions]).max(axis=1)
    duality_gap = np.abs(point @ lp.cost - solved.value)
    is_optimal = is_feasible & (np.maximum(dual_residual, 0.01 * duality_gap) <= _TOLERANCE)
    failed = np.flatnonzero(~is_optimal)
    if failed.size:
        by_highs = solve_each(lp, regimes[failed], inputs[failed])
        for whole, part in zip(solved, by_highs, strict=True):
            whole[failed] = part
    return solved


def _rows_and_cold_basis(lp: StageLP) -> tuple[Array, _Bases]:
    """Return all constraints as rows, bounds first, and the basis with each decision at its cheaper bound."""
    decisions = len(lp.low)
    width = len(lp.cost)
    # The rows x - low ≥ 0, and then high - x ≥ 0. An infinite bound becomes 0 ≥ 0.
    bounds = np.eye(decisions, width) * np.array([1.0, -1.0])[:, None, None]
    bounds[0, :, -1] = -lp.low
    bounds[1, :, -1] = lp.high
    bounds = bounds.reshape(2 * decisions, width)
    finite = np.isfinite(bounds[:, -1])
    at_high = lp.cost[:decisions] < 0
    active = np.arange(decisions) + decisions * at_high
    if not finite[active].all():
        raise ValueError(
            f"{lp.name}: each decision needs a finite bound on the side towards which its cost pushes"
        )
    bounds[~finite] = 0
    rows = np.empty((len(lp.rows), 2 * decisions + lp.rows.shape[1], width))
    rows[:, : 2 * decisions] = bounds
    rows[:, 2 * decisions :] = lp.rows
    tableau = np.vstack([np.diag(1.0 - 2 * at_high), np.abs(lp.cost[:decisions])])
    return rows, _Bases(active=active[:, None], tableau=tableau[:, :, None])


def _pivot(rows: Array, regimes: Array, data: Array, bases: _Bases) -> tuple[_Bases, Array, Array]:
    """Pivot until no row is broken. Returns the bases, the points, and which copies got there.

    `rows` is (regimes, rows, decisions + data), and `data` is (copies, inputs + 1).
    """
    decisions, count = bases.active.shape
    all_rows = rows.reshape(-1, rows.shape[2])
    first_row = rows.shape[1] * regimes
    points = np.empty((count, rows.shape[2]))
    points[:, decisions:] = data
    # Each basis fixes a point: its inverse, applied to the data's part of the active rows.
    data_parts = np.einsum("jck,ck->jc", all_rows[:, decisions:].take(bases.active + first_row, axis=0), data)
    points[:, :decisions] = -np.einsum("ijc,jc->ci", bases.tableau[:decisions], data_parts)

    by_column = np.ascontiguousarray(rows.transpose(0, 2, 1))
    decision_parts = np.ascontiguousarray(all_rows[:, :decisions].T)
    is_feasible = np.zeros(count, bool)
    # The working set: the copies that are still in play, with their own bases, points and regimes.
    copies = np.arange(count)
    working = bases
    point = points
    meter = _SlackMeter(by_column, regimes, points)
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
            copies = copies[kept]
            working = working.take(kept)
            point = point[kept]
            entering = entering[kept]
            slack = slack[kept]
            is_broken = is_broken[kept]
            first_row = first_row[kept]
            meter = _SlackMeter(by_column, regimes[copies], point)
        entering_rows = decision_parts.take(entering + first_row, axis=1)
        _exchange(working, point, entering, entering_rows, slack, is_broken)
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
        """Return, for each copy, the index of its lowest row and that row's value."""
        for point, columns, slack in self._products:
            np.dot(point, columns, out=slack)
        lowest = self._slack.argmin(axis=1)
        return lowest, self._slack.take(self._starts + lowest)


def _exchange(
    bases: _Bases, point: Array, entering: Array, row: Array, slack: Array, is_broken: Array
) -> None:
    """Make one pivot of each broken copy, in place.

    `row` is the entering rows' part for the decisions, with shape (decisions, copies).
    """
    decisions, count = row.shape
    tableau = bases.tableau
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
