"""What MPC and its variants share: plan ahead on a forecast, apply the first decision, plan again."""

import time
from functools import partial
from typing import Any

import numpy as np

from baselines.controllers.base import Planner, Reading
from baselines.controllers.planning.forecast import Forecast
from baselines.controllers.planning.house_lp import (
    ANY_NET_LOAD,
    NET_LOAD,
    TIES,
    Ties,
    house_stage,
    known_range,
    planned_action,
    stage_inputs,
    stage_noise,
)
from baselines.controllers.planning.leftover import LeftoverGuard
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.stage import Stage
from microgrid_gym import Problem
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count


def has_odd_prices(problem: Problem) -> bool:
    """Whether some step's bill is not convex, or pays a battery to burn energy."""
    is_not_convex = problem.grid.inexactness(problem.conditions)
    return bool(is_not_convex or (problem.pays_to_waste.any() and problem.inexactness))


class Receding(Planner):
    """A window of stages, and the LP over it.

    Where prices are odd, the coming step is planned exactly, by trying each value of its binaries. Later
    steps let theirs take any value from 0 to 1, which is the tightest convex picture of their true prices.
    """

    is_slow = True

    def __init__(self, env: Any, horizon_steps: int | None, ties: Ties) -> None:
        started = time.perf_counter()
        check_choice("ties", ties, TIES)
        super().__init__(env)
        problem, self._ties = self.problem, ties
        self._horizon = problem.steps_per_day if horizon_steps is None else horizon_steps
        check_count("horizon_steps", self._horizon)
        self._is_exact = has_odd_prices(problem)
        self._warn_if_inexact(None if self._is_exact else problem.inexactness)
        self._forecast, self._guard = Forecast(problem), LeftoverGuard(problem)
        net_load_kw = self._forecast.load_kw.mean - self._forecast.pv_kw.mean
        self._noise = stage_noise(net_load_kw, self._forecast.draw_kwh.mean)[None]  # (futures, stages, noise)
        self._stages: dict[tuple[int, bool], Stage] = {}
        self.offline_s = time.perf_counter() - started

    def _spread(self, t: int, is_first: bool) -> tuple[ImportCurve, ImportCurve | None]:
        """The spread that step t hedges against: of the net load, and of the draw."""
        return CERTAIN, None

    def _stage(self, t: int, is_first: bool = False) -> Stage:
        if (t, is_first) not in self._stages:
            known = None
            if self._is_exact:
                known = (
                    ANY_NET_LOAD
                    if is_first
                    else known_range(self._noise[:, t])._replace(highest_draw_kwh=1e3)
                )
            curve, draw_risk = self._spread(t, is_first) if t < self.problem.steps else (CERTAIN, None)
            self._stages[t, is_first] = house_stage(self.problem, t, curve, self._ties, known, draw_risk)
        return self._stages[t, is_first]

    def _window(self, t: int) -> tuple[list[Stage], Array]:
        """The stages from t on and their noise. A window that stops early ends on the final cost too."""
        end = min(t + self._horizon, self.problem.steps)
        later = [self._stage(step) for step in [*range(t + 1, end), self.problem.steps]]
        return [self._stage(t, is_first=True), *later], self._noise[:, t : end + 1]

    def _inputs(self, now: Reading) -> Array:
        """The stocks, then the noise of the two stages that the one-step forecast touches."""
        forecast, t = self._forecast, now.t
        following_kw = np.full(len(now.stocks), self._noise[0, t + 1, NET_LOAD])
        if self.problem.measure_first and t + 1 < self.problem.steps and not self._is_exact:
            following_kw = forecast.next_net_load_kw(t + 1, now.load_kw, now.pv_kw)
        first = stage_inputs(now.stocks, forecast.net_load_kw(t, now.load_kw, now.pv_kw))
        return np.column_stack([first, forecast.draw_kwh.predict(t, now.draw_kwh), following_kw])

    def _regimes(self, now: Reading) -> Array:
        return np.zeros(len(now.stocks), int)

    def _build(self, t: int, regime: int) -> HorizonLP:
        return HorizonLP(*self._window(t), open_stages=2)

    def _build_warm(self, t: int, regime: int) -> HorizonLP:
        lp = self._build(t, regime)
        if last := self._solvers.get((t - 1, regime)):
            lp.start_from(last)
        return lp

    def decide(self, now: Reading) -> Array:
        inputs, regimes, stage = self._inputs(now), self._regimes(now), self._stage(now.t, is_first=True)
        decisions = np.empty((len(inputs), len(stage.low)))
        for regime in set(regimes.tolist()):
            lp = self._solver(now.t, regime, partial(self._build_warm, now.t, regime))
            decisions[regimes == regime] = lp.first_decisions(inputs[regimes == regime])
        if len(inputs) > 1:  # a batch never comes back to a step, so only the newest LPs are of use
            self._solvers = {key: lp for key, lp in self._solvers.items() if key[0] == now.t}
        return self._guard.limit(now, planned_action(self.problem, stage, decisions))
