"""One stage of a multistage LP. Nothing here knows about houses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microgrid_gym._arrays import Array


class StageLP(NamedTuple):
    """Minimise cost · v subject to rows[regime] @ v ≥ 0, where v = (decisions, state, noise, 1)."""

    name: str
    low: Array
    high: Array
    cost: Array
    rows: Array
    next_state: Array


@dataclass(frozen=True)
class Stage:
    """Every expression is a vector of coefficients over v = (decisions, incoming state, noise, 1).

    A decision needs a finite bound on the side towards which its cost pushes it.
    """

    name: str
    low: Array  # bounds on the decisions
    high: Array
    cost: Array
    tie_cost: Array  # tiny; added when acting, never in a bound
    rows: Array  # (regimes, rows, v), each at least zero
    next_state: Array  # (state, v)
    next_low: Array
    next_high: Array

    def with_future(self, cuts: list[Array], floor: float, break_ties: bool = False) -> StageLP:
        """The LP with one more decision, the cost to go, which is above `floor` and above each regime's cuts.

        A cut is a row (slopes on the next state, intercept).
        """
        n, (regimes, own, width) = len(self.low), self.rows.shape
        affine = np.zeros((len(self.next_state) + 1, width + 1))  # the next state, then 1
        affine[:-1, :n], affine[:-1, n + 1 :], affine[-1, -1] = (
            self.next_state[:, :n],
            self.next_state[:, n:],
            1,
        )
        limits = [affine[i] - bound * affine[-1] for i, bound in enumerate(self.next_low) if bound > -np.inf]
        limits += [bound * affine[-1] - affine[i] for i, bound in enumerate(self.next_high) if bound < np.inf]
        first_cut = own + len(limits)

        rows = np.zeros((regimes, first_cut + max(map(len, cuts)), width + 1))  # spare rows read 0 ≥ 0
        rows[:, :own, :n], rows[:, :own, n + 1 :] = self.rows[..., :n], self.rows[..., n:]
        rows[:, own:first_cut] = np.reshape(limits, (-1, width + 1))
        for regime_rows, regime_cuts in zip(rows, cuts, strict=True):
            block = regime_rows[first_cut : first_cut + len(regime_cuts)]
            block[:] = regime_cuts @ -affine
            block[:, n] = 1
        cost = self.cost + self.tie_cost if break_ties else self.cost
        return StageLP(
            self.name,
            np.append(self.low, floor),
            np.append(self.high, np.inf),
            np.concatenate([cost[:n], [1], cost[n:]]),
            rows,
            affine[:-1],
        )


class Solutions(NamedTuple):
    """A batch of solved stage LPs, a row each."""

    value: Array
    gradient: Array  # of the value, over (state, noise)
    point: Array  # v
