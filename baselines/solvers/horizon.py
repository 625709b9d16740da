"""Stages chained into one LP: what MPC, its variants and the oracle solve."""

from collections.abc import Sequence
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.solvers.highs import WarmLP
from baselines.solvers.stage import Stage
from microgrid_gym.support.arrays import Array

_ABOVE_ZERO = 1e-7


class _Rows(NamedTuple):
    coefficients: Array  # (..., entries of a row)
    columns: Array  # of the same shape
    low: Array
    high: Array


class _Choice(NamedTuple):
    """A stage's `Choice`, in this LP's columns."""

    binary: int
    columns: Array
    coefficients: Array  # (2, columns)
    constants: Array  # (2,)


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
        self._rows: list[_Rows] = []
        self._costs: list[tuple[Array, Array]] = []  # columns, what they add to the objective
        self._choices: list[_Choice] = []
        self._width = 0
        self._height = 0
        self._constant = 0.0
        self._break_ties = break_ties
        self._places: dict[tuple[int, str], tuple[Array, Array]] = {}  # a future's stage: its columns, rows
        self.decisions: list[Array] = []  # each stage's columns, future by future
        self.states: list[Array] = []  # those of the state that it leaves
        state = self._add_columns(*np.zeros((2, len(stages[0].next_state))))
        self._inputs = [state]

        shared = self._add_stages(
            stages[:1], state, noise[0, :1], is_open=open_stages > 0, future=0, weight=1
        )
        self._first_binaries = np.array([choice.binary for choice in self._choices], int)
        # Neighbouring stages of one shape are added together, which is much quicker than one by one.
        alike = groupby(range(1, len(stages)), lambda t: (t < open_stages, stages[t].rows.shape))
        runs = [(is_open, list(run)) for (is_open, _), run in alike]
        for future, values in enumerate(noise):
            state = shared
            for is_open, run in runs:
                chain = [stages[t] for t in run]
                state = self._add_stages(chain, state, values[run], is_open, future, weight=1 / len(noise))
            if end_cuts is not None:
                self._add_end_cuts(end_cuts, state, weight=1 / len(noise))
        self._lp = self._assemble(f"the horizon from {stages[0].name}")

    def _add_columns(self, low: Array, high: Array) -> Array:
        """Add columns with these bounds, and return their indices in the bounds' shape."""
        self._columns.append((low.ravel(), high.ravel()))
        self._width += low.size
        return np.arange(self._width - low.size, self._width).reshape(low.shape)

    def _add_rows(self, coefficients: Array, columns: Array, low: Array, high: Array) -> Array:
        """Add rows with these bounds, and return their indices in the bounds' shape."""
        self._rows.append(_Rows(coefficients, np.broadcast_to(columns, coefficients.shape), low, high))
        self._height += low.size
        return np.arange(self._height - low.size, self._height).reshape(low.shape)

    def _add_end_cuts(self, cuts: Array, state: Array, weight: float) -> None:
        """Add a column for the cost to go after `state`, which lies above every cut."""
        to_go = self._add_columns(np.array([-np.inf]), np.array([np.inf]))
        self._costs.append((to_go, np.array([weight])))
        slopes = cuts[:, :-1]
        intercepts = cuts[:, -1]
        rows = np.column_stack([-slopes, np.ones(len(cuts))])
        self._add_rows(rows, np.concatenate([state, to_go]), intercepts, np.full(len(cuts), np.inf))

    def _add_stages(
        self, stages: Sequence[Stage], state: Array, noise: Array, is_open: bool, future: int, weight: float
    ) -> Array:
        """Chain stages of one shape on to `state`, all in one go, and return the state that they leave.

        A stage's expressions run over (decisions, incoming state, noise, 1). The first `free` of those are
        columns of this LP; the rest are `known` numbers, which move to the rows' bounds. Every array here
        has a first axis over the stages.
        """

        def stacked(field: str) -> Array:
            return np.array([getattr(stage, field) for stage in stages])

        decisions = self._add_columns(stacked("low"), stacked("high"))
        states = self._add_columns(stacked("next_low"), stacked("next_high"))
        columns = np.hstack([decisions, np.vstack([state, states[:-1]])])
        known = np.column_stack([noise, np.ones(len(noise))])
        if is_open:
            self._inputs.append(self._add_columns(noise, noise))
            columns = np.hstack([columns, self._inputs[-1]])
            known = known[:, -1:]
        free = columns.shape[1]
        state_size = len(state)
        cost = weight * (stacked("cost") + stacked("tie_cost") * self._break_ties)
        self._costs.append((columns.ravel(), cost[:, :free].ravel()))
        self._constant += (cost[:, free:] * known).sum()

        # Each stage's own rows, then the equations of the state that it leaves.
        terms = np.concatenate([stacked("rows")[:, 0], -stacked("next_state")], axis=1)
        block = np.zeros((*terms.shape[:2], free + state_size))
        block[..., :free] = terms[..., :free]
        block[:, -state_size:, free:] = np.eye(state_size)
        low = -(terms[..., free:] * known[:, None]).sum(axis=2)
        high = low.copy()
        high[:, :-state_size] = np.inf
        rows = self._add_rows(block, np.hstack([columns, states])[:, None], low, high)

        for t, stage in enumerate(stages):
            for decision, expressions in stage.choices:
                choice = _Choice(
                    binary=decisions[t, decision],
                    columns=columns[t],
                    coefficients=expressions[:, :free],
                    constants=expressions[:, free:] @ known[t],
                )
                self._choices.append(choice)
        places = zip(np.hstack([decisions, states]), rows, strict=True)
        self._places |= {(future, stage.name): place for stage, place in zip(stages, places, strict=True)}
        self.decisions.extend(decisions)
        self.states.extend(states)
        return self.states[-1]

    def _assemble(self, name: str) -> WarmLP:
        """Hand the columns and rows that were added to HiGHS, and let go of them here."""
        low, high = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        cost_columns, cost_values = (np.concatenate(part) for part in zip(*self._costs, strict=True))
        cost = np.bincount(cost_columns, weights=cost_values, minlength=self._width)
        values, indices, row_low, row_high = (
            np.concatenate([block.ravel() for block in part]) for part in zip(*self._rows, strict=True)
        )
        widths = np.repeat(
            [rows.coefficients.shape[-1] for rows in self._rows], [rows.low.size for rows in self._rows]
        )
        row_starts = np.append(0, widths.cumsum())
        matrix = sparse.csr_array((values, indices, row_starts), shape=(self._height, self._width))
        matrix.eliminate_zeros()
        self._columns = []
        self._rows = []
        self._costs = []
        inputs = np.concatenate([columns.ravel() for columns in self._inputs])
        return WarmLP(name, cost, columns=(low, high), matrix=matrix, rows=(row_low, row_high), inputs=inputs)

    def start_from(self, solved: "HorizonLP") -> None:
        """Take another horizon's basis on the stages that the two share. That saves most first pivots."""
        columns = []
        rows = []
        for key, (own_columns, own_rows) in self._places.items():
            their_columns, their_rows = solved._places.get(key, ((), ()))
            if len(their_columns) == len(own_columns):
                shared = min(len(own_rows), len(their_rows))  # the equations come last, and always match
                columns.append((own_columns, their_columns))
                rows.append((own_rows[-shared:], their_rows[-shared:]))
        if columns:
            self._lp.copy_basis(solved._lp, np.hstack(columns), np.hstack(rows))

    def solve(self, inputs: Array) -> Array:
        """Return the value of every column, given the first state followed by each open stage's noise.

        Binaries may take any value from 0 to 1.
        """
        return np.array(self._lp.solve(inputs).col_value)

    def first_decisions(self, inputs: Array) -> Array:
        """Return the first stage's decisions for each row of `inputs`. Only its own binaries are whole."""
        if len(self._first_binaries):
            return np.array([self._best_branch(row) for row in inputs])
        return self._lp.solve_many(inputs, self.decisions[0])

    def _best_branch(self, inputs: Array) -> Array:
        """Try each setting of the first stage's binaries, and return the decisions of the cheapest.

        If none is feasible, the binaries are relaxed.
        """
        best_value = np.inf
        best = None
        for branch in map(np.array, product((1.0, 0.0), repeat=len(self._first_binaries))):
            self._lp.set_bounds(self._first_binaries, branch, branch)
            if self._lp.try_solve(inputs) and self._lp.objective < best_value:
                best_value = self._lp.objective
                best = self._lp.values(self.decisions[0])
        if best is None:
            count = len(self._first_binaries)
            self._lp.set_bounds(self._first_binaries, np.zeros(count), np.ones(count))
            return self.solve(inputs)[self.decisions[0]]
        return best

    def solve_exactly(self, inputs: Array, time_limit_s: float) -> Array:
        """Solve as a mixed-integer programme, in which every `Choice` holds.

        A binary is made whole only once a solution has broken its choice, as most never need to be.
        """
        plan = self.solve(inputs)
        is_whole = np.zeros(len(self._choices), bool)
        binaries = np.array([choice.binary for choice in self._choices])
        rounds = 0
        while True:
            # A choice is broken where even the smaller of its two expressions is above zero.
            smaller = [
                (choice.coefficients @ plan[choice.columns] + choice.constants).min()
                for choice in self._choices
            ]
            broken = (np.array(smaller) > _ABOVE_ZERO) & ~is_whole
            if not broken.any():
                return plan
            # A broken choice tends to move next door, so after two rounds they all become whole.
            rounds += 1
            is_whole |= broken | (rounds > 2)
            plan = np.array(self._lp.solve_with_binaries(inputs, binaries[is_whole], time_limit_s).col_value)

    @property
    def objective(self) -> float:
        return float(self._lp.objective + self._constant)
