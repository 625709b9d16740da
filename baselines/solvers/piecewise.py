"""Exact dynamic programming on one stock, for piecewise linear costs that need not be convex.

The cost to go from level x is V(x) = min over moves u of cost(u) + V'(x + u). Both terms are piecewise
linear, so the minimum lies where one of them bends: u is a corner of the cost, or x + u is a corner of V'.
Each such candidate is a straight line in x between the points "corner of V' less corner of the cost". V is
the lowest of those lines, so its corners are those points, and wherever two lines cross in between.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array

_SAME_LEVEL = 1e-9
_SAME_COST = 1e-9


class Piecewise(NamedTuple):
    """The straight lines through (x, y), where x rises."""

    x: Array
    y: Array

    @classmethod
    def through(cls, x: Array, y: Array) -> "Piecewise":
        """Build it from points in any order, some of which may coincide."""
        order = x.argsort()
        order = order[np.diff(x[order], prepend=-np.inf) > _SAME_LEVEL]
        return cls(x[order], y[order])

    def at(self, x: Array) -> Array:
        """Return its values at `x`, which are infinite outside its range."""
        inside = (x >= self.x[0] - _SAME_LEVEL) & (x <= self.x[-1] + _SAME_LEVEL)
        return np.where(inside, np.interp(x, self.x, self.y), np.inf)


def cheapest_moves(costs: Sequence[Piecewise], final: Piecewise, start: float) -> tuple[Array, float]:
    """Return each step's best move, and their total cost. The level stays within the range of `final`.

    Every cost must allow a move of zero. Of equally cheap moves the lowest is taken, so that nothing is
    stored for longer than it need be, and each gain shows on its own day.
    """
    to_go = [final]
    for cost in reversed(costs):
        to_go.append(_step_back(cost, to_go[-1]))
    total = float(to_go.pop().at(np.array(start)))
    level = start
    moves = []
    for cost, following in zip(costs, reversed(to_go), strict=True):
        candidates = np.concatenate([cost.x, following.x - level])
        totals = cost.at(candidates) + following.at(level + candidates)
        moves.append(candidates[totals <= totals.min() + _SAME_COST].min())
        level = min(max(level + moves[-1], final.x[0]), final.x[-1])
    return np.array(moves), total


def _step_back(cost: Piecewise, following: Piecewise) -> Piecewise:
    """Return the cost to go before a step, from the step's `cost` and the cost to go after it."""
    points = (following.x[:, None] - cost.x).ravel().clip(following.x[0], following.x[-1])
    points = Piecewise.through(points, points).x
    if len(points) == 1:
        return Piecewise(points, following.y + cost.at(np.zeros(1)))
    left = points[:-1]
    right = points[1:]
    at_left, at_right = _candidate_lines(cost, following, left, right)  # each (candidates, intervals)
    xs = [left, right[-1:]]
    ys = [at_left.min(axis=0), at_right[:, -1:].min(axis=0)]

    # Where the lowest line at one end of an interval is not the lowest at the other, split the interval at
    # their crossing.
    while len(left):
        intervals = np.arange(len(left))
        best_left = at_left.argmin(axis=0)
        best_right = at_right.argmin(axis=0)
        lead_left = at_left[best_right, intervals] - at_left[best_left, intervals]
        lead_right = at_right[best_left, intervals] - at_right[best_right, intervals]
        split = (lead_left > _SAME_COST) & (lead_right > _SAME_COST)
        share = lead_left[split] / (lead_left + lead_right)[split]
        left = left[split]
        right = right[split]
        at_left = at_left[:, split]
        at_right = at_right[:, split]
        middle = left + share * (right - left)
        at_middle = (1 - share) * at_left + share * at_right
        xs.append(middle)
        ys.append(at_middle.min(axis=0))
        left = np.concatenate([left, middle])
        right = np.concatenate([middle, right])
        at_left = np.hstack([at_left, at_middle])
        at_right = np.hstack([at_middle, at_right])
    return _corners_only(Piecewise.through(np.concatenate(xs), np.concatenate(ys)))


def _candidate_lines(cost: Piecewise, following: Piecewise, left: Array, right: Array) -> tuple[Array, Array]:
    """Return each candidate's value at both ends of each interval, or infinity where it is not allowed."""
    middle = (left + right) / 2
    # Moves at a corner of the cost: (corners, intervals).
    arrival = middle + cost.x[:, None]
    barred = np.where((arrival < following.x[0]) | (arrival > following.x[-1]), np.inf, 0.0)
    fixed = [cost.y[:, None] + np.interp(end + cost.x[:, None], *following) + barred for end in (left, right)]

    # For each straight piece of the cost, the best corner of `following` that it reaches. That is a minimum
    # over a window of corners, with shape (pieces, intervals).
    slope = (np.diff(cost.y) / np.diff(cost.x))[:, None]
    reached = following.x.searchsorted(arrival)
    tilted = np.column_stack([following.y + slope * following.x, np.full(len(slope), np.inf)])
    best = np.empty((len(slope), len(middle)))
    for piece, values in enumerate(tilted):
        first = reached[piece]
        end = reached[piece + 1]
        lowest = np.minimum.reduceat(values, np.column_stack([first, end]).ravel())[::2]
        best[piece] = np.where(end > first, lowest, np.inf)
    free = [best + cost.y[:-1, None] - slope * (end + cost.x[:-1, None]) for end in (left, right)]
    return np.vstack([fixed[0], free[0]]), np.vstack([fixed[1], free[1]])


def _corners_only(function: Piecewise) -> Piecewise:
    """Drop the points that lie on a straight line between their neighbours.

    One pass drops only every other point of a run, since two close neighbours may share a corner.
    """
    x, y = function
    while len(x) > 2:
        share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        is_flat = np.abs(y[:-2] + share * (y[2:] - y[:-2]) - y[1:-1]) < _SAME_COST
        if not is_flat.any():
            break
        place = np.arange(len(is_flat))
        run_start = np.maximum.accumulate(np.where(is_flat, -1, place)) + 1
        kept = np.concatenate([[True], ~(is_flat & ((place - run_start) % 2 == 0)), [True]])
        x = x[kept]
        y = y[kept]
    return Piecewise(x, y)
