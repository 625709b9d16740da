"""Rewards that are easier to learn from, and leave the best policy as it is. For training only."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from baselines.sddp.laws import expected_bill
from microgrid_gym import MicrogridVectorEnv
from microgrid_gym._arrays import Array
from microgrid_gym.observation import OFFSET, SCALE

_TANK_EUR_PER_KWH = 0.1  # any price leaves the mean alone; one near the true worth removes the most noise
_DEAD_ZONE_EUR = 0.005  # a step, at an action of -1


class PricedDeadZone(VectorWrapper):
    """Charges for tank and heater actions below zero, which do what zero does.

    A policy that drifts far down there never tries the device again.
    """

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            rewards = rewards - _DEAD_ZONE_EUR * (np.minimum(actions[:, 1:], 0) ** 2).sum(axis=1)
        return observations, rewards, terminated, truncated, info


class SteadyRewards(VectorWrapper):
    """Adds to each reward a term whose mean is zero given the observation and the action.

    Every policy keeps its expected return. But a rare bath now costs a little at each step that risks it,
    instead of a lot on the few that meet it, and a critic learns that far sooner.
    """

    def __init__(self, envs: MicrogridVectorEnv) -> None:
        super().__init__(envs)
        self._problem = envs.problem

    def reset(self, **options: Any) -> tuple[Array, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        self._seen = observations * SCALE + OFFSET
        return observations, info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if info:  # an autoreset has none
            rewards = rewards + self._luck(info)
        self._seen = observations * SCALE + OFFSET
        return observations, rewards, terminated, truncated, info

    def _luck(self, info: dict[str, Array]) -> Array:
        problem, chain = self._problem, self._problem.demand
        time_h, _, tank_kwh, _, _, last_load_kw = self._seen.T[:6]
        t, regime = round(time_h[0] / problem.step_h), chain.regime_of(last_load_kw)
        use_kw = info["battery_kw"] + info["tank_kw"] + info["heater_kw"]
        held_kwh = tank_kwh + problem.step_h * problem.tank.efficiency * info["tank_kw"]
        odds = chain.transition[problem.hours[t]] @ chain.draw_probability[problem.hours[t]]
        expected = (odds[regime] * self._water_cost(t, held_kwh[:, None] - chain.draw_kwh)).sum(axis=1)
        water = self._water_cost(t, held_kwh - info["hot_water_kwh"]) - expected
        return water + info["bill"] - expected_bill(problem, t, regime, use_kw)

    def _water_cost(self, t: int, left_kwh: Array) -> Array:
        """The shortage, less the worth of what stays in the tank."""
        problem, kept_kwh = self._problem, np.maximum(left_kwh, 0)
        shortage = problem.penalties.shortage_eur_per_kwh * (kept_kwh - left_kwh)
        if t < problem.steps - 1:
            return shortage - _TANK_EUR_PER_KWH * kept_kwh
        return shortage + problem.final_eur_per_unit[1] * np.maximum(problem.start[1] - kept_kwh, 0)
