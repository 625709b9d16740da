"""The two SDDP agents. They differ only in the distribution that they train on."""

import time
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.controllers.base import Planner, Reading, problem_of
from baselines.controllers.planning.forecast import POINTS, Forecast
from baselines.controllers.planning.house_lp import cost_floor, house_stage, planned_action, stage_inputs
from baselines.controllers.planning.leftover import LeftoverGuard
from baselines.controllers.sddp.cut_files import read_cuts, write_cuts
from baselines.controllers.sddp.distributions import independent_model, markov_model
from baselines.progress import progress_bar
from baselines.solvers.batch import solve_batch
from baselines.solvers.helper import Helper
from baselines.solvers.highs import warm_stage
from baselines.solvers.sddp import Approximation, BoundStalling, Multistage, Risk, iterate
from baselines.solvers.stage import Stage, StageLP
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count, check_number
from microgrid_gym.support.files import PathLike, check_writable

if TYPE_CHECKING:
    import pandas as pd

_MAX_ITERATIONS = 500
_CHECKPOINT_EVERY_S = 20


class CutAgent(Planner):
    """What the two SDDPs share: training, acting on cuts, and their files."""

    kind: str  # what its files are marked with
    is_deterministic = True

    def __init__(self, env: Any, seed: int, risk_weight: float, risk_tail: float, **settings: int) -> None:
        check_count("seed", seed, 0)
        check_number("risk_weight", risk_weight, 0, 1)
        check_number("risk_tail", risk_tail, 1e-6, 1)
        super().__init__(env)
        self._warn_if_inexact(self.problem.inexactness)
        self._risk = Risk(weight=float(risk_weight), tail=float(risk_tail))
        self.settings: dict[str, Any] = {
            "seed": int(seed),
            "risk_weight": self._risk.weight,
            "risk_tail": self._risk.tail,
            **settings,
        }
        self._approximation: Approximation | None = None
        self._seconds: list[float] = []  # of training, up to the end of each iteration
        self.converged = False

    @cached_property
    def model(self) -> Multistage:
        """The multistage problem that it trains on."""
        raise NotImplementedError

    def regime_of(self, load_kw: Array) -> Array | int:
        """The regime of each observed load, which says whose cuts apply."""
        raise NotImplementedError

    def _online_stage(self, t: int) -> Stage:
        """The stage that it solves to act at step t."""
        raise NotImplementedError

    def _shift_kw(self, reading: Reading) -> Array | float:
        """The part of each house's net load that the online stage takes as known."""
        raise NotImplementedError

    def train(
        self,
        iterations: int | None = None,
        *,
        tolerance: float = 5e-4,
        paths: int = 32,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Self:
        """Add cuts until ten iterations raise the bound by less than `tolerance` times its size.

        An interrupted agent keeps its cuts, and `train` goes on from them.

        Args:
            iterations: Do exactly this many more instead.
            tolerance: A share of the bound.
            paths: The forward paths in an iteration.
            checkpoint: A file to save to along the way, and for a new process to go on from.
            progress: Whether to show progress on stderr.

        Returns:
            The agent itself.
        """
        if iterations is not None:
            check_count("iterations", iterations)
        check_number("tolerance", tolerance, 0, 1)
        check_count("paths", paths, 1, 4096)
        if checkpoint is not None:
            check_writable(checkpoint)
            if Path(checkpoint).exists():
                self.resume(checkpoint)
        has_stalled = BoundStalling(tolerance)
        if iterations is None and self._approximation and has_stalled(self._approximation.bounds):
            return self

        saved_at = time.perf_counter()
        started = saved_at - self.offline_s  # as if earlier training had run without a break
        start = self._approximation or Approximation.empty(self.model)
        bar = progress_bar(f"Training {self.kind}", iterations, progress)
        try:
            # More threads only slow such small matrices down, and would change the last digits.
            with threadpool_limits(1), Helper() as helper, bar as update:
                approximations = iterate(self.model, start, paths, self.settings["seed"], self._risk, helper)
                for done, approximation in enumerate(approximations, start=1):
                    now = time.perf_counter()
                    seconds = [*self._seconds, now - started]
                    self._adopt(approximation, seconds, converged=has_stalled(approximation.bounds))
                    update(done, f"iterations, value {approximation.bounds[-1]:.5f} €")
                    if done == (iterations or _MAX_ITERATIONS) or (self.converged and iterations is None):
                        break
                    if checkpoint is not None and now > saved_at + _CHECKPOINT_EVERY_S:
                        self.save(checkpoint)
                        saved_at = time.perf_counter()
        finally:
            if checkpoint is not None and self._approximation:
                self.save(checkpoint)
        return self

    def _adopt(self, approximation: Approximation, seconds: list[float], converged: bool) -> None:
        """Act on these cuts from now on."""
        # One update, so that Ctrl-C cannot fall between the parts.
        vars(self).update(
            _approximation=approximation,
            _seconds=seconds,
            converged=converged,
            offline_s=seconds[-1],
            _solvers={},
        )

    def resume(self, path: PathLike) -> None:
        """Take the cuts in a file, if it has the same settings and is further on."""
        approximation, facts = read_cuts(path, self.problem, self.kind)
        if facts["settings"] != self.settings:
            raise ValueError(f"{path} was trained with {facts['settings']}, not with {self.settings}")
        if len(facts["seconds"]) > len(self._seconds):
            self._adopt(approximation, facts["seconds"], converged=facts["converged"])

    @property
    def approximation(self) -> Approximation:
        """The cuts."""
        return self.check_trained()

    def check_trained(self) -> Approximation:
        """Return the cuts, or raise a RuntimeError if there are none yet."""
        if self._approximation is None:
            raise RuntimeError(f"this {type(self).__name__} has no cuts yet: call train() first")
        return self._approximation

    @property
    def history(self) -> "pd.DataFrame":
        """A row an iteration: the time so far, and the value of the model that the agent trains on."""
        import pandas as pd

        bounds = self._approximation.bounds if self._approximation else []
        index = pd.RangeIndex(1, len(bounds) + 1, name="iteration")
        return pd.DataFrame({"seconds": self._seconds, "value_eur": bounds}, index=index)

    def save(self, path: PathLike) -> None:
        """Write the cuts to an .npz file."""
        facts = {
            "agent": self.kind,
            "settings": self.settings,
            "seconds": self._seconds,
            "converged": self.converged,
        }
        write_cuts(path, self.problem, self.approximation, facts)

    @classmethod
    def load(cls, path: PathLike, env: Any) -> Self:
        """The agent that `save` wrote. Cuts for another problem than `env`'s are refused."""
        approximation, facts = read_cuts(path, problem_of(env), cls.kind)
        agent = cls(env, **facts["settings"])
        agent._adopt(approximation, facts["seconds"], converged=facts["converged"])
        return agent

    def _online_lp(self, t: int) -> StageLP:
        cuts = self.approximation.cuts[t]
        return self._online_stage(t).with_future(cuts, cost_floor(self.problem), break_ties=True)

    def decide(self, reading: Reading) -> Array:
        inputs = stage_inputs(reading.stocks, self._shift_kw(reading))
        regimes = np.broadcast_to(self.regime_of(reading.load_kw), len(inputs))
        if len(inputs) == 1:  # one house: keep the LP warm for the next episode
            regime = int(regimes[0])
            lp = self._solver(reading.t, regime, lambda: warm_stage(self._online_lp(reading.t), regime))
            decisions = np.array([lp.solve(inputs[0]).col_value])
        else:  # a batch: solve all its houses together, sorted by regime
            order = regimes.argsort(kind="stable")
            solved = solve_batch(self._online_lp(reading.t), regimes[order], inputs[order])
            decisions = solved.point[order.argsort()]
        return planned_action(self.problem, self._online_stage(reading.t), decisions)


class SDDP(CutAgent):
    """The paper's SDDP: one regime, with each step's noise quantised to `points` values.

    Online, the coming step's net load is a one-step forecast plus its quantised error. The value that it
    trains on is that of its own simpler model, and no bound on the environment.

    Args:
        env: The environment, or its problem.
        points: The size of each step's quantised distribution.
        seed: Of training's forward paths.
        risk_weight: With weight w, each step minimises (1 - w) · the mean of the cost to go + w · the mean of
            its worst tail.
        risk_tail: The share of outcomes in that tail.
    """

    kind = "SDDP"
    is_deterministic = True

    def __init__(
        self,
        env: Any,
        *,
        points: int = POINTS,
        seed: int = 0,
        risk_weight: float = 0.0,
        risk_tail: float = 0.05,
    ) -> None:
        check_count("points", points, 1, 1000)
        super().__init__(env, seed=seed, risk_weight=risk_weight, risk_tail=risk_tail, points=int(points))
        self._forecast = Forecast(self.problem)
        self._guard = LeftoverGuard(self.problem)
        curves = self._forecast.error_curves(points)
        self._stages = [house_stage(self.problem, t, curve=curve) for t, curve in enumerate(curves)]

    @cached_property
    def model(self) -> Multistage:
        return independent_model(self.problem, self.settings["points"])

    def _online_stage(self, t: int) -> Stage:
        return self._stages[t]

    def regime_of(self, load_kw: Array) -> int:
        return 0

    def _shift_kw(self, reading: Reading) -> Array:
        return self._forecast.net_load_kw(reading.t, reading.load_kw, reading.pv_kw)

    def decide(self, reading: Reading) -> Array:
        return self._guard.limit(reading, super().decide(reading))


class MarkovSDDP(CutAgent):
    """SDDP on the environment's own distribution, with a value function for each step and load regime.

    Args:
        env: The environment, or its problem.
        seed: Of training's forward paths.
        risk_weight: As for `SDDP`. Above zero, there is no `lower_bound`.
        risk_tail: As for `SDDP`.
    """

    kind = "MarkovSDDP"

    def __init__(self, env: Any, *, seed: int = 0, risk_weight: float = 0.0, risk_tail: float = 0.05) -> None:
        super().__init__(env, seed=seed, risk_weight=risk_weight, risk_tail=risk_tail)

    @cached_property
    def model(self) -> Multistage:
        return markov_model(self.problem)

    def _online_stage(self, t: int) -> Stage:
        return self.model.stages[t]

    def regime_of(self, load_kw: Array) -> Array:
        return self.problem.demand.regime_of(load_kw)

    def _shift_kw(self, reading: Reading) -> Array | float:
        # Otherwise the stage's own curve holds the whole distribution of the net load.
        return reading.load_kw - reading.pv_kw if self.problem.measure_first else 0.0

    @property
    def lower_bound(self) -> float:
        """No causal policy has a lower expected cost, in euros an episode."""
        if self._approximation is None:
            raise AttributeError("there is no lower_bound before train()")
        if self._risk.weight:
            raise AttributeError("a risk-averse agent has no lower_bound: its value is not an expected cost")
        if reason := self.problem.inexactness:
            raise AttributeError(f"there is no lower_bound: {reason}")
        return self._approximation.bounds[-1]
