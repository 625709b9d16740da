"""HiGHS, kept warm between solves and checked after each."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from baselines.lp.stage import Solutions, StageLP
from microgrid_gym._arrays import Array

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    # Perturbation and the default tolerances would both drown the costs that break ties.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_OPTIMAL = highspy.HighsModelStatus.kOptimal


class SolverError(RuntimeError):
    """An LP that should have had an optimum did not."""


class WarmLP:
    """An LP whose `inputs` columns are fixed anew before each solve, so that the basis is reused."""

    def __init__(
        self,
        name: str,
        cost: Array,
        columns: tuple[Array, Array],
        matrix: Array | sparse.sparray,
        rows: tuple[Array, Array],
        inputs: Array,
    ) -> None:
        csr = sparse.csr_array(matrix)
        # HiGHS accepts a NaN without a word.
        if (
            not all(np.isfinite(part).all() for part in (cost, csr.data))
            or np.isnan(np.r_[*columns, *rows]).any()
        ):
            raise SolverError(f"{name}: the LP holds a NaN")
        self._name, self._inputs = name, inputs.astype(np.int32)
        self._highs = highs = highspy.Highs()
        statuses = [highs.setOptionValue(option, value) for option, value in _OPTIONS.items()]
        statuses.append(highs.addCols(len(cost), cost, *columns, 0, [], [], []))
        statuses.append(highs.addRows(csr.shape[0], *rows, csr.nnz, csr.indptr[:-1], csr.indices, csr.data))
        self._check(*statuses)

    def _check(self, *statuses: highspy.HighsStatus) -> None:
        if highspy.HighsStatus.kError in statuses:
            raise SolverError(f"{self._name}: HiGHS refused the LP")

    def add_row(self, row: Array) -> None:
        """Add the constraint row · columns ≥ 0."""
        self._check(self._highs.addRow(0, np.inf, len(row), np.arange(len(row), dtype=np.int32), row))

    def copy_basis(self, solved: "WarmLP", columns: Array, rows: Array) -> None:
        """Start from part of another LP's basis. `columns` and `rows` hold our indices above theirs."""
        theirs, basis, status = solved._highs.getBasis(), highspy.HighsBasis(), highspy.HighsBasisStatus
        if not theirs.valid:
            return
        basis.col_status = _copied(theirs.col_status, columns, [status.kNonbasic] * self._highs.getNumCol())
        basis.row_status = _copied(theirs.row_status, rows, [status.kBasic] * self._highs.getNumRow())
        basis.alien = True  # HiGHS then repairs the count and the rank
        self._check(self._highs.setBasis(basis))

    def solve(self, values: Array) -> highspy.HighsSolution:
        highs = self._highs
        self._check(highs.changeColsBounds(len(values), self._inputs, values, values))
        highs.run()
        if highs.getModelStatus() != _OPTIMAL:
            self._solve_cold(values)
        return highs.getSolution()

    def _solve_cold(self, values: Array) -> None:
        highs = self._highs
        for presolve in ("off", "on"):
            highs.clearSolver()
            highs.setOptionValue("presolve", presolve)
            highs.run()
            highs.setOptionValue("presolve", "off")
            if highs.getModelStatus() == _OPTIMAL:
                return
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(
            f"{self._name}: HiGHS ended with '{status}' for the state and noise {values.tolist()}"
        )

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()


def _copied(source: list[Any], indices: Array, target: list[Any]) -> list[Any]:
    for ours, theirs in zip(*indices.tolist(), strict=True):
        target[ours] = source[theirs]
    return target


def warm_stage(lp: StageLP, regime: int) -> WarmLP:
    """One regime's LP, with the state and the noise as its inputs."""
    n, width = len(lp.low), len(lp.cost)
    rows = lp.rows[regime][lp.rows[regime].any(axis=1)]
    ones = np.ones(width - n)
    columns = np.r_[lp.low, ones], np.r_[lp.high, ones]
    limits = np.zeros(len(rows)), np.full(len(rows), np.inf)
    return WarmLP(f"{lp.name}, regime {regime}", lp.cost, columns, rows, limits, np.arange(n, width - 1))


def solve_each(
    lp: StageLP, regimes: Array, inputs: Array, solvers: dict[int, WarmLP] | None = None
) -> Solutions:
    """One solve for each row of `inputs`, a (state, noise). `solvers` keeps the LPs for later calls."""
    solvers = {} if solvers is None else solvers
    solved = Solutions(np.empty(len(inputs)), np.empty(inputs.shape), np.empty((len(inputs), len(lp.cost))))
    for i, regime in enumerate(regimes.tolist()):
        if regime not in solvers:
            solvers[regime] = warm_stage(lp, regime)
        solution = solvers[regime].solve(inputs[i])
        solved.value[i] = solvers[regime].objective
        solved.gradient[i] = solution.col_dual[len(lp.low) : -1]
        solved.point[i] = solution.col_value
    return solved
