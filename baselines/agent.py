"""What an agent is, and what our own controllers share."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from microgrid_gym import Problem
from microgrid_gym._arrays import Array
from microgrid_gym.observation import OFFSET, SCALE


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
        self._solvers: dict[Any, Any] = {}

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
            raise ValueError(f"no decision is due at step {t}: the episode's steps are 0 to {problem.steps - 1}")
        # float32 can leave a stock a hair outside its range, which an LP takes for infeasible.
        battery_kwh = min(max(battery_kwh, battery.minimum_kwh), battery.capacity_kwh)
        tank_kwh = min(max(tank_kwh, 0.0), problem.tank.capacity_kwh)
        return Reading(t, [battery_kwh, tank_kwh, wall_c, indoor_c], load_kw, pv_kw, draw_kwh)

    def __getstate__(self) -> dict[str, Any]:
        # HiGHS objects do not pickle. They are rebuilt on first use.
        return vars(self) | {"_solvers": {}}
