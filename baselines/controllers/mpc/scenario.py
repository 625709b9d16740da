"""MPC against several futures at once."""

from typing import Any

import numpy as np

from baselines.controllers.base import Reading
from baselines.controllers.mpc.receding import RecedingHorizon
from baselines.controllers.planning.house_lp import stage_inputs, stage_noise
from baselines.solvers.horizon import HorizonLP
from microgrid_gym import optimisation_days
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

_MAX_FUTURES = 200


class ScenarioMPC(RecedingHorizon):
    """A two-stage LP: several days, sampled from the optimisation set, share the first decision.

    A few days seldom hold a bath or a jump of the load, and those decide a summer day's cost. So the coming
    step's bill is an expectation over the whole distribution of the forecast's error, and each step pays for
    the shortage that it risks under the whole distribution of its draw.

    Args:
        env: The environment, or its problem.
        futures: How many days to sample, up to 200.
        seed: Which days.
        horizon_steps: How far it plans. By default 24 hours, or to the end of the episode.
    """

    def __init__(
        self, env: Any, *, futures: int = 5, seed: int = 0, horizon_steps: int | None = None
    ) -> None:
        check_count("futures", futures, 1, _MAX_FUTURES)
        check_count("seed", seed, 0)
        super().__init__(env, horizon_steps=horizon_steps, ties="store")
        days = optimisation_days(self.problem)
        net_load_kw = days["load_kw"] - days["pv_kw"]
        chosen = np.random.default_rng(seed).permutation(len(net_load_kw))[:futures]
        self._noise = stage_noise(net_load_kw[chosen], days["hot_water_kwh"][chosen])
        self._error_curves = self._forecast.error_curves()
        self._draw_curves = self._forecast.draw_curves()

    def _net_load_curve(self, t: int, is_first: bool) -> ImportCurve:
        return self._error_curves[t] if is_first else CERTAIN

    def _draw_risk(self, t: int) -> ImportCurve | None:
        return self._draw_curves[t]

    def _inputs(self, reading: Reading) -> Array:
        return stage_inputs(
            reading.stocks, self._forecast.net_load_kw(reading.t, reading.load_kw, reading.pv_kw)
        )

    def _build_lp(self, t: int, regime: int) -> HorizonLP:
        stages, noise = self._window(t)
        return HorizonLP(stages, noise, open_stages=1)
