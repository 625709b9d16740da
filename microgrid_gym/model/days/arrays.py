"""Whole days as arrays, and the checks on days that a user brings."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

Days = dict[str, Array]  # the steps are on the last axis, but for `previous_load_kw`, which has none

MAX_STEPS = 100_000_000  # in all the days of one set
MAX_VALUE = 1e6  # kW or kWh: far above any house, far below what upsets an LP
_REQUIRED = ("load_kw", "hot_water_kwh")
DAY_KEYS = (*_REQUIRED, "pv_kw", "previous_load_kw")


def select_days(days: Days, index: int | slice) -> Days:
    """One of the days, or a range of them."""
    return {name: values[index] for name, values in days.items()}


def checked_days(problem: Problem, scenario: object, days: tuple[int, ...] | None) -> Days:
    """A checked copy of a user's days. `days` is the shape before the steps; None allows any number."""
    if not isinstance(scenario, Mapping):
        raise TypeError(
            f"a scenario must be a mapping with {' and '.join(_REQUIRED)}, not {type(scenario).__name__}"
        )
    for name in scenario:
        if name not in DAY_KEYS:
            raise ValueError(f"unknown scenario key {name!r}; the keys are {', '.join(DAY_KEYS)}")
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


def checked_amounts(name: str, values: ArrayLike) -> Array:
    """A copy of powers or energies as floats, all of them finite and at least zero."""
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
