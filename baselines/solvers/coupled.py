"""Chains of stages that meet only in one sum a step, whose cost is convex. Nothing here knows about houses.

minimise    Σ chains weight · their own costs  +  Σ steps cost_t
subject to  flow_t = demand_t + Σ chains weight · output_t
            cost_t ≥ slope · flow_t + intercept, for each of the step's lines
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines.solvers.highs import WarmLP
from baselines.solvers.stage import Stage
from microgrid_gym.support.arrays import Array

_Entries = tuple[Array, Array, Array]  # of a sparse matrix: values, rows and columns
_TIME_LIMIT_S = 600  # for one solve with binaries


class Chain(NamedTuple):
    """A sequence of stages, of which the LP holds several copies.

    Each stage but the last has the outputs (taken, given), whose difference enters the sum.
    """

    stages: Sequence[Stage]
    copies: int  # each has a start and a noise of its own
    weight: float  # of each copy


class _Copy(NamedTuple):
    """One copy of a chain, in columns of its own."""

    low: Array
    high: Array
    cost: Array
    rows: sparse.coo_array
    row_low: Array
    row_high: Array
    outputs: sparse.coo_array  # (steps, columns)
    inputs: Array  # the columns of the first state, and then of each stage's noise
    states: Array  # (stages, state): the columns of what each stage leaves
    binaries: Array


def _one_copy(stages: Sequence[Stage], break_ties: bool) -> _Copy:
    """Lay a chain's stages end to end, as one block of a sparse LP.

    The columns are the first state, and then each stage's decisions, noise and next state.
    """
    state_size = len(stages[0].next_state)
    state = np.arange(state_size)  # the columns of the state that enters the stage
    width = state_size
    height = 0
    bounds: list[Any] = [np.zeros((2, state_size))]  # (low, high) of the columns
    row_bounds = []
    costs = []  # (columns, costs)
    entries: list[_Entries] = []
    outputs: list[_Entries] = []
    inputs = [state]
    states = []
    binaries: list[int] = []
    for t, stage in enumerate(stages):
        decision_count = len(stage.low)
        noise_size = len(stage.cost) - decision_count - state_size - 1
        new_columns = width + np.arange(decision_count + noise_size + state_size)
        decisions, noise, next_state = np.split(new_columns, [decision_count, decision_count + noise_size])
        width += len(new_columns)
        bounds += [[stage.low, stage.high], np.zeros((2, noise_size)), [stage.next_low, stage.next_high]]
        columns = np.concatenate([decisions, state, noise])  # of an expression, but for its constant
        costs.append((columns, (stage.cost + break_ties * stage.tie_cost)[:-1]))

        # The stage's own rows, then the state's equations. Their constants move to the rows' bounds.
        terms = np.vstack([stage.rows[0], -stage.next_state])
        own_rows = len(terms) - state_size
        row, term = terms[:, :-1].nonzero()
        equations = height + own_rows + np.arange(state_size)
        entries.append((terms[row, term], height + row, columns[term]))
        entries.append((np.ones(state_size), equations, next_state))
        row_bounds.append([-terms[:, -1], np.append(np.full(own_rows, np.inf), -terms[-state_size:, -1])])
        height += len(terms)

        if stage.outputs is not None:
            net_output = (stage.outputs[0, 0] - stage.outputs[1, 0])[:decision_count]
            outputs.append((net_output, np.full(decision_count, t), decisions))
        binaries += [decisions[choice.decision] for choice in stage.choices]
        inputs.append(noise)
        states.append(next_state)
        state = next_state

    low, high = np.hstack(bounds)
    row_low, row_high = np.hstack(row_bounds)
    cost_columns, cost_values = (np.concatenate(parts) for parts in zip(*costs, strict=True))
    return _Copy(
        low=low,
        high=high,
        cost=np.bincount(cost_columns, weights=cost_values, minlength=width),
        rows=_sparse_matrix(entries, shape=(height, width)),
        row_low=row_low,
        row_high=row_high,
        outputs=_sparse_matrix(outputs, shape=(len(outputs), width)),
        inputs=np.concatenate(inputs),
        states=np.array(states),
        binaries=np.array(binaries, int),
    )


def _sparse_matrix(entries: list[_Entries], shape: tuple[int, int]) -> sparse.coo_array:
    values, rows, columns = (np.concatenate(parts) for parts in zip(*entries, strict=True))
    return sparse.coo_array((values, (rows, columns)), shape=shape)


class CoupledLP:
    """The LP at the top of this module, kept warm between solves.

    Args:
        chains: The parts whose outputs are summed.
        lines: The pieces of each step's convex cost, with shape (steps, lines, slope and intercept).
        mixes: How many further parts there are that are no chain. `add_plan` gives each its plans one by one,
            and the LP takes a weighted mean of them, as in column generation.
        break_ties: Whether to add the stages' tiny tie costs.
    """

    def __init__(
        self, chains: Sequence[Chain], lines: Array, mixes: int = 0, break_ties: bool = False
    ) -> None:
        self._chains = chains
        self._steps = len(lines)
        self._mixes = mixes
        self._copies = [_one_copy(chain.stages, break_ties) for chain in chains]
        pairs = list(zip(chains, self._copies, strict=True))
        steps = self._steps
        # The columns are the demands, the flows and the costs, and then the chains' copies.
        self._first_columns = np.cumsum([3 * steps, *(chain.copies * len(copy.low) for chain, copy in pairs)])
        # The rows are each step's sum, each mix's weights, each step's lines, and then the chains' own.
        eye = sparse.eye(steps)
        by_line = sparse.kron(sparse.eye(steps), np.ones((lines.shape[1], 1)))
        sums = [sparse.kron(np.full((1, chain.copies), -chain.weight), copy.outputs) for chain, copy in pairs]
        line_rows = sparse.hstack([0 * by_line, sparse.diags(-lines[..., 0].ravel()) @ by_line, by_line])
        blocks = [sparse.kron(sparse.eye(chain.copies), copy.rows) for chain, copy in pairs]
        matrix = sparse.vstack(
            [
                sparse.hstack([-eye, eye, 0 * eye, *sums]),
                sparse.coo_array((mixes, self._first_columns[-1])),
                sparse.block_diag([line_rows, *blocks]),
            ],
            format="csr",
        )
        matrix.eliminate_zeros()

        def joined(first: Array, field: str) -> Array:
            """Return `first`, followed by that field of every copy of every chain."""
            return np.concatenate(
                [first, *(np.tile(getattr(copy, field), chain.copies) for chain, copy in pairs)]
            )

        free = np.full(3 * steps, np.inf)
        equal = np.append(np.zeros(steps), np.ones(mixes))
        rows = (
            joined(np.append(equal, lines[..., 1]), "row_low"),
            joined(np.append(equal, np.full(lines[..., 1].size, np.inf)), "row_high"),
        )
        costs = [np.tile(chain.weight * copy.cost, chain.copies) for chain, copy in pairs]
        inputs = [
            np.arange(steps),
            *(self._columns(i, copy.inputs).ravel() for i, copy in enumerate(self._copies)),
        ]
        self._lp = WarmLP(
            "the coupled chains",
            cost=np.concatenate([np.zeros(2 * steps), np.ones(steps), *costs]),
            columns=(joined(-free, "low"), joined(free, "high")),
            matrix=matrix,
            rows=rows,
            inputs=np.concatenate(inputs),
        )

    def _columns(self, chain: int, own: Array) -> Array:
        """Map the columns `own` of one copy to the LP's, with a first axis over the chain's copies."""
        firsts = self._first_columns[chain] + len(self._copies[chain].low) * np.arange(
            self._chains[chain].copies
        )
        return np.add.outer(firsts, own)

    def add_plan(self, mix: int, cost: float, outputs: Array) -> None:
        """Give a mix one more plan, with its cost and its output in each step."""
        self._lp.add_column(
            cost, np.append(np.arange(self._steps), self._steps + mix), np.append(-outputs, 1)
        )

    def solve(self, demand: Array, starts: Sequence[Array], noises: Sequence[Array]) -> float:
        """Return the least cost.

        Each chain's `starts` have the shape (copies, state), and its `noises` (copies, stages, noise).
        """
        given = (
            np.hstack([start, noise.reshape(len(noise), -1)])
            for start, noise in zip(starts, noises, strict=True)
        )
        inputs = np.concatenate([demand, *(chain_inputs.ravel() for chain_inputs in given)])
        binaries = [self._columns(i, copy.binaries).ravel() for i, copy in enumerate(self._copies)]
        if any(map(len, binaries)):
            self._solution = self._lp.solve_with_binaries(inputs, np.concatenate(binaries), _TIME_LIMIT_S)
        else:
            self._solution = self._lp.solve(inputs)
        self._values = np.array(self._solution.col_value)
        return self._lp.objective

    def outputs(self, chain: int) -> Array:
        """Return a chain's net outputs in the last solution, with shape (copies, steps)."""
        own = self._values[self._first_columns[chain] : self._first_columns[chain + 1]]
        return (self._copies[chain].outputs @ own.reshape(self._chains[chain].copies, -1).T).T

    def states(self, chain: int) -> Array:
        """Return a chain's states in the last solution, with shape (copies, stages, state)."""
        return self._values[self._columns(chain, self._copies[chain].states)]

    def duals(self) -> tuple[Array, Array]:
        """Return the price of one more unit of each step's demand, and each mix's cost at those prices."""
        duals = np.array(self._solution.row_dual)
        return duals[: self._steps], duals[self._steps : self._steps + self._mixes]
