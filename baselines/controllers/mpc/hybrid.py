"""A short MPC that ends on SDDP's cuts."""

from typing import Any

import numpy as np

from baselines.controllers.base import Reading
from baselines.controllers.mpc.receding import RecedingHorizon
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import is_shipped, pretrained
from baselines.solvers.horizon import HorizonLP
from microgrid_gym.model.devices.grid import ImportCurve
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class HybridMPC(RecedingHorizon):
    """MPC over a few steps, which values the state that it leaves by a trained SDDP's cuts.

    The cuts give stored energy a worth, so a plan on one forecast would use every last watt of the expected
    surplus, and buy whenever the load jumps. Each step's bill and shortage are therefore expectations over
    the distributions of its net load and draw.

    Args:
        env: The environment, or its problem.
        sddp: Whose cuts to use. By default the shipped ones if they are for this problem, or else new ones.
        horizon_steps: The length of the window, at least 2.
    """

    def __init__(self, env: Any, sddp: SDDP | MarkovSDDP | None = None, *, horizon_steps: int = 4) -> None:
        check_count("horizon_steps", horizon_steps, 2)
        super().__init__(env, horizon_steps=horizon_steps, ties="store")
        if sddp is None:
            sddp = pretrained("sddp", env) if is_shipped(self.problem) else SDDP(env).train()
        if sddp.problem.fingerprint != self.problem.fingerprint:
            raise ValueError(
                f"the cuts are for another problem ({sddp.problem}), not for this one ({self.problem})"
            )
        self._cuts = sddp.approximation.cuts
        self._regime_of = sddp.regime_of
        self._error_curves = self._forecast.error_curves()
        self._spread_curves = self._forecast.spread_curves()
        self._draw_curves = self._forecast.draw_curves()
        self.offline_s += sddp.offline_s

    def _net_load_curve(self, t: int, is_first: bool) -> ImportCurve:
        return self._error_curves[t] if is_first else self._spread_curves[t]

    def _draw_risk(self, t: int) -> ImportCurve | None:
        return self._draw_curves[t]

    def _regimes(self, reading: Reading) -> Array:
        return np.broadcast_to(self._regime_of(reading.load_kw), len(reading.stocks))

    def _build_lp(self, t: int, regime: int) -> HorizonLP:
        stages, noise = self._window(t)
        end = t + self._horizon_steps
        if end >= self.problem.steps:
            return HorizonLP(stages, noise, open_stages=2)
        # The cuts replace the final stage. The forecast has no regimes, so the present one is taken to last.
        return HorizonLP(stages[:-1], noise[:, :-1], open_stages=2, end_cuts=self._cuts[end - 1][regime])
