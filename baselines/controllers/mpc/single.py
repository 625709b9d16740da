"""The paper's model predictive control."""

from typing import Any

from baselines.controllers.mpc.receding import RecedingHorizon
from baselines.controllers.planning.house_lp import Ties


class MPC(RecedingHorizon):
    """The paper's MPC: at each step, one LP on a single forecast.

    Args:
        env: The environment, or its problem.
        ties: Surplus is free, so a sunny day has many optimal plans. "store" takes the one that stores
            early; "spend" the one that stores as little as it can, which is what the paper describes.
        horizon_steps: How far it plans. By default 24 hours, or to the end of the episode.
    """

    def __init__(self, env: Any, *, ties: Ties = "store", horizon_steps: int | None = None) -> None:
        super().__init__(env, horizon_steps=horizon_steps, ties=ties)
