"""The fixed sets of days: one to fit controllers on, one to validate them, and the test set."""

import numpy as np

from microgrid_gym.model.days.arrays import DAY_KEYS, MAX_STEPS, Days
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

SET_SIZE = 1000
_STREAMS = {"optimisation": 1, "assessment": 2, "validation": 3, "replay": 4, "refit": 5, "synthetic": 6}


def optimisation_days(problem: Problem, count: int | None = None) -> Days:
    """The episodes on which controllers may be fitted: 1,000 generated ones, or the earlier recorded days.

    Args:
        problem: An environment's `unwrapped.problem`.
        count: How many to take, if not all.

    Returns:
        `load_kw`, `hot_water_kwh` and `pv_kw` as (episodes, steps), and each episode's `previous_load_kw`.
    """
    _check_house(problem)
    if problem.recorded is None:
        return fixed_days(problem, "optimisation", SET_SIZE if count is None else count)
    # An episode starts on each day and wraps around, so that every step is fitted on every day.
    days = problem.recorded.earlier_days  # (load, draw and PV; days; steps)
    first_days = np.arange(days.shape[1])
    episode_days = (first_days[:, None] + np.arange(problem.steps // problem.steps_per_day)) % len(first_days)
    episodes = days[:, episode_days].reshape(len(days), len(first_days), -1)
    return _recorded_days(problem, "optimisation", episodes, days[0, first_days - 1, -1], count)


def assessment_days(problem: Problem, count: int | None = None) -> Days:
    """The episodes that are for scores only: 1,000 days' worth, or the later recorded days.

    Args:
        problem: An environment's `unwrapped.problem`.
        count: How many to take. A larger count starts with the same ones.

    Returns:
        The same arrays as `optimisation_days`.
    """
    _check_house(problem)
    if problem.recorded is not None:
        return _recorded_days(
            problem,
            "assessment",
            problem.recorded.later_episodes,
            problem.recorded.later_previous_load_kw,
            count,
        )
    return fixed_days(
        problem, "assessment", SET_SIZE * problem.steps_per_day // problem.steps if count is None else count
    )


def _check_house(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected one house's env.unwrapped.problem, not {problem!r}")


def _recorded_days(
    problem: Problem, purpose: str, episodes: Array, previous_load_kw: Array, count: int | None
) -> Days:
    if count is not None:
        check_count("the number of recorded episodes", count, 1, len(previous_load_kw))
    values = (array[:count].copy() for array in (*episodes, previous_load_kw))
    days = dict(zip(DAY_KEYS, values, strict=True))
    if problem.recorded and not problem.recorded.has_pv:
        days["pv_kw"] = fixed_pv_kw(problem, purpose, len(days["pv_kw"]))
    return days


def fixed_days(problem: Problem, purpose: str, count: int) -> Days:
    """The first `count` generated days of the set for this purpose. No seed reaches them."""
    check_count("the number of days", count, 1, MAX_STEPS // problem.steps)
    uniform = fixed_uniform(purpose, 0, (count, problem.steps + 1))
    previous_kw, load_kw, draw_kwh = problem.demand.sample_days(problem.hours, uniform)
    pv_kw = fixed_pv_kw(problem, purpose, count)
    return {"load_kw": load_kw, "hot_water_kwh": draw_kwh, "pv_kw": pv_kw, "previous_load_kw": previous_kw}


def fixed_pv_kw(problem: Problem, purpose: str, count: int) -> Array:
    if not problem.pv_sigma:
        return np.tile(problem.weather.pv_kw, (count, 1))
    from scipy.special import ndtri

    # Rounding hides the last bits, in which maths libraries differ.
    return problem.noisy_pv_kw(ndtri(fixed_uniform(purpose, 1, (count, problem.steps))).round(6))


def fixed_uniform(purpose: str, substream: int, shape: tuple[int, int]) -> Array:
    # NumPy keeps raw bit streams stable, unlike its distributions. `reset` uses PCG64, so no seed gets here.
    bits = np.random.Philox(key=_STREAMS[purpose] + (substream << 64)).random_raw(shape)
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52
