"""A reward that is easier to learn from, and leaves every policy's expected return as it is."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from microgrid_gym.arrays import Array
from microgrid_gym.expectations import expected_bill
from microgrid_gym.problem import Problem
from microgrid_gym.wrappers import check_bare

_TANK_SHARE_OF_FINAL_PRICE = 0.4  # any worth leaves the mean alone; one near the truth removes the most noise


class SteadyRewards(gymnasium.Wrapper[Array, Any, Array, Any], RecordConstructorArgs):
    """Adds to each reward a term that cancels the step's luck. For training: scores use the plain reward.

    The term's mean is zero given the observation and the action, so every policy keeps its expected return.
    But a rare bath now costs a little at each step that risks it, instead of a lot on the few that meet it,
    and a critic learns that far sooner. It uses the known law of the demand, so its mean is not zero on a
    replayed day. `info` is unchanged.

    Args:
        env: A single environment, or a vector one, with no observation wrapper inside.
    """

    def __new__(cls, env: Any = None) -> Any:
        return _VectorSteadyRewards(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._problem = _checked_problem(env)

    def reset(self, **arguments: Any) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        self._seen = observation.copy()
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        batch = {key: np.array([value]) for key, value in info.items()}
        luck_eur = _luck_eur(self._problem, self._seen[None], batch)[0]
        self._seen = observation.copy()
        return observation, float(reward + luck_eur), terminated, truncated, info


class _VectorSteadyRewards(VectorWrapper):
    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._problem = _checked_problem(env)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._seen = observations.copy(order="K")
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        played = info.get("final_info", info)
        if "bill" in played:  # an autoreset plays no step
            rewards = rewards + _luck_eur(self._problem, self._seen, played)
        self._seen = observations.copy(order="K")
        return observations, rewards, terminated, truncated, info


def _checked_problem(env: Any) -> Problem:
    check_bare(env, "SteadyRewards")
    if env.unwrapped.problem.is_recorded:
        raise ValueError("SteadyRewards needs the law of the demand, and recorded days have none")
    return env.unwrapped.problem


def _luck_eur(problem: Problem, observations: Array, info: dict[str, Array]) -> Array:
    """What chance added to each house's cost in this step, counting the worth of the water that it took."""
    layout, chain = problem.layout, problem.demand
    time_h, tank_kwh, load_kw = (
        layout.physical(observations, name) for name in ("time_h", "tank_kwh", "last_load_kw")
    )
    t, regime = round(time_h[0] / problem.step_h), chain.regime_of(load_kw)
    held_kwh = tank_kwh + problem.tank.kwh_per_kw(problem.step_h) * info["tank_kw"]
    draw_odds = chain.draw_probability[problem.hours[t]]
    if not problem.measure_first:
        draw_odds = chain.transition[problem.hours[t]] @ draw_odds
    expected = np.einsum(
        "hd,hd->h", draw_odds[regime], _water_eur(problem, t, held_kwh[:, None] - chain.draw_kwh)
    )
    luck_eur = _water_eur(problem, t, held_kwh - info["hot_water_kwh"]) - expected
    if problem.measure_first:  # the bill was certain
        return luck_eur
    use_kw = np.sum([info[key] for key in layout.power_keys], axis=0)
    return luck_eur + info["bill"] - expected_bill(problem, t, regime, use_kw)


def _water_eur(problem: Problem, t: int, left_kwh: Array) -> Array:
    """The shortage, less the worth of what stays in the tank."""
    penalties, kept_kwh = problem.penalties, np.maximum(left_kwh, 0)
    shortage_eur = penalties.shortage_eur_per_kwh * (kept_kwh - left_kwh)
    if t < problem.steps - 1:
        return shortage_eur - _TANK_SHARE_OF_FINAL_PRICE * penalties.final_eur_per_kwh * kept_kwh
    return shortage_eur + penalties.final_eur_per_kwh * np.maximum(problem.tank.start_kwh - kept_kwh, 0)
