"""What the devices do when nobody controls them."""

import numpy as np

from microgrid_gym.model.backends import Value
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

_THERMOSTAT_BAND_K = 0.5


def plain_powers_kw(problem: Problem, t: Value, stocks: State, was_heating: Value) -> tuple[Array, Value]:
    """Each device takes what it needs at once, a thermostat runs the heater, and the battery is idle.

    Returns the powers as (actions, houses), and whether each thermostat is now on.
    """
    names = problem.layout.action_names
    indoor_c = stocks["indoor_c"]
    threshold_c = problem.threshold_c[t]
    powers_kw = np.zeros((len(names), len(indoor_c)))
    for place, device in enumerate(problem.devices):
        if need := device.need(problem.conditions, t, stocks):
            powers_kw[place] = np.minimum(need.kw, problem.power_limits_kw[place])
    is_heating = (indoor_c < threshold_c) | (was_heating & (indoor_c <= threshold_c + _THERMOSTAT_BAND_K))
    powers_kw[names.index("heater")] = problem.heater.power_kw * is_heating
    return powers_kw, is_heating
