"""The observation's fields, their fixed scaling and their bounds."""

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym._arrays import Array
from microgrid_gym.problem import Problem

# Name: (offset, scale, lowest, highest). The observation is (physical value - offset) / scale.
_FIELDS = {
    "time_h": (0, 24, 0, 24),
    "battery_kwh": (0, 4, 0, 4),
    "tank_kwh": (0, 8, 0, 8),
    "wall_c": (19, 4, -1, 39),
    "indoor_c": (19, 4, -1, 39),
    "last_load_kw": (0, 2, 0, 40),
    "last_pv_kw": (0, 2, 0, 40),
    "last_hot_water_kwh": (0, 2, 0, 40),
    "price_eur_per_kwh": (0, 0.25, 0, 1),
    "threshold_c": (19, 4, -1, 39),
    "outdoor_c": (10, 16, -38, 58),
    "pv_forecast_kw": (0, 2, 0, 40),
}
OBSERVATION_FIELDS = tuple(_FIELDS)
OFFSET, SCALE, _LOWEST, _HIGHEST = np.array(list(_FIELDS.values()), dtype=float).T.copy()
TIME, STOCKS, LAST_LOAD, LAST_PV, LAST_DRAW = 0, slice(1, 5), 5, 6, 7
_KNOWN = [0, 8, 9, 10, 11]


def decode_observation(observation: Array) -> dict[str, Array]:
    """The fields of an observation, or of a batch of them, by name and in physical units."""
    values = np.asarray(observation, dtype=float)
    if values.shape[-1:] != OFFSET.shape:
        raise ValueError(f"an observation has {len(OFFSET)} fields, but this has shape {values.shape}")
    return dict(zip(OBSERVATION_FIELDS, np.moveaxis(values * SCALE + OFFSET, -1, 0), strict=True))


def known_in_advance(problem: Problem) -> Array:
    """A row for each step and one for the end, with the time, tariff and weather filled in."""
    coming = np.arange(problem.steps + 1) % problem.steps
    series = problem.price_eur_per_kwh, problem.threshold_c, problem.weather.outdoor_c, problem.weather.pv_kw
    values = np.column_stack(
        [np.arange(problem.steps + 1) * problem.step_h, *(each[coming] for each in series)]
    )
    table = np.zeros((problem.steps + 1, len(OFFSET)), dtype=np.float32)
    table[:, _KNOWN] = (values - OFFSET[_KNOWN]) / SCALE[_KNOWN]
    return table


def observation_space(problem: Problem) -> Box:
    """The fixed bounds, widened only for a house or a tariff that could leave them."""
    lowest, highest = _LOWEST.copy(), _HIGHEST.copy()
    highest[1:3] = np.maximum(highest[1:3], [problem.battery.capacity_kwh, problem.tank.capacity_kwh])
    matrix, drift = problem.thermal
    coldest, warmest = (corner[2:] for corner in problem.start_range)
    for drift_k in drift:
        coldest = matrix[:, :2] @ coldest + drift_k
        warmest = matrix[:, :2] @ warmest + drift_k + matrix[:, 2] * problem.heater.power_kw
        lowest[3:5], highest[3:5] = (
            np.minimum(lowest[3:5], coldest - 5),
            np.maximum(highest[3:5], warmest + 5),
        )
    low, high = (((each - OFFSET) / SCALE).astype(np.float32) for each in (lowest, highest))
    known = known_in_advance(problem)[:, _KNOWN]
    low[_KNOWN], high[_KNOWN] = np.minimum(low[_KNOWN], known.min(0)), np.maximum(high[_KNOWN], known.max(0))
    return Box(low, high, dtype=np.float32)
