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

_TIME_LIMIT_S = 600  # for one solve with binaries


class Chain(NamedTuple):
    """Each stage but the last has the outputs (taken, given), whose difference enters the sum."""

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
    size = len(stages[0].next_state)
    state, width, height = np.arange(size), size, 0
    bounds: list[Any] = [np.zeros((2, size))]
    inputs, states = [state], []
    costs, entries, row_bounds, outputs, binaries = [], [], [], [], list[int]()
    for t, stage in enumerate(stages):
        count, noise = len(stage.low), len(stage.cost) - len(stage.low) - size - 1
        decisions, given, following = np.split(
            width + np.arange(count + noise + size), [count, count + noise]
        )
        width += count + noise + size
        bounds += [[stage.low, stage.high], np.zeros((2, noise)), [stage.next_low, stage.next_high]]
        columns = np.concatenate([decisions, state, given])  # of an expression, but for its constant
        costs.append((columns, (stage.cost + break_ties * stage.tie_cost)[:-1]))

        terms = np.vstack([stage.rows[0], -stage.next_state])  # its own rows, then the state's equations
        row, place = terms[:, :-1].nonzero()
        equations = height + len(terms) - size + np.arange(size)
        entries += [(terms[row, place], height + row, columns[place]), (np.ones(size), equations, following)]
        row_bounds.append([-terms[:, -1], np.append(np.full(len(terms) - size, np.inf), -terms[-size:, -1])])
        height += len(terms)
        if stage.outputs is not None:
            outputs.append(
                ((stage.outputs[0, 0] - stage.outputs[1, 0])[:count], np.full(count, t), decisions)
            )
        binaries += [decisions[choice.decision] for choice in stage.choices]
        inputs.append(given)
        states.append(state := following)

    def matrix(parts: list[tuple[Array, Array, Array]], rows: int) -> sparse.coo_array:
        values, *places = (np.concatenate(each) for each in zip(*parts, strict=True))
        return sparse.coo_array((values, tuple(places)), shape=(rows, width))

    low, high = np.hstack(bounds)
    row_low, row_high = np.hstack(row_bounds)
    priced, prices = (np.concatenate(each) for each in zip(*costs, strict=True))
    return _Copy(
        low,
        high,
        np.bincount(priced, prices, width),
        matrix(entries, height),
        row_low,
        row_high,
        matrix(outputs, len(outputs)),
        np.concatenate(inputs),
        np.array(states),
        np.array(binaries, int),
    )


class CoupledLP:
    """`lines` is (steps, lines, slope and intercept). Each of `mixes` is a set of plans, given one by one.

    The LP takes a weighted mean of each set's plans. That lets a part which is no chain take part.
    """

    def __init__(
        self, chains: Sequence[Chain], lines: Array, mixes: int = 0, break_ties: bool = False
    ) -> None:
        self._chains, self._steps, self._mixes = chains, len(lines), mixes
        self._copies = [_one_copy(chain.stages, break_ties) for chain in chains]
        pairs, steps = list(zip(chains, self._copies, strict=True)), self._steps
        # The columns are the demands, the flows and the costs, and then the chains' copies.
        self._firsts = np.cumsum([3 * steps, *(chain.copies * len(copy.low) for chain, copy in pairs)])
        eye, by_line = sparse.eye(steps), sparse.kron(sparse.eye(steps), np.ones((lines.shape[1], 1)))
        sums = [sparse.kron(np.full((1, chain.copies), -chain.weight), copy.outputs) for chain, copy in pairs]
        own = sparse.hstack([0 * by_line, sparse.diags(-lines[..., 0].ravel()) @ by_line, by_line])
        blocks = [sparse.kron(sparse.eye(chain.copies), copy.rows) for chain, copy in pairs]
        matrix = sparse.vstack(
            [
                sparse.hstack([-eye, eye, 0 * eye, *sums]),
                sparse.coo_array((mixes, self._firsts[-1])),
                sparse.block_diag([own, *blocks]),
            ],
            format="csr",
        )
        matrix.eliminate_zeros()

        def joined(first: Array, field: str) -> Array:
            return np.concatenate(
                [first, *(np.tile(getattr(copy, field), chain.copies) for chain, copy in pairs)]
            )

        free, equal = np.full(3 * steps, np.inf), np.append(np.zeros(steps), np.ones(mixes))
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
            np.concatenate([np.zeros(2 * steps), np.ones(steps), *costs]),
            (joined(-free, "low"), joined(free, "high")),
            matrix,
            rows,
            np.concatenate(inputs),
        )

    def _columns(self, chain: int, own: Array) -> Array:
        """Where these columns of a chain's copies stand, with a first axis over the copies."""
        firsts = self._firsts[chain] + len(self._copies[chain].low) * np.arange(self._chains[chain].copies)
        return np.add.outer(firsts, own)

    def add_plan(self, mix: int, cost: float, outputs: Array) -> None:
        self._lp.add_column(
            cost, np.append(np.arange(self._steps), self._steps + mix), np.append(-outputs, 1)
        )

    def solve(self, demand: Array, starts: Sequence[Array], noises: Sequence[Array]) -> float:
        """The least cost. Each chain's starts are (copies, state), and its noise (copies, stages, noise)."""
        given = (
            np.hstack([start, noise.reshape(len(noise), -1)])
            for start, noise in zip(starts, noises, strict=True)
        )
        inputs = np.concatenate([demand, *(each.ravel() for each in given)])
        binaries = [self._columns(i, copy.binaries).ravel() for i, copy in enumerate(self._copies)]
        if any(map(len, binaries)):
            self._solution = self._lp.solve_with_binaries(inputs, np.concatenate(binaries), _TIME_LIMIT_S)
        else:
            self._solution = self._lp.solve(inputs)
        self._values = np.array(self._solution.col_value)
        return self._lp.objective

    def outputs(self, chain: int) -> Array:
        """(copies, steps)."""
        own = self._values[self._firsts[chain] : self._firsts[chain + 1]]
        return (self._copies[chain].outputs @ own.reshape(self._chains[chain].copies, -1).T).T

    def states(self, chain: int) -> Array:
        """(copies, stages, state)."""
        return self._values[self._columns(chain, self._copies[chain].states)]

    def duals(self) -> tuple[Array, Array]:
        """What one more unit of each step's demand would cost, and what each mix costs at those prices."""
        duals = np.array(self._solution.row_dual)
        return duals[: self._steps], duals[self._steps : self._steps + self._mixes]
