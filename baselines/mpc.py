"""Model predictive control: plan ahead on a forecast, apply the first decision, plan again."""

import time
from typing import Any

import numpy as np

from baselines.agent import Planner, Reading
from baselines.forecast import Forecast
from baselines.lp.horizon import HorizonLP
from baselines.lp.house import CONTROLS, TIES, ImportCurve, Ties, house_stage, stage_noise, to_action
from baselines.lp.stage import Stage
from baselines.sddp.agents import SDDP, MarkovSDDP
from microgrid_gym import optimisation_days
from microgrid_gym._arrays import Array
from microgrid_gym._checks import check_choice, check_count

_MAX_FUTURES = 200


class _Receding(Planner):
    """What the variants share: a window of stages, and the LP over it."""

    def __init__(self, env: Any, horizon_steps: int | None, ties: Ties) -> None:
        started = time.perf_counter()
        check_choice("ties", ties, TIES)
        super().__init__(env)
        self._horizon = self.problem.steps_per_day if horizon_steps is None else horizon_steps
        check_count("horizon_steps", self._horizon)
        self._forecast = Forecast(self.problem)
        self._stages = [house_stage(self.problem, t, ties=ties) for t in range(self.problem.steps + 1)]
        net_load_kw = self._forecast.load_kw.mean - self._forecast.pv_kw.mean
        self._noise = stage_noise(net_load_kw, self._forecast.draw_kwh.mean)[None]
        self.offline_s = time.perf_counter() - started

    def _window(self, t: int) -> tuple[list[Stage], Array]:
        """The stages from t on and their noise. A window that stops early ends on the final cost too."""
        end = min(t + self._horizon, self.problem.steps)
        return [*self._stages[t:end], self._stages[-1]], self._noise[:, t : end + 1]

    def _net_load_kw(self, now: Reading) -> float:
        return self._forecast.net_load_kw(now.t, now.load_kw, now.pv_kw)

    def _inputs(self, now: Reading) -> list[float]:
        """The stocks, then the noise of the two stages that the one-step forecast touches."""
        draw_kwh = self._forecast.draw_kwh.predict(now.t, now.draw_kwh)
        return [*now.stocks, 0.0, self._net_load_kw(now), draw_kwh, self._noise[0, now.t + 1, 1]]

    def _regime(self, now: Reading) -> int:
        return 0

    def _build(self, t: int, regime: int) -> HorizonLP:
        return HorizonLP(*self._window(t), open_stages=2)

    def _build_warm(self, t: int, regime: int) -> HorizonLP:
        lp = self._build(t, regime)
        if last := self._solvers.get((t - 1, regime)):
            lp.start_from(last)
        return lp

    def act(self, observation: Array) -> Array:
        now = self._read(observation)
        regime = self._regime(now)
        lp = self._solver(now.t, regime, lambda: self._build_warm(now.t, regime))
        plan = lp.solve(np.array(self._inputs(now)))
        return to_action(self.problem, plan[4 : 4 + CONTROLS])


class MPC(_Receding):
    """The paper's MPC: one LP on a single forecast, 24 hours ahead or to the end of the episode.

    Surplus is free, so a sunny day has many optimal plans. `ties="store"` takes the one that stores
    early; `"spend"` the one that stores as little as it can, which is what the paper describes.
    """

    def __init__(self, env: Any, *, ties: Ties = "store", horizon_steps: int | None = None) -> None:
        super().__init__(env, horizon_steps, ties)


class ScenarioMPC(_Receding):
    """A two-stage LP: `futures` days, sampled from the optimisation set, share the first decision.

    In the coming step, a future's net load is the one-step forecast plus that day's forecast error.
    """

    def __init__(
        self, env: Any, *, futures: int = 5, seed: int = 0, horizon_steps: int | None = None
    ) -> None:
        check_count("futures", futures, 1, _MAX_FUTURES)
        check_count("seed", seed, 0)
        super().__init__(env, horizon_steps, "store")
        days = optimisation_days(self.problem)
        chosen = np.random.default_rng(seed).permutation(len(days["load_kw"]))[:futures]
        self._noise = stage_noise((days["load_kw"] - days["pv_kw"])[chosen], days["hot_water_kwh"][chosen])
        self._errors_kw = self._forecast.errors_kw[chosen]

    def _inputs(self, now: Reading) -> list[float]:
        return [*now.stocks, 0.0, self._net_load_kw(now)]

    def _build(self, t: int, regime: int) -> HorizonLP:
        (_, *stages), noise = self._window(t)
        curve = ImportCurve.of(self._errors_kw[:, t], np.full((1, len(noise)), 1 / len(noise)))
        return HorizonLP([house_stage(self.problem, t, curve), *stages], noise, open_stages=1)


class HybridMPC(_Receding):
    """MPC over `horizon_steps` steps, which values the stocks that it leaves by a trained SDDP's cuts.

    Without `sddp`, it takes the shipped cuts if they are for this problem, and trains its own otherwise.
    """

    def __init__(self, env: Any, sddp: SDDP | MarkovSDDP | None = None, *, horizon_steps: int = 4) -> None:
        from baselines.shipped import is_shipped, pretrained

        check_count("horizon_steps", horizon_steps, 2)
        super().__init__(env, horizon_steps, "store")
        if sddp is None:
            sddp = pretrained("sddp", env) if is_shipped(self.problem) else SDDP(env).train()
        if sddp.problem.fingerprint != self.problem.fingerprint:
            raise ValueError(
                f"the cuts are for another problem ({sddp.problem}), not for this one ({self.problem})"
            )
        self._cuts, self._regime_of = sddp._trained().cuts, sddp._regime_of
        self.offline_s += sddp.offline_s

    def _regime(self, now: Reading) -> int:
        return int(self._regime_of(now.load_kw))

    def _build(self, t: int, regime: int) -> HorizonLP:
        stages, noise = self._window(t)
        if (end := t + self._horizon) >= self.problem.steps:
            return HorizonLP(stages, noise, open_stages=2)
        # The forecast has no regimes, so today's is taken to last.
        return HorizonLP(stages[:-1], noise[:, :-1], open_stages=2, end_cuts=self._cuts[end - 1][regime])
