"""HiGHS, kept warm between solves and checked after each."""

import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from baselines.solvers.stage import Solutions, StageLP
from microgrid_gym.support.arrays import Array

_OPTIONS: dict[str, Any] = {
    "solver": "choose",
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    # Perturbation and the default tolerances would both drown the costs that break ties.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# HiGHS's own defaults. They are slower on a small LP, but cope with a large or a degenerate one.
_THOROUGH: dict[str, Any] = {
    "presolve": "on",
    "simplex_scale_strategy": 2,
    "dual_simplex_cost_perturbation_multiplier": 1.0,
}
_RETRIES: list[dict[str, Any]] = [{}, {"presolve": "on"}, _THOROUGH, _THOROUGH | {"solver": "ipm"}]
_WITH_BINARIES = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-6, "mip_feasibility_tolerance": 1e-8}
_FEASIBLE = 1e-9
_LARGE_COLUMNS = 40_000
_LISTEN_EVERY_S = 0.1
_OPTIMAL = highspy.HighsModelStatus.kOptimal


class SolverError(RuntimeError):
    """An LP that should have had an optimum did not."""


class WarmLP:
    """An LP whose `inputs` columns are fixed anew before each solve, so that the basis is reused.

    Args:
        name: What errors call it.
        cost: Each column's cost, which is minimised.
        columns: The lower and the upper bounds of the columns.
        matrix: The constraints, with shape (rows, columns).
        rows: The lower and the upper bounds of `matrix @ columns`.
        inputs: The indices of the columns that each solve is given.
    """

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
        has_finite_entries = np.isfinite(cost).all() and np.isfinite(csr.data).all()
        if not has_finite_entries or np.isnan(np.r_[*columns, *rows]).any():
            raise SolverError(f"{name}: the LP holds a NaN")
        self._name = name
        self._inputs = inputs.astype(np.int32)
        self._matrix = csr
        # The bounds of the columns, and then of the rows. Those of the inputs are set at each solve.
        self._low, self._high = (np.concatenate(bounds) for bounds in zip(columns, rows, strict=True))
        self._low[inputs] = -np.inf
        self._high[inputs] = np.inf
        self._highs = highs = highspy.Highs()
        self._is_slow = len(cost) > _LARGE_COLUMNS
        self._has_binaries = False
        self._options = _OPTIONS | _THOROUGH if self._is_slow else _OPTIONS
        self._set({"output_flag": False} | self._options)
        self._check(highs.addCols(len(cost), cost, *columns, 0, [], [], []))
        self._check(highs.addRows(csr.shape[0], *rows, csr.nnz, csr.indptr[:-1], csr.indices, csr.data))

    def _check(self, *statuses: highspy.HighsStatus) -> None:
        if highspy.HighsStatus.kError in statuses:
            raise SolverError(f"{self._name}: HiGHS refused the LP")

    def add_row(self, row: Array) -> None:
        """Add the constraint row · columns ≥ 0."""
        self._check(self._highs.addRow(0, np.inf, len(row), np.arange(len(row), dtype=np.int32), row))

    def add_column(self, cost: float, rows: Array, values: Array) -> None:
        """Add a column that is at least zero. `solve_many` cannot be used after this."""
        self._check(self._highs.addCol(cost, 0, np.inf, len(rows), rows.astype(np.int32), values))

    def copy_basis(self, solved: "WarmLP", columns: Array, rows: Array) -> None:
        """Start from part of another LP's basis. `columns` and `rows` hold our indices above theirs."""
        theirs = solved._highs.getBasis()
        basis = highspy.HighsBasis()
        status = highspy.HighsBasisStatus
        if not theirs.valid:
            return
        basis.col_status = _copied(theirs.col_status, columns, [status.kNonbasic] * self._highs.getNumCol())
        basis.row_status = _copied(theirs.row_status, rows, [status.kBasic] * self._highs.getNumRow())
        basis.alien = True  # HiGHS then repairs the count and the rank
        self._check(self._highs.setBasis(basis))

    def solve(self, values: Array) -> highspy.HighsSolution:
        """Fix the inputs at `values` and solve: warm if that works, and else from scratch."""
        if not self.try_solve(values):
            self._solve_cold(values)
        return self._highs.getSolution()

    def try_solve(self, values: Array) -> bool:
        """Make one warm solve, and return whether it found an optimum."""
        self._check(self._highs.changeColsBounds(len(values), self._inputs, values, values))
        self._run()
        return self._highs.getModelStatus() == _OPTIMAL

    def _run(self) -> None:
        if self._is_slow and threading.current_thread() is threading.main_thread():
            _run_until_ctrl_c(self._highs, may_leave=self._has_binaries)
        else:
            self._highs.run()

    def _solve_cold(self, values: Array) -> None:
        """Solve from scratch with ever more careful options, and raise a SolverError if none works."""
        highs = self._highs
        for changes in _RETRIES:
            highs.clearSolver()
            self._set(changes)
            self._run()
            self._set({option: self._options[option] for option in changes})
            if highs.getModelStatus() == _OPTIMAL:
                return
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(
            f"{self._name}: HiGHS ended with '{status}' for the state and noise {values[:20].tolist()}"
        )

    def _set(self, options: dict[str, Any]) -> None:
        self._check(*(self._highs.setOptionValue(option, value) for option, value in options.items()))

    def values(self, columns: Array) -> Array:
        """Return the last solution's values in these columns."""
        solution = self._highs.getSolution().col_value
        return np.array([solution[column] for column in columns.tolist()])

    def solve_many(self, inputs: Array, wanted: Array) -> Array:
        """Return the `wanted` columns of the optimum, for each row of `inputs`.

        While a basis stays feasible it stays optimal, and its solution is a linear function of the inputs.
        So each solve also settles every other row that its basis can serve.
        """
        if len(inputs) == 1:
            return np.array(self.solve(inputs[0]).col_value)[None, wanted]
        varying = np.flatnonzero(np.ptp(inputs, axis=0))
        spans = np.ptp(inputs[:, varying], axis=0)
        solutions = np.empty((len(inputs), len(wanted)))
        unsolved = np.arange(len(inputs))
        current = 0
        while len(unsolved):
            solved_inputs = inputs[unsolved[current]]
            columns = np.fromiter(self.solve(solved_inputs).col_value, float, self._matrix.shape[1])
            moves = (inputs[unsolved] - solved_inputs)[:, varying]
            is_served, slopes = self._reach_of_basis(columns, self._inputs[varying], moves, spans)
            is_served[current] = True
            solutions[unsolved[is_served]] = columns[wanted] + moves[is_served] @ slopes[:, wanted]
            # The nearest of the rest comes next, as it needs the fewest pivots.
            unsolved = unsolved[~is_served]
            distances = np.abs(moves[~is_served]).sum(axis=1)
            current = int(distances.argmin()) if len(unsolved) else 0
        return solutions

    def _reach_of_basis(
        self, columns: Array, moved: Array, moves: Array, spans: Array
    ) -> tuple[Array, Array]:
        """Return which `moves` of the `moved` columns keep the basis feasible, and the values' slopes.

        The values are the columns and then the rows. Slopes are (moved, values).
        """
        highs = self._highs
        width = len(columns)
        basic = highs.getBasicVariables()[1]
        is_row = basic < 0  # HiGHS numbers rows from -1 down, and counts them with the other sign
        signs = np.where(is_row, 1.0, -1.0)
        basic = np.where(is_row, width - 1 - basic, basic)
        slopes = np.zeros((len(moved), len(self._low)))
        for row, column in zip(slopes, moved.tolist(), strict=True):
            row[basic] = signs * highs.getReducedColumn(column)[1]
        values = np.concatenate([columns, self._matrix @ columns])
        below = self._low - values - _FEASIBLE
        above = self._high - values + _FEASIBLE
        # Only values that could reach a bound within the inputs' spans need to be checked.
        at_risk = np.flatnonzero(spans @ np.abs(slopes) > np.minimum(-below, above))
        changes = moves @ slopes[:, at_risk]
        is_served = ((changes >= below[at_risk]) & (changes <= above[at_risk])).all(axis=1)
        # An input that is itself basic must neither be moved nor follow another.
        is_stuck = slopes[:, self._inputs].any(axis=1)
        return is_served & ~moves[:, is_stuck].any(axis=1), slopes

    def set_bounds(self, columns: Array, low: Array, high: Array) -> None:
        self._check(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high))

    def solve_with_binaries(
        self, values: Array, columns: Array, time_limit_s: float
    ) -> highspy.HighsSolution:
        """Solve with these columns, and any of earlier calls, held to whole numbers.

        After Ctrl-C, this LP must not be used again.
        """
        highs = self._highs
        whole = np.full(len(columns), highspy.HighsVarType.kInteger)
        self._check(highs.changeColsIntegrality(len(columns), columns.astype(np.int32), whole))
        self._is_slow = self._has_binaries = True
        self._set(_THOROUGH | _WITH_BINARIES | {"time_limit": highs.getRunTime() + time_limit_s})
        if not self.try_solve(values):
            status = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"{self._name}: HiGHS ended with '{status}' on {len(columns):,} binaries")
        return highs.getSolution()

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()


def _run_until_ctrl_c(highs: highspy.Highs, may_leave: bool) -> None:
    """Run HiGHS in a thread of its own, since Python hears no Ctrl-C while it runs.

    A search over binaries can take seconds to stop. With `may_leave`, it does so in the background.
    """
    stopping = threading.Event()
    done = threading.Event()
    callbacks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt

    def check(event: Any) -> None:
        event.interrupt(stopping.is_set())

    def run() -> None:
        try:
            for callback in callbacks:
                callback.subscribe(check)
            highs.run()
            for callback in callbacks:
                callback.unsubscribe(check)
            highs.resetGlobalScheduler(False)  # or Windows may hang as the thread ends
        finally:
            done.set()

    thread = threading.Thread(target=run, name="highs")
    try:
        thread.start()
        while not done.wait(_LISTEN_EVERY_S):
            pass
    except BaseException:
        stopping.set()
        if thread.is_alive() and not may_leave:
            done.wait()
        raise


def _copied(source: list[Any], indices: Array, target: list[Any]) -> list[Any]:
    """Copy statuses from `source` into `target`, at the pairs of `indices`, and return `target`."""
    for ours, theirs in zip(*indices.tolist(), strict=True):
        target[ours] = source[theirs]
    return target


def warm_stage(lp: StageLP, regime: int) -> WarmLP:
    """Build one regime's LP, with the state and the noise as its inputs."""
    decisions = len(lp.low)
    width = len(lp.cost)
    matrix = lp.rows[regime][lp.rows[regime].any(axis=1)]  # without the rows that only pad it
    ones = np.ones(width - decisions)
    return WarmLP(
        name=f"{lp.name}, regime {regime}",
        cost=lp.cost,
        columns=(np.r_[lp.low, ones], np.r_[lp.high, ones]),
        matrix=matrix,
        rows=(np.zeros(len(matrix)), np.full(len(matrix), np.inf)),
        inputs=np.arange(decisions, width - 1),
    )


def solve_each(
    lp: StageLP, regimes: Array, inputs: Array, solvers: dict[int, WarmLP] | None = None
) -> Solutions:
    """Solve with HiGHS for each row of `inputs`, which is a state followed by a noise.

    `solvers` keeps each regime's LP for later calls.
    """
    solvers = {} if solvers is None else solvers
    solved = Solutions(
        value=np.empty(len(inputs)),
        gradient=np.empty(inputs.shape),
        point=np.empty((len(inputs), len(lp.cost))),
    )
    for i, regime in enumerate(regimes.tolist()):
        if regime not in solvers:
            solvers[regime] = warm_stage(lp, regime)
        solution = solvers[regime].solve(inputs[i])
        solved.value[i] = solvers[regime].objective
        solved.gradient[i] = solution.col_dual[len(lp.low) : -1]
        solved.point[i] = solution.col_value
    return solved
