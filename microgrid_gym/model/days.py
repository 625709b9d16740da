"""Days of demand and PV: the fixed sets, and the checks on days that a user brings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

Days = dict[str, Array]

SET_SIZE = 1000
MAX_STEPS = 100_000_000  # in all the days of one set
MAX_VALUE = 1e6  # kW or kWh: far above any house, far below what upsets an LP
_REQUIRED = ("load_kw", "hot_water_kwh")
_OPTIONAL = ("pv_kw", "previous_load_kw")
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
    days, length = problem.recorded.earlier_days, problem.steps // problem.steps_per_day
    each = np.arange(days.shape[1])
    episodes = days[:, (each[:, None] + np.arange(length)) % len(each)].reshape(3, len(each), -1)
    return _recorded_days(problem, "optimisation", episodes, days[0, each - 1, -1], count)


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


def _check_house(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected one house's env.unwrapped.problem, not {problem!r}")


def _recorded_days(
    problem: Problem, purpose: str, episodes: Array, previous_load_kw: Array, count: int | None
) -> Days:
    if count is not None:
        check_count("the number of recorded episodes", count, 1, len(previous_load_kw))
    values = (each[:count].copy() for each in (*episodes, previous_load_kw))
    days = dict(zip(_REQUIRED + _OPTIONAL, values, strict=True))
    if problem.recorded and not problem.recorded.has_pv:
        days["pv_kw"] = fixed_pv_kw(problem, purpose, len(days["pv_kw"]))
    return days


def fixed_days(problem: Problem, purpose: str, count: int) -> Days:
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


def select_days(days: Days, index: int | slice) -> Days:
    return {name: values[index] for name, values in days.items()}


def checked_days(problem: Problem, scenario: Any, days: tuple[int, ...] | None) -> Days:
    """A checked copy of a user's days. `days` is the shape before the steps; None allows any number."""
    if not isinstance(scenario, Mapping):
        raise TypeError(
            f"a scenario must be a mapping with {' and '.join(_REQUIRED)}, not {type(scenario).__name__}"
        )
    for name in scenario:
        if name not in _REQUIRED + _OPTIONAL:
            raise ValueError(
                f"unknown scenario key {name!r}; the keys are {', '.join(_REQUIRED + _OPTIONAL)}"
            )
    for name in _REQUIRED:
        if name not in scenario:
            raise ValueError(f"the scenario has no {name!r}")
    checked = {name: checked_amounts(name, values) for name, values in scenario.items()}
    if days is None:
        shape = checked["load_kw"].shape
        if len(shape) != 2 or not shape[0]:
            raise ValueError(
                f"load_kw must have shape (days, {problem.steps}) with at least one day, not {shape}"
            )
        days = shape[:1]
    checked.setdefault("previous_load_kw", np.full(days, problem.demand.mean_start_load_kw))
    for name, values in checked.items():
        expected = days if name == "previous_load_kw" else (*days, problem.steps)
        if values.shape != expected:
            raise ValueError(f"{name} has the wrong length: its shape must be {expected}, not {values.shape}")
    return checked


def checked_amounts(name: str, values: Any) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.size and not (array.min() >= 0 and array.max() <= MAX_VALUE):
        where = np.argwhere(~((array >= 0) & (array <= MAX_VALUE)))[0].tolist()
        value = array[tuple(where)]
        fault = "NaN" if np.isnan(value) else "negative" if value < 0 else f"infinite or above {MAX_VALUE:g}"
        raise ValueError(f"{name}{where or ''} is {fault} ({value}); values must be finite and at least zero")
    return array
