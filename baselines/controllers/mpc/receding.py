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
    final_stage,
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
from microgrid_gym.model.devices.block import Known
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count

_ANY_DRAW_KWH = 1e3


def needs_binaries(problem: Problem) -> bool:
    """Whether some step's bill is not convex, or pays a battery to burn energy. No plain LP follows those."""
    is_not_convex = problem.grid.inexactness(problem.conditions)
    return bool(is_not_convex or (problem.pays_to_waste.any() and problem.inexactness))


class RecedingHorizon(Planner):
    """At each step, it solves one LP over a window of stages, and applies the first stage's decision.

    As it stands, this is MPC on one forecast. A variant overrides the methods from `_net_load_curve` to
    `_build_lp`.

    Where prices need binaries, the coming step is planned exactly, by trying each value of its own. Later
    steps let theirs take any value from 0 to 1, which is the tightest convex relaxation of their true prices.
    """

    is_slow = True
    is_deterministic = True

    def __init__(self, env: Any, horizon_steps: int | None, ties: Ties) -> None:
        started = time.perf_counter()
        check_choice("ties", ties, TIES)
        super().__init__(env)
        problem = self.problem
        self._ties = ties
        self._horizon_steps = problem.steps_per_day if horizon_steps is None else horizon_steps
        check_count("horizon_steps", self._horizon_steps)
        self._has_binaries = needs_binaries(problem)
        if not self._has_binaries:
            self._warn_if_inexact(problem.inexactness)
        self._forecast = Forecast(problem)
        self._guard = LeftoverGuard(problem)
        net_load_kw = self._forecast.load_kw.mean - self._forecast.pv_kw.mean
        self._noise = stage_noise(net_load_kw, self._forecast.draw_kwh.mean)[None]  # (futures, stages, noise)
        self._stages: dict[tuple[int, bool], Stage] = {}  # by step, and whether it is first in its window
        self.offline_s = time.perf_counter() - started

    def decide(self, reading: Reading) -> Array:
        inputs = self._inputs(reading)
        regimes = self._regimes(reading)
        stage = self._stage(reading.t, is_first=True)
        decisions = np.empty((len(inputs), len(stage.low)))
        for regime in set(regimes.tolist()):
            lp = self._solver(reading.t, regime, partial(self._build_warm_lp, reading.t, regime))
            in_regime = regimes == regime
            decisions[in_regime] = lp.first_decisions(inputs[in_regime])
        if len(inputs) > 1:  # a batch never comes back to a step, so only the newest LPs are of use
            self._solvers = {(t, regime): lp for (t, regime), lp in self._solvers.items() if t == reading.t}
        return self._guard.limit(reading, planned_action(self.problem, stage, decisions))

    def _net_load_curve(self, t: int, is_first: bool) -> ImportCurve:
        """The distribution of step t's net load around its forecast."""
        return CERTAIN

    def _draw_risk(self, t: int) -> ImportCurve | None:
        """The distribution of step t's draw, if the plan is to pay for the shortage that it risks."""
        return None

    def _regimes(self, reading: Reading) -> Array:
        """Each house's regime. Houses in the same one share an LP."""
        return np.zeros(len(reading.stocks), int)

    def _inputs(self, reading: Reading) -> Array:
        """What the LP is given at each solve, a row a house: the state, then the first two stages' noise."""
        forecast = self._forecast
        t = reading.t
        first_stage = stage_inputs(reading.stocks, forecast.net_load_kw(t, reading.load_kw, reading.pv_kw))
        draw_kwh = forecast.draw_kwh.predict(t, reading.draw_kwh)
        # A later stage's binaries hold only for the mean net load, so with them it cannot be forecast.
        if self.problem.measure_first and t + 1 < self.problem.steps and not self._has_binaries:
            next_net_load_kw = forecast.next_net_load_kw(t + 1, reading.load_kw, reading.pv_kw)
        else:
            next_net_load_kw = np.full(len(reading.stocks), self._noise[0, t + 1, NET_LOAD])
        return np.column_stack([first_stage, draw_kwh, next_net_load_kw])

    def _build_lp(self, t: int, regime: int) -> HorizonLP:
        """The LP that decides step t. Its open stages are those whose noise `_inputs` gives."""
        stages, noise = self._window(t)
        return HorizonLP(stages, noise, open_stages=2)

    def _build_warm_lp(self, t: int, regime: int) -> HorizonLP:
        """`_build_lp`, started from the basis of the step before."""
        lp = self._build_lp(t, regime)
        if last_lp := self._solvers.get((t - 1, regime)):
            lp.start_from(last_lp)
        return lp

    def _window(self, t: int) -> tuple[list[Stage], Array]:
        """The stages from t on and their noise. A window that stops early ends on the final cost too."""
        end = min(t + self._horizon_steps, self.problem.steps)
        first = self._stage(t, is_first=True)
        later = [self._stage(step) for step in range(t + 1, end)]
        final = self._stage(self.problem.steps)
        return [first, *later, final], self._noise[:, t : end + 1]

    def _stage(self, t: int, is_first: bool = False) -> Stage:
        if (t, is_first) not in self._stages:
            self._stages[t, is_first] = self._build_stage(t, is_first)
        return self._stages[t, is_first]

    def _build_stage(self, t: int, is_first: bool) -> Stage:
        known = self._noise_range(t, is_first)
        if t == self.problem.steps:
            return final_stage(self.problem, known)
        return house_stage(
            self.problem,
            t,
            curve=self._net_load_curve(t, is_first),
            ties=self._ties,
            known=known,
            draw_risk=self._draw_risk(t),
        )

    def _noise_range(self, t: int, is_first: bool) -> Known | None:
        """The range of stage t's noise, from which its binaries are built. None gives it no binaries."""
        if not self._has_binaries:
            return None
        if is_first:
            return ANY_NET_LOAD
        return known_range(self._noise[:, t])._replace(highest_draw_kwh=_ANY_DRAW_KWH)
