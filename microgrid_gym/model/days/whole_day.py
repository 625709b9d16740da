"""One house's whole episode at once. The single environments lay it out at the reset."""

import numpy as np

from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.arrays import Days
from microgrid_gym.model.days.source import before_midnight, visible
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


def draw_stocks(problem: Problem, rng: np.random.Generator) -> list[float]:
    """One house's starting stocks."""
    return rng.uniform(*problem.start_range).tolist() if problem.random_start else list(problem.start)


def draw_day(problem: Problem, rng: np.random.Generator, given: Days | None) -> Days:
    """One house's whole episode at once: what is `given`, with the rest drawn."""
    if given is None:
        uniform = rng.random(problem.steps + 1)
        previous_kw, load_kw, draw_kwh = problem.demand.sample_day(problem.hours, uniform)
        given = {"load_kw": load_kw, "hot_water_kwh": draw_kwh, "previous_load_kw": previous_kw}
    if "pv_kw" in given:
        return given
    if problem.pv_sigma:
        return given | {"pv_kw": problem.noisy_pv_kw(rng.standard_normal(problem.steps))}
    return given | {"pv_kw": problem.weather.pv_kw}


def seen_by_step(day: Days, measure_first: bool) -> Array:
    """What one house sees before each step of a whole day, and at its end: (measurements, steps + 1)."""
    last = np.empty((len(MEASURED), 1 + len(day["load_kw"])))
    last[:, 0] = before_midnight(float(day["previous_load_kw"]))
    last[:, 1:] = day["load_kw"], day["hot_water_kwh"], day["pv_kw"]
    if not measure_first:
        return last
    coming = np.concatenate([last[:, 1:], last[:, -1:]], axis=1)
    return np.array(visible(ARRAYS, True, Measurements(*last), Measurements(*coming)))


def as_floats(days: Days, steps: slice = slice(None)) -> list[list[float]]:
    """One house's load, draw and PV output in each of these steps, in Python floats."""
    return np.array([days[key][steps] for key in MEASURED]).T.tolist()
