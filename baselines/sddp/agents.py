"""The two SDDP agents. They differ only in the law that they train on."""

import time
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from baselines._progress import progress_bar
from baselines.agent import Planner, problem_of
from baselines.forecast import Forecast
from baselines.lp.batch import solve_batch
from baselines.lp.highs import warm_stage
from baselines.lp.house import CONTROLS, cost_floor, house_stage, inexactness, to_action
from baselines.lp.stage import Stage, StageLP
from baselines.sddp.algorithm import Approximation, BoundStalling, Multistage, Risk, iterate
from baselines.sddp.laws import independent_model, markov_model, residual_curves
from baselines.sddp.storage import read_cuts, write_cuts
from microgrid_gym._arrays import Array
from microgrid_gym._checks import check_count, check_number
from microgrid_gym._files import PathLike, check_writable
from microgrid_gym.observation import LAST_LOAD, LAST_PV, OFFSET, SCALE, STOCKS

if TYPE_CHECKING:
    import pandas as pd

_MAX_ITERATIONS = 500
_CHECKPOINT_EVERY_S = 20


class _CutAgent(Planner):
    _kind: str  # what its files are marked with

    def __init__(self, env: Any, seed: int, risk_weight: float, risk_tail: float, **settings: int) -> None:
        check_count("seed", seed, 0)
        check_number("risk_weight", risk_weight, 0, 1)
        check_number("risk_tail", risk_tail, 1e-6, 1)
        super().__init__(env)
        self._risk = Risk(float(risk_weight), float(risk_tail))
        self._settings: dict[str, Any] = {
            "seed": int(seed),
            "risk_weight": self._risk.weight,
            "risk_tail": self._risk.tail,
            **settings,
        }
        self._known: Approximation | None = None
        self._seconds: list[float] = []
        self.converged = False

    @cached_property
    def _model(self) -> Multistage:
        raise NotImplementedError

    def _online_stage(self, t: int) -> Stage:
        raise NotImplementedError

    def _regime_of(self, last_load_kw: Any) -> Any:
        raise NotImplementedError

    def _shift_kw(self, t: int, last_load_kw: Any, last_pv_kw: Any) -> Any:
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

        With `iterations`, do exactly that many more instead. Each has `paths` forward paths. An interrupted
        agent keeps its cuts, and `train` goes on from them. So does a new process, given a `checkpoint` file.
        """
        if iterations is not None:
            check_count("iterations", iterations)
        check_number("tolerance", tolerance, 0, 1)
        check_count("paths", paths, 1, 4096)
        if checkpoint is not None:
            check_writable(checkpoint)
            if Path(checkpoint).exists():
                self._resume(checkpoint)
        stalled, done = BoundStalling(tolerance), 0
        if iterations is None and self._known and stalled(self._known.bounds):
            return self

        saved_at = time.perf_counter()
        origin = saved_at - self.offline_s
        known = self._known or Approximation.empty(self._model)
        try:
            # More threads only slow such small matrices down, and would change the last digits.
            with threadpool_limits(1), progress_bar(f"Training {self._kind}", iterations, progress) as update:
                for each in iterate(self._model, known, paths, self._settings["seed"], self._risk):
                    now, done = time.perf_counter(), done + 1
                    self._adopt(each, [*self._seconds, now - origin], stalled(each.bounds))
                    update(done, f"iterations, value {each.bounds[-1]:.5f} €")
                    if done == (iterations or _MAX_ITERATIONS) or (self.converged and iterations is None):
                        break
                    if checkpoint is not None and now > saved_at + _CHECKPOINT_EVERY_S:
                        self.save(checkpoint)
                        saved_at = time.perf_counter()
        finally:
            if checkpoint is not None and self._known:
                self.save(checkpoint)
        return self

    def _adopt(self, known: Approximation | None, seconds: list[float], converged: bool) -> None:
        # One update, so that Ctrl-C cannot fall between the parts.
        vars(self).update(
            _known=known, _seconds=seconds, converged=converged, offline_s=seconds[-1], _solvers={}
        )

    def _resume(self, path: PathLike) -> None:
        stored = self.load(path, self.problem)
        if stored._settings != self._settings:
            raise ValueError(f"{path} was trained with {stored._settings}, not with {self._settings}")
        if len(stored._seconds) > len(self._seconds):
            self._adopt(stored._known, stored._seconds, stored.converged)

    def _trained(self) -> Approximation:
        if self._known is None:
            raise RuntimeError(f"this {type(self).__name__} has no cuts yet: call train() first")
        return self._known

    @property
    def history(self) -> "pd.DataFrame":
        """A row an iteration: the time so far, and the value of the model that the agent trains on."""
        import pandas as pd

        bounds = self._known.bounds if self._known else []
        index = pd.RangeIndex(1, len(bounds) + 1, name="iteration")
        return pd.DataFrame({"seconds": self._seconds, "value_eur": bounds}, index=index)

    def save(self, path: PathLike) -> None:
        facts = {
            "agent": self._kind,
            "settings": self._settings,
            "seconds": self._seconds,
            "converged": self.converged,
        }
        write_cuts(path, self.problem, self._trained(), facts)

    @classmethod
    def load(cls, path: PathLike, env: Any) -> Self:
        """The agent that `save` wrote. Cuts for another problem than `env`'s are refused."""
        known, facts = read_cuts(path, problem_of(env), cls._kind)
        agent = cls(env, **facts["settings"])
        agent._adopt(known, facts["seconds"], facts["converged"])
        return agent

    def _online_lp(self, t: int) -> StageLP:
        return self._online_stage(t).with_future(
            self._trained().cuts[t], cost_floor(self.problem), break_ties=True
        )

    def act(self, observation: Array) -> Array:
        t, stocks, load_kw, pv_kw, _ = self._read(observation)
        regime = int(self._regime_of(load_kw))
        lp = self._solver(t, regime, lambda: warm_stage(self._online_lp(t), regime))
        solution = lp.solve(np.array([*stocks, 0.0, self._shift_kw(t, load_kw, pv_kw)]))
        return to_action(self.problem, solution.col_value[:CONTROLS])

    def _act_together(self, t: int, observations: Array) -> Array:
        """`act` for many houses at step t, by the batch solver."""
        values, stage = observations * SCALE + OFFSET, self._online_stage(t)
        load_kw, inputs = values[:, LAST_LOAD], np.zeros((len(values), 6))
        inputs[:, :4] = values[:, STOCKS].clip(stage.next_low, stage.next_high)
        inputs[:, 5] = self._shift_kw(t, load_kw, values[:, LAST_PV])
        regimes = np.broadcast_to(self._regime_of(load_kw), len(values))
        order, controls_kw = regimes.argsort(kind="stable"), np.empty((len(values), CONTROLS))
        controls_kw[order] = solve_batch(self._online_lp(t), regimes[order], inputs[order]).point[
            :, :CONTROLS
        ]
        return to_action(self.problem, controls_kw.T)


class SDDP(_CutAgent):
    """The paper's SDDP: one regime, with each step's noise quantised to `points` values.

    Online, the coming step's net load is a one-step forecast plus its quantised error. The value that it
    trains on is that of its own simpler model, and no bound on the environment.

    With `risk_weight` w, each step minimises (1 - w) · the mean + w · the mean of the worst `risk_tail` of
    the cost to come.
    """

    _kind = "SDDP"

    def __init__(
        self, env: Any, *, points: int = 10, seed: int = 0, risk_weight: float = 0.0, risk_tail: float = 0.05
    ) -> None:
        check_count("points", points, 1, 1000)
        super().__init__(env, seed, risk_weight, risk_tail, points=int(points))
        self._forecast = Forecast(self.problem)
        self._curves = residual_curves(self._forecast, points)

    @cached_property
    def _model(self) -> Multistage:
        return independent_model(self.problem, self._settings["points"])

    def _online_stage(self, t: int) -> Stage:
        return house_stage(self.problem, t, self._curves[t])

    def _regime_of(self, last_load_kw: Any) -> Any:
        return 0

    def _shift_kw(self, t: int, last_load_kw: Any, last_pv_kw: Any) -> Any:
        return self._forecast.net_load_kw(t, last_load_kw, last_pv_kw)


class MarkovSDDP(_CutAgent):
    """SDDP on the environment's own law, with a value function for each step and load regime.

    The risk options are those of `SDDP`.
    """

    _kind = "MarkovSDDP"

    def __init__(self, env: Any, *, seed: int = 0, risk_weight: float = 0.0, risk_tail: float = 0.05) -> None:
        super().__init__(env, seed, risk_weight, risk_tail)

    @cached_property
    def _model(self) -> Multistage:
        return markov_model(self.problem)

    def _online_stage(self, t: int) -> Stage:
        return self._model.stages[t]

    def _regime_of(self, last_load_kw: Any) -> Any:
        return self.problem.demand.regime_of(last_load_kw)

    def _shift_kw(self, t: int, last_load_kw: Any, last_pv_kw: Any) -> Any:
        return 0.0

    @property
    def lower_bound(self) -> float:
        """No causal policy has a lower expected cost, in euros an episode."""
        if self._known is None:
            raise AttributeError("there is no lower_bound before train()")
        if self._risk.weight:
            raise AttributeError("a risk-averse agent has no lower_bound: its value is not an expected cost")
        if reason := inexactness(self.problem):
            raise AttributeError(f"there is no lower_bound: {reason}")
        return self._known.bounds[-1]
