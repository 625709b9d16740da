"""The part of the observation that is known in advance, and the observation's bounds."""

import math
from typing import NamedTuple

import numpy as np

from microgrid_gym.model.core import Measurements
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

_ROUNDING = 1e-6  # a little more than that of single precision


class Bounds(NamedTuple):
    """The lowest and the highest value of each field, as the observation shows it."""

    low: Array
    high: Array


def known_series(problem: Problem) -> dict[str, Array]:
    """The fields that describe the coming step, in physical units, with a value a step."""
    series = {
        "price_eur_per_kwh": problem.price_eur_per_kwh,
        "threshold_c": problem.threshold_c,
        "outdoor_c": problem.weather.outdoor_c,
        "pv_forecast_kw": problem.weather.pv_kw,
    }
    for part in problem.parts:
        series |= part.known_fields(problem.conditions)
    for peak in problem.peaks:
        series |= peak.known_fields()
    return series


def known_in_advance(problem: Problem, layout: Layout | None = None) -> Array:
    """An observation for each step and one for the end, with the time and `known_series` filled in.

    It follows the problem's own layout, or else a district's.
    """
    layout = layout or problem.layout
    steps = np.arange(problem.steps + 1)
    table = np.zeros((len(steps), len(layout.fields)), dtype=np.float32)
    table[:, layout.column("time_h")] = layout.scaled("time_h", steps * problem.step_h)
    for name, values in known_series(problem).items():
        table[:, layout.column(name)] = layout.scaled(name, values[steps % problem.steps])
    return table


def with_measurements(layout: Layout, known: Array, seen: Array | Measurements) -> Array:
    """A table of one house's observations, (steps, fields), with what it sees before each step filled in."""
    table = known.copy()
    table.T[layout.measured_columns] = np.minimum(seen, layout.highest_measured) / layout.measured_scales
    return table


def observation_bounds(problem: Problem, known: Array) -> Bounds:
    """The fixed bounds, widened only for a house, or rows of `known`, that could leave them."""
    layout = problem.layout
    lowest = np.array([field.lowest for field in layout.fields], float)
    highest = np.array([field.highest for field in layout.fields], float)
    for part in problem.parts:
        for name, (low, high) in part.reach(problem.conditions).items():
            column = layout.column(name)
            lowest[column] = min(lowest[column], low)
            highest[column] = max(highest[column], high)
            if math.frexp(layout.scale[column])[0] != 0.5:  # only a power of two scales with no rounding
                margin = _ROUNDING * (abs(lowest[column]) + abs(highest[column]))
                lowest[column] -= margin
                highest[column] += margin
    scaled_low = ((lowest - layout.offset) / layout.scale).astype(np.float32)
    scaled_high = ((highest - layout.offset) / layout.scale).astype(np.float32)
    return Bounds(np.minimum(scaled_low, known.min(axis=0)), np.maximum(scaled_high, known.max(axis=0)))


def widest(bounds: list[Bounds]) -> Bounds:
    """The bounds that hold all of these."""
    return Bounds(np.min([own.low for own in bounds], axis=0), np.max([own.high for own in bounds], axis=0))
