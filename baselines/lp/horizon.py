"""Stages chained into one LP: what MPC, its variants and the oracle solve."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from baselines.lp.highs import WarmLP
from baselines.lp.stage import Stage
from microgrid_gym._arrays import Array


class HorizonLP:
    """A first stage, followed by one or more equally likely futures that share its decision.

    `noise` has shape (futures, stages, noise). That of the first `open_stages` stages, and the first
    state, are given at each solve instead. `end_cuts` value the state after the last stage.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        noise: Array,
        open_stages: int = 0,
        break_ties: bool = True,
        end_cuts: Array | None = None,
    ) -> None:
        self._columns: list[tuple[Array, Array, Array]] = []  # cost, low, high
        self._rows: list[tuple[Array, Array, Array, Array]] = []  # coefficients, their columns, low, high
        self._costs: list[tuple[Array, Array]] = []  # columns, what they add to the objective
        self._width, self._constant, self._break_ties = 0, 0.0, break_ties
        self.decisions: list[Array] = []  # each stage's columns, future by future
        self.states: list[Array] = []  # those of the state that it leaves
        state = self._add_columns(0, *np.zeros((2, len(stages[0].next_state))))
        self._inputs = [state]

        shared = self._add_stage(stages[0], state, noise[0, 0], open_stages > 0, 1)
        for future in noise:
            state = shared
            for k in range(1, len(stages)):
                state = self._add_stage(stages[k], state, future[k], k < open_stages, 1 / len(noise))
            if end_cuts is not None:
                to_go = self._add_columns(1 / len(noise), np.array([-np.inf]), np.array([np.inf]))
                rows = np.column_stack([-end_cuts[:, :-1], np.ones(len(end_cuts))])
                self._add_rows(rows, np.concatenate([state, to_go]), end_cuts[:, -1], np.inf)
        self._lp = self._assemble(f"the horizon from {stages[0].name}")

    def _add_columns(self, cost: Array | float, low: Array, high: Array) -> Array:
        self._columns.append((np.zeros(len(low)) + cost, low, high))
        self._width += len(low)
        return np.arange(self._width - len(low), self._width)

    def _add_rows(self, rows: Array, columns: Array, low: Array, high: Array | float) -> None:
        self._rows.append((rows, columns, low, np.zeros(len(low)) + high))

    def _add_stage(self, stage: Stage, state: Array, noise: Array, is_open: bool, weight: float) -> Array:
        decisions = self._add_columns(0, stage.low, stage.high)
        self.decisions.append(decisions)
        columns, known = np.concatenate([decisions, state]), np.append(noise, 1)
        if is_open:
            self._inputs.append(self._add_columns(0, noise, noise))
            columns, known = np.concatenate([columns, self._inputs[-1]]), known[-1:]
        k = len(columns)
        cost = weight * (stage.cost + stage.tie_cost if self._break_ties else stage.cost)
        self._costs.append((columns, cost[:k]))
        self._constant += cost[k:] @ known
        self._add_rows(stage.rows[0, :, :k], columns, -stage.rows[0, :, k:] @ known, np.inf)

        next_state = self._add_columns(0, stage.next_low, stage.next_high)
        link, shift = (
            np.hstack([-stage.next_state[:, :k], np.eye(len(state))]),
            stage.next_state[:, k:] @ known,
        )
        self._add_rows(link, np.concatenate([columns, next_state]), shift, shift)
        self.states.append(next_state)
        return next_state

    def _assemble(self, name: str) -> WarmLP:
        cost, low, high = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        np.add.at(cost, *(np.concatenate(part) for part in zip(*self._costs, strict=True)))
        blocks, columns, row_low, row_high = zip(*self._rows, strict=True)
        values = np.concatenate([block.ravel() for block in blocks])
        indices = np.concatenate([each for block, each in zip(blocks, columns, strict=True) for _ in block])
        widths = np.repeat([len(each) for each in columns], [len(block) for block in blocks])
        matrix = sparse.csr_array(
            (values, indices, np.append(0, widths.cumsum())), shape=(len(widths), self._width)
        )
        matrix.eliminate_zeros()
        self._columns, self._rows, self._costs = [], [], []
        limits = np.concatenate(row_low), np.concatenate(row_high)
        return WarmLP(name, cost, (low, high), matrix, limits, np.concatenate(self._inputs))

    def solve(self, inputs: Array) -> list[float]:
        """The value of every column, given the first state followed by each open stage's noise."""
        return self._lp.solve(inputs).col_value

    @property
    def objective(self) -> float:
        return float(self._lp.objective + self._constant)
