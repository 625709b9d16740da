"""Planning on recorded days with an LP: MPC on the mean of the days before, or against several of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.controllers.base import Controller, Reading
from baselines.controllers.mpc.receding import needs_binaries
from baselines.controllers.planning.forecast import draw_curves
from baselines.controllers.planning.house_lp import (
    ANY_NET_LOAD,
    NET_LOAD,
    final_stage,
    house_stage,
    known_range,
    planned_action,
    stage_inputs,
    stage_noise,
)
from baselines.controllers.recorded.peak_outlook import PeakOutlook
from baselines.controllers.rules.rule import SelfConsumption
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.stage import Stage
from microgrid_gym.model.devices.block import Flows, Known
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array

LEAST_DAYS = 3
_MEAN_OF_DAYS = 28
_DRAW_HISTORY_DAYS = 90
_END_SHARE_OF_PRICE = 1.5  # of the mean price, for each kWh by which the window ends below the start
_FADING_H = 1.5  # how soon a deviation from the forecast is expected to fade
_SPREAD_QUANTILES = np.arange(0.1, 1, 0.2)


class RecordedController(Controller):
    """A controller that goes by what `backtest` tells it. A subclass needs `_refit` and `_plan`.

    It refits at midnight and when new prices are published. Until it has `LEAST_DAYS` of readings to go by,
    it follows self-consumption.
    """

    is_slow = True
    is_deterministic = True
    keeps_problem = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not self.problem.is_recorded:
            raise ValueError(f"{type(self).__name__} learns from recorded days: give it to backtest")
        self.reset()

    def reset(self) -> None:
        self._knowledge: Knowledge | None = None
        self._planned_at = -1  # the step of the last refit
        self._published_to = -1  # the step up to which prices were published then
        self._fallback = SelfConsumption(self.problem)

    def inform(self, knowledge: Knowledge) -> None:
        """Take what is known before the coming step, and refit if any of it is news."""
        self._knowledge = knowledge
        if knowledge.t < LEAST_DAYS * self.problem.steps_per_day:
            return
        published_to = knowledge.t + knowledge.published_steps
        is_stale = knowledge.t - self._planned_at >= self.problem.steps_per_day  # on a day of 25 hours
        if knowledge.is_new_day or is_stale or published_to != self._published_to:
            self._published_to = published_to
            self._planned_at = knowledge.t
            self._refit(knowledge)

    def decide(self, reading: Reading) -> Array:
        if self._knowledge is None:
            raise RuntimeError(f"{type(self).__name__} needs inform() before each act(): play it by backtest")
        if self._planned_at < 0:
            return self._fallback.decide(reading)
        return self._plan(reading)

    def _refit(self, knowledge: Knowledge) -> None:
        """Prepare for up to a day of decisions."""
        raise NotImplementedError

    def _plan(self, reading: Reading) -> Array:
        """The coming step's action, as (1, actions)."""
        raise NotImplementedError

    def _peak_columns(self) -> list[int]:
        """Where the state holds each peak charge's peak so far."""
        return [self.problem.layout.stock_names.index(peak.stock.name) for peak in self.problem.peaks]

    def _steps_since_refit(self) -> int:
        assert self._knowledge is not None
        return self._knowledge.t - self._planned_at


class RollingMPC(RecordedController):
    """At each step, one LP over the next 24 hours, on the true prices as far as they are published.

    Args:
        env: `Microgrid-Recorded-v0`.
        futures: With 1, it plans on the mean of the last four weeks. With more, that many of the last days
            share the first decision, and each step pays for the shortage of hot water that it risks.
    """

    def __init__(self, env: Any, futures: int = 1) -> None:
        super().__init__(env)
        self._futures = futures

    def reset(self) -> None:
        super().reset()
        self._last_lp: HorizonLP | None = None

    def _refit(self, knowledge: Knowledge) -> None:
        steps = 2 * self.problem.steps_per_day + 1  # a day's window, for each step of a day
        ahead = knowledge.ahead(steps)
        self._ahead = replace(ahead, penalties=replace(ahead.penalties, final_eur_per_kwh=0.0))
        self._has_binaries = needs_binaries(self._ahead)
        self._outlook = PeakOutlook(knowledge, ahead) if ahead.peaks else None

        # Each past day is one future. These arrays are (days, steps).
        past_steps = knowledge.earlier_steps(steps, _MEAN_OF_DAYS if self._futures == 1 else self._futures)
        load_kw = knowledge.past("load_kw")[past_steps]
        pv_kw = knowledge.past("pv_kw")[past_steps]
        if knowledge.has_pv_forecast:  # each day then lends only its forecast's error
            pv_kw = (pv_kw - knowledge.pv_forecasts_kw()[past_steps] + ahead.weather.pv_kw).clip(0)
        net_load_kw = load_kw - pv_kw
        all_draws_kwh = knowledge.past("hot_water_kwh")

        self._noise = stage_noise(net_load_kw, all_draws_kwh[past_steps])  # (futures, stages, noise)
        self._mean_flows = list(map(Flows, load_kw.mean(axis=0), pv_kw.mean(axis=0)))
        self._draw_risks: list[ImportCurve | None] = [None] * steps
        self._first_curve = CERTAIN
        if self._futures == 1:
            self._noise = self._noise.mean(axis=0, keepdims=True)
        else:
            self._draw_risks = draw_curves(all_draws_kwh[knowledge.earlier_steps(steps, _DRAW_HISTORY_DAYS)])
            if not self.problem.measure_first:  # the coming net load is the last one, and a jump
                jumps_kw = np.quantile(np.diff(net_load_kw), _SPREAD_QUANTILES)
                self._first_curve = ImportCurve.of(jumps_kw, np.full((1, len(jumps_kw)), 1 / len(jumps_kw)))

        end_eur_per_kwh = _END_SHARE_OF_PRICE * max(ahead.price_eur_per_kwh.mean(), 0)
        end_prices = [
            min(end_eur_per_kwh * stock.kwh_per_unit, stock.shortage_eur_per_unit)
            for stock in ahead.layout.stocks
        ]
        self._final_stage = final_stage(self._ahead, prices=end_prices)
        self._later_stages: dict[int, Stage] = {}  # by the steps since this refit

    def _plan(self, reading: Reading) -> Array:
        problem = self.problem
        first = self._steps_since_refit()
        end = first + problem.steps_per_day
        later_stages = [self._later_stage(step) for step in range(first + 1, end)]
        stages = [self._first_stage(first, reading), *later_stages, self._final_stage]

        net_load_kw = reading.load_kw - reading.pv_kw
        noise = self._noise[:, first : end + 1].copy()
        # Each future starts from the observed net load, and fades back to its own. Binaries forbid that,
        # since their ranges would no longer hold.
        if not self._has_binaries:
            fading = np.exp(-problem.step_h * np.arange(len(stages)) / _FADING_H)
            noise[..., NET_LOAD] += (net_load_kw - noise[:, :1, NET_LOAD]) * fading
        lp = HorizonLP(stages, noise, open_stages=1)
        if self._last_lp is not None:
            lp.start_from(self._last_lp)
        self._last_lp = lp

        stocks = reading.stocks.copy()
        if self._outlook:  # plan as if the month's likely peak had been reached already
            columns = self._peak_columns()
            stocks[0, columns] = self._outlook.likely_kw(stocks[0, columns])
        decisions = lp.first_decisions(stage_inputs(stocks, net_load_kw))
        return planned_action(problem, stages[0], decisions)

    def _first_stage(self, step: int, reading: Reading) -> Stage:
        known = ANY_NET_LOAD if self._has_binaries else None
        flows = Flows(load_kw=reading.load_kw[0], pv_kw=reading.pv_kw[0])
        return self._build_stage(step, self._first_curve, known, flows)

    def _later_stage(self, step: int) -> Stage:
        if step not in self._later_stages:
            known = known_range(self._noise[:, step]) if self._has_binaries else None
            self._later_stages[step] = self._build_stage(step, CERTAIN, known, self._mean_flows[step])
        return self._later_stages[step]

    def _build_stage(self, step: int, curve: ImportCurve, known: Known | None, flows: Flows) -> Stage:
        """The stage that lies `step` steps after the refit."""
        draw_risk = self._draw_risks[step]
        stage = house_stage(self._ahead, step, curve=curve, known=known, draw_risk=draw_risk, flows=flows)
        # One LP starts from the last by the stages' names, so a name must outlast a refit.
        return replace(stage, name=f"step {self._planned_at + step}")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_lp": None}  # HiGHS objects do not pickle
