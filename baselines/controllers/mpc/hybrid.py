"""A short MPC that ends on SDDP's cuts."""

from typing import Any

import numpy as np

from baselines.controllers.base import Reading
from baselines.controllers.mpc.receding import Receding
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import is_shipped, pretrained
from baselines.solvers.horizon import HorizonLP
from microgrid_gym.model.devices.grid import ImportCurve
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count


class HybridMPC(Receding):
    """MPC over a few steps, which values the stocks that it leaves by a trained SDDP's cuts.

    The cuts give stored energy a worth, so a plan on one forecast would use every last watt of the expected
    surplus, and buy whenever the load jumps. Each step's bill and shortage are therefore taken over their
    spread.

    Args:
        env: The environment, or its problem.
        sddp: Whose cuts to use. By default the shipped ones if they are for this problem, or else new ones.
        horizon_steps: The length of the window, at least 2.
    """

    def __init__(self, env: Any, sddp: SDDP | MarkovSDDP | None = None, *, horizon_steps: int = 4) -> None:
        check_count("horizon_steps", horizon_steps, 2)
        super().__init__(env, horizon_steps, "store")
        if sddp is None:
            sddp = pretrained("sddp", env) if is_shipped(self.problem) else SDDP(env).train()
        if sddp.problem.fingerprint != self.problem.fingerprint:
            raise ValueError(
                f"the cuts are for another problem ({sddp.problem}), not for this one ({self.problem})"
            )
        self._cuts, self._regime_of = sddp.approximation.cuts, sddp.regime_of
        forecast = self._forecast
        self._errors, self._later = forecast.error_curves(), forecast.spread_curves()
        self._draws = forecast.draw_curves()
        self.offline_s += sddp.offline_s

    def _spread(self, t: int, is_first: bool) -> tuple[ImportCurve, ImportCurve | None]:
        return self._errors[t] if is_first else self._later[t], self._draws[t]

    def _regimes(self, now: Reading) -> Array:
        return np.broadcast_to(self._regime_of(now.load_kw), len(now.stocks))

    def _build(self, t: int, regime: int) -> HorizonLP:
        stages, noise = self._window(t)
        if (end := t + self._horizon) >= self.problem.steps:
            return HorizonLP(stages, noise, open_stages=2)
        # The forecast has no regimes, so today's is taken to last.
        return HorizonLP(stages[:-1], noise[:, :-1], open_stages=2, end_cuts=self._cuts[end - 1][regime])
