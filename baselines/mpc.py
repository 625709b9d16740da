"""Model predictive control: plan ahead on a forecast, apply the first decision, plan again."""

import time
from typing import Any

import numpy as np

from baselines.agent import Controller
from baselines.forecast import Forecast
from baselines.lp.horizon import HorizonLP
from baselines.lp.house import CONTROLS, TIES, Ties, house_stage, to_action
from microgrid_gym._arrays import Array
from microgrid_gym._checks import check_choice


class MPC(Controller):
    """The paper's MPC: one LP from now to the end of the day, on a single forecast.

    Surplus is free, so a sunny day has many optimal plans. `ties="store"` takes the one that stores
    early; `"spend"` the one that stores as little as it can, which is what the paper describes.
    """

    def __init__(self, env: Any, *, ties: Ties = "store") -> None:
        started = time.perf_counter()
        check_choice("ties", ties, TIES)
        super().__init__(env)
        problem = self.problem
        self._forecast = forecast = Forecast(problem)
        self._stages = [house_stage(problem, t, ties=ties) for t in range(problem.steps + 1)]
        self._noise = stage_noise(forecast.load_kw.mean - forecast.pv_kw, forecast.draw_kwh.mean)
        self.offline_s = time.perf_counter() - started

    def act(self, observation: Array) -> Array:
        now, forecast = self._read(observation), self._forecast
        t = now.t
        if t not in self._solvers:
            self._solvers[t] = HorizonLP(self._stages[t:], self._noise[None, t:], open_stages=2)
        noise = 0.0, forecast.net_load_kw(t, now.load_kw), forecast.draw_kwh.predict(t, now.draw_kwh), self._noise[t + 1, 1]
        plan = self._solvers[t].solve(np.array([*now.stocks, *noise]))
        return to_action(self.problem, plan[4 : 4 + CONTROLS])


def stage_noise(net_load_kw: Array, draw_kwh: Array) -> Array:
    """Each stage's (draw of the step before, net load), the final stage included."""
    noise = np.zeros((*net_load_kw.shape[:-1], net_load_kw.shape[-1] + 1, 2))
    noise[..., 1:, 0], noise[..., :-1, 1] = draw_kwh, net_load_kw
    return noise
