"""What an agent is, and what our own controllers share."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from baselines.lp.house import inexactness
from microgrid_gym import Problem
from microgrid_gym._arrays import Array
from microgrid_gym.observation import OFFSET, SCALE

Solver = TypeVar("Solver")


class Agent(Protocol):
    """Anything with `act`. If it has memory, it also has a `reset()`, called before each episode."""

    def act(self, observation: Any, /) -> Any: ...


def problem_of(env: Any) -> Problem:
    problem = env if isinstance(env, Problem) else getattr(getattr(env, "unwrapped", None), "problem", None)
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Microgrid environment from gym.make, not {env!r}")
    return problem


class Reading(NamedTuple):
    """An observation in physical units."""

    t: int
    stocks: list[float]
    load_kw: float
    pv_kw: float
    draw_kwh: float


class Controller:
    """An agent that knows the problem and reads the environment's own, unwrapped observation."""

    offline_s = 0.0

    def __init__(self, env: Any) -> None:
        self.problem = problem_of(env)

    def reset(self) -> None:
        """Call before each episode."""

    def act(self, observation: Array) -> Array:
        raise NotImplementedError

    def _read(self, observation: Array) -> Reading:
        if np.shape(observation) != OFFSET.shape:
            raise ValueError(f"an observation has shape {OFFSET.shape}, not {np.shape(observation)}")
        values = (observation * SCALE + OFFSET).tolist()
        if not abs(sum(values)) < np.inf:
            raise ValueError(f"the observation holds a NaN or an infinity: {observation}")
        time_h, battery_kwh, tank_kwh, wall_c, indoor_c, load_kw, pv_kw, draw_kwh = values[:8]
        problem, battery = self.problem, self.problem.battery
        t = round(time_h / problem.step_h)
        if not 0 <= t < problem.steps:
            raise ValueError(
                f"no decision is due at step {t}: the episode's steps are 0 to {problem.steps - 1}"
            )
        # float32 can leave a stock a hair outside its range, which an LP takes for infeasible.
        battery_kwh = min(max(battery_kwh, battery.minimum_kwh), battery.capacity_kwh)
        tank_kwh = min(max(tank_kwh, 0.0), problem.tank.capacity_kwh)
        return Reading(t, [battery_kwh, tank_kwh, wall_c, indoor_c], load_kw, pv_kw, draw_kwh)


class Planner(Controller):
    """A controller without memory, which solves an LP at each step and keeps it warm for the next episode."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._solvers: dict[tuple[int, int], Any] = {}
        if reason := inexactness(self.problem):
            warnings.warn(
                f"LP controllers plan on an approximation and give no bound: {reason}", stacklevel=2
            )

    def _solver(self, t: int, regime: int, build: Callable[[], Solver]) -> Solver:
        if (t, regime) not in self._solvers:
            self._solvers[t, regime] = build()
            day = self.problem.steps_per_day
            if t >= day:  # an LP for each step of a month would fill the memory
                self._solvers = {key: lp for key, lp in self._solvers.items() if key[0] < day or key[0] == t}
        return self._solvers[t, regime]

    def __getstate__(self) -> dict[str, Any]:
        # HiGHS objects do not pickle. They are rebuilt on first use.
        return vars(self) | {"_solvers": {}}
