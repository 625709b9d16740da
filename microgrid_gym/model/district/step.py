"""The district's step: every house's own devices, and then one bill on the sum of their flows.

Each value of a state has the houses on its last axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from microgrid_gym.model.devices.base import Arithmetic, DeviceStep, State, Value
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.district.stacking import for_all_houses
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.step import FinalCost, bind_admitted

Step = Callable[[Any, State, Any], Value]
_TINY_KW = 1e-12


def bind_step(district: District, arithmetic: Arithmetic) -> Step:
    """Like a house's step, but it returns each house's cost, with a part of the bill by its flow.

    That part is the flow times the step's mean price, so a house that exports earns what its neighbours save.
    """
    device_steps = list(enumerate(for_all_houses(district, _bind_devices, arithmetic)))
    grid_step = district.grid.bind_step(district.connection.conditions, arithmetic)
    own_costs = [name for name in district.layout.costs if name not in ("bill", "final")]
    within_limits, maximum = _bind_outflow_limits(district, arithmetic), arithmetic.maximum

    def step(t: Any, state: State, action: Any) -> Value:
        if within_limits:
            action = within_limits(t, state, action)
        flow_kw = state["load_kw"] - state["pv_kw"]
        for i, device_step in device_steps:
            flow_kw = flow_kw + device_step(t, state, action[i])
        connection: State = {}
        grid_step(t, connection, flow_kw.sum(axis=-1, keepdims=True))
        if "curtailed_kw" in connection:  # all panels give up the same share
            pv_kw = state["pv_kw"]
            share = connection["curtailed_kw"] / maximum(pv_kw.sum(axis=-1, keepdims=True), _TINY_KW)
            state["curtailed_kw"] = share * pv_kw
            flow_kw = flow_kw + state["curtailed_kw"]
        total_kw = connection["grid_kw"]
        state["grid_kw"] = flow_kw
        state["bill"] = cost = flow_kw * (connection["bill"] / (total_kw + (total_kw == 0)))
        for name in own_costs:
            cost = cost + state[name]
        return cost

    return step


def _bind_devices(kind: Problem, arithmetic: Arithmetic) -> list[DeviceStep]:
    return [device.bind_step(kind.conditions, arithmetic) for device in kind.devices]


def _bind_outflow_limits(district: District, arithmetic: Arithmetic) -> Step | None:
    """As for one house, no battery gives power that has nowhere to go. All give up the same share."""
    actions, maximum = [each.layout.actions for each in district.padded], arithmetic.maximum
    keeps = district.by_house([[each.reversible and not each.sells for each in row] for row in actions]).T
    limits_kw = district.export_limits_kw.clip(None, district.most_given_kw)
    if limits_kw.min() == district.most_given_kw and not keeps.any():
        return None
    admitted_kw, limit_kw = for_all_houses(district, bind_admitted, arithmetic), arithmetic.series(limits_kw)
    full_kw = district.by_house([[each.power_kw or 1.0 for each in row] for row in actions]).T
    givers = [i for i in range(len(full_kw)) if any(row[i].reversible for row in actions)]

    def within_limits(t: Any, state: State, action: Any) -> list[Value]:
        action = [action[i] for i in range(len(full_kw))]
        powers_kw = [admitted_kw(i, t, state, share) for i, share in enumerate(action)]
        used_kw = sum(power_kw for i, power_kw in enumerate(powers_kw) if i not in givers)
        net_load_kw = state["load_kw"] - state["pv_kw"]
        lacking_kw = (net_load_kw >= 0) * (net_load_kw + used_kw)  # all that a car which may not sell gives
        taken_kw = state["load_kw"] + sum(maximum(power_kw, 0.0) for power_kw in powers_kw)
        room_kw = limit_kw[t] + taken_kw.sum(axis=-1, keepdims=True)
        for i in reversed(givers):  # house batteries give way to cars
            given_kw = maximum(-powers_kw[i], 0.0)
            given_kw = given_kw - keeps[i] * maximum(given_kw - lacking_kw, 0.0)
            total_kw = given_kw.sum(axis=-1, keepdims=True)
            allowed_kw = arithmetic.minimum(total_kw, room_kw)
            action[i] = maximum(action[i], -given_kw * allowed_kw / maximum(total_kw, _TINY_KW) / full_kw[i])
            room_kw = room_kw - allowed_kw
        return action

    return within_limits


def bind_final_cost(district: District, arithmetic: Arithmetic) -> FinalCost:
    starts = district.by_house([each.start for each in district.padded]).astype(float).T
    prices = district.by_house([each.final_eur_per_unit for each in district.padded]).astype(float).T
    terms = list(zip(district.layout.stock_names, np.ascontiguousarray(starts), prices, strict=True))

    def final_cost(state: State) -> Value:
        return sum(price * arithmetic.maximum(start - state[name], 0.0) for name, start, price in terms)

    return final_cost
