"""The part of the observation that is known in advance, and the observation's bounds."""

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.model.days import Days
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


def known_series(problem: Problem) -> dict[str, Array]:
    """The fields that describe the coming step, in physical units, with a value a step."""
    series = {
        "price_eur_per_kwh": problem.price_eur_per_kwh,
        "threshold_c": problem.threshold_c,
        "outdoor_c": problem.weather.outdoor_c,
        "pv_forecast_kw": problem.weather.pv_kw,
    }
    for device in problem.devices:
        series |= device.known_fields(problem.conditions)
    for peak in problem.peaks:
        series |= peak.known_fields()
    return series


def known_in_advance(problem: Problem) -> Array:
    """An observation for each step and one for the end, with the time and `known_series` filled in."""
    layout, rows = problem.layout, np.arange(problem.steps + 1)
    table = np.zeros((len(rows), len(layout.fields)), dtype=np.float32)
    table[:, layout.column("time_h")] = layout.scaled("time_h", rows * problem.step_h)
    for name, values in known_series(problem).items():
        table[:, layout.column(name)] = layout.scaled(name, values[rows % problem.steps])
    return table


def show_measured(problem: Problem, day: Days, known: Array, highest: Array) -> list[list[float]]:
    """Write into `known` what has been measured by each step, up to `highest`.

    Returns each step's load, draw and PV output.
    """
    load_kw, draw_kwh, pv_kw = (day[name] for name in MEASURED)
    shown = np.zeros((len(MEASURED), problem.steps + 1))
    shown[0, 0] = day["previous_load_kw"]
    shown[0, 1:], shown[1, 1:], shown[2, 1:] = load_kw, draw_kwh, pv_kw
    measured = shown[:, 1:].T.tolist()
    if problem.measure_first:  # the observation at the end then repeats the last values
        shown[0, :-1], shown[2, :-1] = load_kw, pv_kw
    columns = problem.layout.measured_columns
    shown /= problem.layout.scale[columns, None]
    known.T[columns] = np.minimum(shown, highest[:, None])
    return measured


def observation_space(problem: Problem, known: Array) -> Box:
    """The fixed bounds, widened only for a house, or rows of `known`, that could leave them."""
    layout = problem.layout
    lowest = np.array([field.lowest for field in layout.fields], float)
    highest = np.array([field.highest for field in layout.fields], float)
    for device in problem.devices:
        for name, (low, high) in device.reach(problem.conditions).items():
            column = layout.column(name)
            lowest[column], highest[column] = min(lowest[column], low), max(highest[column], high)
    low, high = (((each - layout.offset) / layout.scale).astype(np.float32) for each in (lowest, highest))
    return Box(np.minimum(low, known.min(axis=0)), np.maximum(high, known.max(axis=0)), dtype=np.float32)
