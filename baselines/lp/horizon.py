"""Stages chained into one LP: what MPC, its variants and the oracle solve."""

from collections.abc import Sequence
from itertools import groupby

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
        self._columns: list[tuple[Array, Array]] = []  # low, high
        self._rows: list[tuple[Array, Array, Array, Array]] = []  # coefficients, their columns, low, high
        self._costs: list[tuple[Array, Array]] = []  # columns, what they add to the objective
        self._width, self._height, self._constant, self._break_ties = 0, 0, 0.0, break_ties
        self._places: dict[tuple[int, str], tuple[Array, Array]] = {}  # a future's stage: its columns, rows
        self.decisions: list[Array] = []  # each stage's columns, future by future
        self.states: list[Array] = []  # those of the state that it leaves
        state = self._add_columns(*np.zeros((2, len(stages[0].next_state))))
        self._inputs = [state]

        shared = self._add_stages(stages[:1], state, noise[0, :1], open_stages > 0, 0, 1)
        alike = groupby(range(1, len(stages)), lambda k: (k < open_stages, stages[k].rows.shape))
        runs = [(is_open, list(run)) for (is_open, _), run in alike]
        for future, values in enumerate(noise):
            state = shared
            for is_open, run in runs:
                chain = [stages[k] for k in run]
                state = self._add_stages(chain, state, values[run], is_open, future, 1 / len(noise))
            if end_cuts is not None:
                to_go = self._add_columns(np.array([-np.inf]), np.array([np.inf]))
                self._costs.append((to_go, np.array([1 / len(noise)])))
                rows = np.column_stack([-end_cuts[:, :-1], np.ones(len(end_cuts))])
                low = end_cuts[:, -1]
                self._add_rows(rows, np.concatenate([state, to_go]), low, np.full_like(low, np.inf))
        self._lp = self._assemble(f"the horizon from {stages[0].name}")

    def _add_columns(self, low: Array, high: Array) -> Array:
        self._columns.append((low.ravel(), high.ravel()))
        self._width += low.size
        return np.arange(self._width - low.size, self._width).reshape(low.shape)

    def _add_rows(self, rows: Array, columns: Array, low: Array, high: Array) -> Array:
        self._rows.append((rows, np.broadcast_to(columns, rows.shape), low.ravel(), high.ravel()))
        self._height += low.size
        return np.arange(self._height - low.size, self._height).reshape(low.shape)

    def _add_stages(
        self, stages: Sequence[Stage], state: Array, noise: Array, is_open: bool, future: int, weight: float
    ) -> Array:
        """Chain stages of one shape on to `state`, all in one go, and return the state that they leave."""

        def stacked(field: str) -> Array:
            return np.array([getattr(stage, field) for stage in stages])

        decisions = self._add_columns(stacked("low"), stacked("high"))
        states = self._add_columns(stacked("next_low"), stacked("next_high"))
        columns = np.hstack([decisions, np.vstack([state, states[:-1]])])
        known = np.column_stack([noise, np.ones(len(noise))])
        if is_open:
            self._inputs.append(self._add_columns(noise, noise))
            columns, known = np.hstack([columns, self._inputs[-1]]), known[:, -1:]
        k, size = columns.shape[1], len(state)
        cost = weight * (stacked("cost") + stacked("tie_cost") * self._break_ties)
        self._costs.append((columns.ravel(), cost[:, :k].ravel()))
        self._constant += (cost[:, k:] * known).sum()

        # Each stage's own rows, then the equations of the state that it leaves.
        terms = np.concatenate([stacked("rows")[:, 0], -stacked("next_state")], axis=1)
        block = np.zeros((*terms.shape[:2], k + size))
        block[..., :k], block[:, -size:, k:] = terms[..., :k], np.eye(size)
        low = -(terms[..., k:] * known[:, None]).sum(axis=2)
        high = np.where(np.arange(low.shape[1]) < low.shape[1] - size, np.inf, low)
        rows = self._add_rows(block, np.hstack([columns, states])[:, None], low, high)

        places = zip(np.hstack([decisions, states]), rows, strict=True)
        self._places |= {(future, stage.name): place for stage, place in zip(stages, places, strict=True)}
        self.decisions.extend(decisions)
        self.states.extend(states)
        return self.states[-1]

    def _assemble(self, name: str) -> WarmLP:
        low, high = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        priced, prices = (np.concatenate(part) for part in zip(*self._costs, strict=True))
        cost = np.bincount(priced, prices, self._width)
        blocks, columns, row_low, row_high = zip(*self._rows, strict=True)
        values, indices = (np.concatenate([each.ravel() for each in part]) for part in (blocks, columns))
        widths = np.repeat([block.shape[-1] for block in blocks], [len(each) for each in row_low])
        matrix = sparse.csr_array(
            (values, indices, np.append(0, widths.cumsum())), shape=(self._height, self._width)
        )
        matrix.eliminate_zeros()
        self._columns, self._rows, self._costs = [], [], []
        limits = np.concatenate(row_low), np.concatenate(row_high)
        inputs = np.concatenate([each.ravel() for each in self._inputs])
        return WarmLP(name, cost, (low, high), matrix, limits, inputs)

    def start_from(self, solved: "HorizonLP") -> None:
        """Take another horizon's basis on the stages that the two share. That saves most first pivots."""
        columns, rows = [], []
        for key, (own_columns, own_rows) in self._places.items():
            if key in solved._places:
                their_columns, their_rows = solved._places[key]
                shared = min(len(own_rows), len(their_rows))  # the equations come last, and always match
                columns.append((own_columns, their_columns))
                rows.append((own_rows[-shared:], their_rows[-shared:]))
        if columns:
            self._lp.copy_basis(solved._lp, np.hstack(columns), np.hstack(rows))

    def solve(self, inputs: Array) -> list[float]:
        """The value of every column, given the first state followed by each open stage's noise."""
        return self._lp.solve(inputs).col_value

    @property
    def objective(self) -> float:
        return float(self._lp.objective + self._constant)
