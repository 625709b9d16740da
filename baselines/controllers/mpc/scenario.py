"""MPC against several futures at once."""

from typing import Any

import numpy as np

from baselines.controllers.base import Reading
from baselines.controllers.mpc.receding import Receding
from baselines.controllers.planning.house_lp import stage_inputs, stage_noise
from baselines.solvers.horizon import HorizonLP
from microgrid_gym import optimisation_days
from microgrid_gym.model.devices.grid import CERTAIN, ImportCurve
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

_MAX_FUTURES = 200


class ScenarioMPC(Receding):
    """A two-stage LP: several days, sampled from the optimisation set, share the first decision.

    A few days seldom hold a bath or a jump of the load, and those decide a summer day's cost. So the coming
    step's bill is taken over the whole law of the forecast's error, and each step pays for the shortage
    that it risks under the whole law of its draw.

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
        super().__init__(env, horizon_steps, "store")
        days = optimisation_days(self.problem)
        chosen = np.random.default_rng(seed).permutation(len(days["load_kw"]))[:futures]
        self._noise = stage_noise((days["load_kw"] - days["pv_kw"])[chosen], days["hot_water_kwh"][chosen])
        self._errors, self._draws = self._forecast.error_curves(), self._forecast.draw_curves()

    def _spread(self, t: int, is_first: bool) -> tuple[ImportCurve, ImportCurve | None]:
        return self._errors[t] if is_first else CERTAIN, self._draws[t]

    def _inputs(self, now: Reading) -> Array:
        return stage_inputs(now.stocks, self._forecast.net_load_kw(now.t, now.load_kw, now.pv_kw))

    def _build(self, t: int, regime: int) -> HorizonLP:
        return HorizonLP(*self._window(t), open_stages=1)
