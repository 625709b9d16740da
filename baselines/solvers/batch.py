"""Many copies of one small LP, solved together by a dual simplex method over NumPy arrays.

A stage LP has a handful of decisions, and a call to HiGHS costs far more than its pivots. Here the copies
pivot side by side. Each answer is then checked against the optimality conditions, and any that fails is
solved again by HiGHS.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from baselines.solvers.highs import solve_each
from baselines.solvers.stage import Solutions, StageLP
from microgrid_gym.arrays import Array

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
    n, count = len(lp.low), len(inputs)
    rows, cold = _rows_and_cold_basis(lp)
    data = np.column_stack([inputs, np.ones(count)])
    if leaders is None:
        start = cold.take(np.zeros(count, np.intp))
    else:
        first, group = np.unique(leaders, return_inverse=True)
        start = _pivot(rows, regimes[first], data[first], cold.take(np.zeros(len(first), np.intp)))[0].take(
            group
        )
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
    """Bring in each copy's most violated row until none is left. Returns bases, points and who got there."""
    n, count = bases.active.shape
    flat, offset = rows.reshape(-1, rows.shape[2]), rows.shape[1] * regimes
    columns = np.ascontiguousarray(rows.transpose(0, 2, 1))
    point = np.empty((count, rows.shape[2]))
    point[:, n:] = data
    right = np.einsum("jck,ck->jc", flat[:, n:].take(bases.active + offset, axis=0), data)
    point[:, :n] = -np.einsum("ijc,jc->ci", bases.tableau[:n], right)

    feasible = np.zeros(count, bool)
    (active, tableau), v, copies = bases, point, np.arange(count)
    size = 0
    for pivots in range(_MAX_PIVOTS + 1):
        if size != len(copies):
            size = len(copies)
            each, slack = np.arange(size), np.empty((size, rows.shape[1]))
            ends = regimes.searchsorted(np.arange(len(rows) + 1)).tolist()
            spans = [(v[a:b], columns[r], slack[a:b]) for r, (a, b) in enumerate(pairwise(ends)) if b > a]
        for span_v, span_columns, span_slack in spans:
            np.matmul(span_v, span_columns, out=span_slack)
        entering = slack.argmin(axis=1)
        violation = slack[each, entering]
        live = violation < -_TOLERANCE
        remaining = 0 if pivots == _MAX_PIVOTS else np.count_nonzero(live)

        # Finished copies idle along until dropping them is worth the copying.
        if remaining == 0 or remaining < 0.7 * size - 24:
            feasible[copies] = ~live
            if v is not point:
                point[copies], bases.active[:, copies], bases.tableau[:, :, copies] = v, active, tableau
            if remaining == 0:
                break
            kept = np.flatnonzero(live)
            active, tableau = _Bases(active, tableau).take(kept)
            v, copies, regimes, offset = v[kept], copies[kept], regimes[kept], offset[kept]
            entering, violation, live, each = (
                entering[kept],
                violation[kept],
                live[kept],
                np.arange(len(kept)),
            )

        alpha = np.einsum("ic,ijc->jc", flat.take(entering + offset, axis=0)[:, :n].T.copy(), tableau[:n])
        # The small addition settles ties in the ratio test towards the largest pivot.
        leaving = (alpha * (alpha > _SMALLEST_PIVOT) / (np.abs(tableau[n]) + 1e-13)).argmax(axis=0)
        pivot = alpha[leaving, each]
        live &= pivot > _SMALLEST_PIVOT
        column = tableau[:, leaving, each] * (live / np.maximum(pivot, _SMALLEST_PIVOT))
        v[:, :n] -= (column[:n] * violation).T
        alpha[leaving, each] -= 1
        tableau -= column[:, None] * alpha
        active[leaving[live], each[live]] = entering[live]
    return bases, point, feasible
