"""Planning on recorded days with an LP: MPC on the mean of the days before, or against several of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.controllers.base import Controller, Reading
from baselines.controllers.mpc.receding import has_odd_prices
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
from microgrid_gym.model.devices.block import Flows
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array

LEAST_DAYS = 3
_MEAN_OF_DAYS = 28
_DRAW_LAW_DAYS = 90
_END_SHARE_OF_PRICE = 1.5  # of the mean price, for each kWh by which the window ends below the start
_FADING_H = 1.5  # how soon a departure from the forecast is expected to fade
_SPREAD_QUANTILES = np.arange(0.1, 1, 0.2)


class RecordedController(Controller):
    """A controller that goes by what `backtest` tells it. It has something new to plan on twice a day.

    Until it has `LEAST_DAYS` of readings to go by, it follows self-consumption.
    """

    is_slow = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not self.problem.is_recorded:
            raise ValueError(f"{type(self).__name__} learns from recorded days: give it to backtest")
        self.reset()

    def reset(self) -> None:
        self._knowledge: Knowledge | None = None
        self._published_to = self._planned_at = -1
        self._plain = SelfConsumption(self.problem)

    def inform(self, knowledge: Knowledge) -> None:
        self._knowledge, published_to = knowledge, knowledge.t + knowledge.published_steps
        if knowledge.t < LEAST_DAYS * self.problem.steps_per_day:
            return
        is_stale = knowledge.t - self._planned_at >= self.problem.steps_per_day  # on a day of 25 hours
        if knowledge.is_new_day or is_stale or published_to != self._published_to:
            self._published_to, self._planned_at = published_to, knowledge.t
            self._refit(knowledge)

    def _refit(self, knowledge: Knowledge) -> None:
        raise NotImplementedError

    def _plan(self, now: Reading) -> Array:
        raise NotImplementedError

    def decide(self, now: Reading) -> Array:
        if self._knowledge is None:
            raise RuntimeError(f"{type(self).__name__} needs inform() before each act(): play it by backtest")
        return self._plain.decide(now) if self._planned_at < 0 else self._plan(now)

    def _peak_columns(self) -> list[int]:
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
        steps = 2 * self.problem.steps_per_day + 1
        ahead, draws_kwh = knowledge.ahead(steps), knowledge.past("hot_water_kwh")
        self._ahead = replace(ahead, penalties=replace(ahead.penalties, final_eur_per_kwh=0.0))
        self._is_exact = has_odd_prices(self._ahead)
        self._outlook = PeakOutlook(knowledge, ahead) if ahead.peaks else None
        earlier = knowledge.earlier_steps(steps, _MEAN_OF_DAYS if self._futures == 1 else self._futures)
        loads_kw, pvs_kw = (knowledge.past(name)[earlier] for name in ("load_kw", "pv_kw"))
        if knowledge.has_pv_forecast:  # each day then lends only its forecast's error
            pvs_kw = (pvs_kw - knowledge.pv_forecasts_kw()[earlier] + ahead.weather.pv_kw).clip(0)
        self._noise = stage_noise(loads_kw - pvs_kw, draws_kwh[earlier])  # (futures, stages, noise)
        self._draw_risks: list[ImportCurve | None] = [None] * steps
        self._spread = CERTAIN
        self._flows = [Flows(*each) for each in zip(loads_kw.mean(axis=0), pvs_kw.mean(axis=0), strict=True)]
        if self._futures == 1:
            self._noise = self._noise.mean(axis=0, keepdims=True)
        else:
            self._draw_risks = draw_curves(draws_kwh[knowledge.earlier_steps(steps, _DRAW_LAW_DAYS)])
            if not self.problem.measure_first:
                jumps_kw = np.quantile(np.diff(loads_kw - pvs_kw), _SPREAD_QUANTILES)
                self._spread = ImportCurve.of(jumps_kw, np.full((1, len(jumps_kw)), 1 / len(jumps_kw)))

        worth = _END_SHARE_OF_PRICE * max(ahead.price_eur_per_kwh.mean(), 0)
        prices = [min(worth * each.kwh_per_unit, each.shortage_eur_per_unit) for each in ahead.layout.stocks]
        self._end = final_stage(self._ahead, prices=prices)
        self._stages: dict[int, Stage] = {}

    def _stage(self, k: int, now: Reading | None = None) -> Stage:
        """Step k since the refit. Its name is its step's number, so that one LP can start from the last."""
        is_first = now is not None
        if k in self._stages and not is_first:
            return self._stages[k]
        known = None
        if self._is_exact:
            known = ANY_NET_LOAD if is_first else known_range(self._noise[:, k])
        curve = self._spread if is_first else CERTAIN
        flows = self._flows[k] if now is None else Flows(now.load_kw[0], now.pv_kw[0])
        stage = house_stage(self._ahead, k, curve, "store", known, self._draw_risks[k], flows)
        self._stages[k] = replace(stage, name=f"step {self._planned_at + k}")
        return self._stages[k]

    def _plan(self, now: Reading) -> Array:
        problem, first = self.problem, self._steps_since_refit()
        window = range(first, first + problem.steps_per_day)
        stages = [self._stage(first, now), *map(self._stage, window[1:]), self._end]
        noise, net_load_kw = self._noise[:, first : window.stop + 1].copy(), now.load_kw - now.pv_kw
        if not self._is_exact:  # or the binaries' ranges would no longer hold
            fading = np.exp(-problem.step_h * np.arange(len(stages)) / _FADING_H)
            noise[..., NET_LOAD] += (net_load_kw - noise[:, :1, NET_LOAD]) * fading
        lp = HorizonLP(stages, noise, open_stages=1)
        if self._last_lp is not None:
            lp.start_from(self._last_lp)
        self._last_lp = lp
        stocks = now.stocks.copy()
        if self._outlook:
            stocks[0, self._peak_columns()] = self._outlook.likely_kw(stocks[0, self._peak_columns()])
        return planned_action(problem, stages[0], lp.first_decisions(stage_inputs(stocks, net_load_kw)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_lp": None}
