"""One stage of a multistage LP. Nothing here knows about houses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array


class StageLP(NamedTuple):
    """Minimise cost · v subject to rows[regime] @ v ≥ 0, where v = (decisions, state, noise, 1)."""

    name: str
    low: Array
    high: Array
    cost: Array
    rows: Array
    next_state: Array


class Choice(NamedTuple):
    """A binary decision that lets only the first (at 1) or the second (at 0) expression be above zero."""

    decision: int
    expressions: Array  # (2, v)


@dataclass(frozen=True)
class Stage:
    """One stage's decisions, costs, constraints and transition.

    Every expression is a vector of coefficients over v = (decisions, incoming state, noise, 1). A decision
    needs a finite bound on the side towards which its cost pushes it.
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
    outputs: Array | None = None  # (..., v): expressions that the caller wants to read off a solution
    choices: tuple[Choice, ...] = ()

    def with_future(self, cuts: list[Array], floor: float, break_ties: bool = False) -> StageLP:
        """Return the LP with one more decision: the cost to go, above `floor` and each regime's cuts.

        A cut is a row (slopes on the next state, intercept).
        """
        regimes, own_rows, width = self.rows.shape
        to_go = len(self.low)  # its column comes after the stage's own decisions
        columns = np.arange(width) + (np.arange(width) >= to_go)
        affine = np.zeros((len(self.next_state) + 1, width + 1))  # the next state, then 1
        affine[:-1, columns] = self.next_state
        affine[-1, -1] = 1
        one = affine[-1]
        limits = [affine[i] - bound * one for i, bound in enumerate(self.next_low) if bound > -np.inf]
        limits += [bound * one - affine[i] for i, bound in enumerate(self.next_high) if bound < np.inf]
        first_cut = own_rows + len(limits)

        rows = np.zeros((regimes, first_cut + max(map(len, cuts)), width + 1))  # spare rows read 0 ≥ 0
        rows[:, :own_rows, columns] = self.rows
        rows[:, own_rows:first_cut] = np.reshape(limits, (-1, width + 1))
        for regime_rows, regime_cuts in zip(rows, cuts, strict=True):
            block = regime_rows[first_cut : first_cut + len(regime_cuts)]
            block[:] = regime_cuts @ -affine
            block[:, to_go] = 1
        cost = np.ones(width + 1)
        cost[columns] = self.cost + self.tie_cost if break_ties else self.cost
        return StageLP(
            name=self.name,
            low=np.append(self.low, floor),
            high=np.append(self.high, np.inf),
            cost=cost,
            rows=rows,
            next_state=affine[:-1],
        )

    def read(self, decisions: Array) -> Array:
        """Evaluate the `outputs`, which depend on the decisions alone.

        The last axis of `decisions` starts with the stage's decisions, and may go on with other values.
        """
        assert self.outputs is not None
        count = len(self.low)
        return np.inner(decisions[..., :count], self.outputs[..., :count])


class Solutions(NamedTuple):
    """A batch of solved stage LPs, a row each."""

    value: Array
    gradient: Array  # of the value, over (state, noise)
    point: Array  # v
