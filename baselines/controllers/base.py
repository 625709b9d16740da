"""The base classes of our controllers for one house."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array


class Env(Protocol):
    """One of our environments with any wrappers: Gymnasium's, or PettingZoo's parallel form."""

    @property
    def unwrapped(self) -> Any: ...

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]: ...

    def step(self, action: Any, /) -> tuple[Any, Any, Any, Any, Any]: ...


EnvOrProblem: TypeAlias = Env | Problem | District
Solver = TypeVar("Solver")


def problem_of(env: EnvOrProblem) -> Problem:
    """Return the problem of one house's environment. A problem is returned as it is."""
    if isinstance(env, Problem):
        return env
    problem = getattr(getattr(env, "unwrapped", None), "problem", None)
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Microgrid environment from gym.make, not {env!r}")
    return problem


class Reading(NamedTuple):
    """The observations of one or more houses at step t, in physical units. Each array has a row a house.

    The load and the PV output are the last step's, or with `measure_first` the coming step's.
    The step's price is the controller's `problem.price_eur_per_kwh[t]`.
    """

    t: int
    stocks: Array  # (houses, stocks); `Controller.stocks_by_name` names them
    load_kw: Array
    draw_kwh: Array
    pv_kw: Array
    observations: Array  # as they came


class Controller:
    """An agent that knows the problem and reads the environment's own, unwrapped observation.

    A new controller needs only `decide`, which serves one house and a batch alike. `protocols.py` lists what
    else it can declare.

    Attributes:
        problem: What the controller may know of the house. In a back-test it is replaced before each step by
            the present day's, so read prices from it in `decide`, and not in `__init__`.
        offline_s: The time that it took to train or fit.
        is_slow: Whether it is worth starting worker processes for.
    """

    offline_s = 0.0
    is_slow = False

    def __init__(self, env: EnvOrProblem) -> None:
        self.problem = problem_of(env).as_observed()

    def reset(self) -> None:
        """Clear any memory. Call it before each episode."""

    def decide(self, reading: Reading, /) -> Array:
        """Return a row of actions for each house."""
        raise NotImplementedError

    def act(self, observation: Array) -> Array:
        """Return the action for one unwrapped observation."""
        n_fields = len(self.problem.layout.fields)
        if np.shape(observation) != (n_fields,):
            raise ValueError(f"an observation has shape {(n_fields,)}, not {np.shape(observation)}")
        return self.decide(self.read(np.asarray(observation)[None]))[0]

    def act_batch(self, observations: Array) -> Array:
        """Return a row of actions for each row of unwrapped observations, which must all be at one step."""
        layout = self.problem.layout
        n_fields = len(layout.fields)
        if np.ndim(observations) != 2 or np.shape(observations)[1] != n_fields:
            raise ValueError(
                f"a batch of observations has shape (days, {n_fields}), not {np.shape(observations)}"
            )
        observations = np.asarray(observations)
        if np.ptp(observations[:, layout.column("time_h")]) > 0:
            raise ValueError("the observations of a batch must all be at the same step")
        return self.decide(self.read(observations))

    def fresh_copy(self) -> Self:
        """Return a copy whose actions depend on nothing that this one has played."""
        return copy.copy(self)

    def read(self, observations: Array) -> Reading:
        """Convert a batch of observations to physical units."""
        problem = self.problem
        layout = problem.layout
        values = observations * layout.scale + layout.offset
        if not abs(values.sum()) < np.inf:
            raise ValueError(f"the observation holds a NaN or an infinity: {observations}")
        t = round(values[0, layout.column("time_h")] / problem.step_h)
        if not 0 <= t < problem.steps:
            raise ValueError(
                f"no decision is due at step {t}: the episode's steps are 0 to {problem.steps - 1}"
            )
        # float32 can leave a stock a hair outside its range, which an LP takes for infeasible.
        stocks = np.minimum(np.maximum(values[:, layout.stock_columns], layout.stock_low), layout.stock_high)
        load_kw, draw_kwh, pv_kw = values.T[layout.measured_columns]
        return Reading(
            t=t, stocks=stocks, load_kw=load_kw, draw_kwh=draw_kwh, pv_kw=pv_kw, observations=observations
        )

    def stocks_by_name(self, reading: Reading) -> dict[str, Array]:
        """Return each stock's level in every house, by the stock's name."""
        return dict(zip(self.problem.layout.stock_names, reading.stocks.T, strict=True))


class Planner(Controller):
    """A controller without memory, which solves an LP at each step and keeps it warm for the next episode."""

    def __init__(self, env: EnvOrProblem) -> None:
        super().__init__(env)
        if self.problem.is_recorded:
            raise ValueError(
                f"{type(self).__name__} plans for one fixed day, and recorded days all differ: give "
                "backtest the name 'mpc' or 'adaptive'"
            )
        self._solvers: dict[tuple[int, int], Any] = {}  # by step and regime

    def _warn_if_inexact(self, reason: str | None) -> None:
        if reason:
            warnings.warn(
                f"{type(self).__name__} plans on an approximation and gives no bound: {reason}. The oracle "
                "is exact for any values, and mpc plans on any tariff.",
                stacklevel=3,
            )

    def _solver(self, t: int, regime: int, build: Callable[[], Solver]) -> Solver:
        """Return the solver of this step and regime. `build` makes it on first use."""
        if (t, regime) not in self._solvers:
            self._solvers[t, regime] = build()
            steps_per_day = self.problem.steps_per_day
            # An LP for each step of a month would fill the memory, so only the first day's are kept.
            if t >= steps_per_day:
                self._solvers = {
                    (step, its_regime): solver
                    for (step, its_regime), solver in self._solvers.items()
                    if step < steps_per_day or step == t
                }
        return self._solvers[t, regime]

    def __getstate__(self) -> dict[str, Any]:
        # HiGHS objects do not pickle, and a copy must start cold. They are rebuilt on first use.
        return vars(self) | {"_solvers": {}}
