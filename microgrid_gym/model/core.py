"""The step and the observation, as pure functions. Every environment calls these, and there is no other copy.

A value is a float for one house, a NumPy array for a batch, or a JAX array. In a district, the houses are on
its last axis. The arguments that both functions share are:

- `xp`: the backend for that kind of value.
- `layout`: which devices, stocks and fields there are.
- `state`: the stocks, and the last step's powers and costs. Its keys are those of `info`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from microgrid_gym.model.backends import Backend, Columns, Value
from microgrid_gym.model.devices.base import Now, State
from microgrid_gym.model.devices.building import step_building
from microgrid_gym.model.devices.grid import step_grid
from microgrid_gym.model.devices.peak import step_peak
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.params import Params
from microgrid_gym.model.series import UNLIMITED_KW
from microgrid_gym.support.arrays import Array

Actions = Sequence[Value] | Array  # a value from -1 to 1 for each device

_TINY_KW = 1e-12


class Measurements(NamedTuple):
    """What chance decides in a step."""

    load_kw: Value
    hot_water_kwh: Value
    pv_kw: Value


def step(
    xp: Backend,
    layout: Layout,
    params: Params,
    state: State,
    now: Now,
    measurements: Sequence[Value],
    action: Actions,
    is_last: Value = False,
) -> tuple[State, Value]:
    """Play one step, and return the next state and each house's reward.

    Args:
        params: The houses' numbers.
        now: This step's value of each series, such as the price.
        measurements: This step's load, hot-water draw and PV output.
        action: A value from -1 to 1 for each device.
        is_last: Whether the episode ends with this step, which then pays the final cost.
    """
    state = state.copy()  # the parts of the house bring this one up to date
    state["load_kw"], state["hot_water_kwh"], state["pv_kw"] = measurements
    if layout.extra_costs:
        state.update(dict.fromkeys(layout.extra_costs, 0.0))
    if "outflow_limit_kw" in now:
        action = _limit_outflow(xp, layout, params, state, now, action)

    step_building(xp, params.building, now, state)
    net_demand_kw = state["load_kw"] - state["pv_kw"]
    # Battery.step, Tank.step and Heater.step, and then that of any other device.
    for place, power_key, device_step in layout.device_calls:
        power_kw = device_step(xp, params.devices[place], now, state, action[place])
        state[power_key] = power_kw
        net_demand_kw += power_kw

    if layout.district is None:
        step_grid(xp, now, state, net_demand_kw)
    else:
        _share_connection(xp, now, state, net_demand_kw)
    if params.peaks:  # for one house, this test is quicker than an empty loop
        for peak in params.peaks:
            step_peak(xp, peak, now, state)

    cost = state["bill"] + state["discomfort"] + state["shortage"]
    if layout.extra_costs:
        for name in layout.extra_costs:
            cost = cost + state[name]
    if is_last is not False:  # it is True, or JAX traces it
        state["final"] = xp.where(is_last, final_cost(xp, layout, params, state), 0.0)
        cost = cost + state["final"]
    return state, -cost


def observe(
    xp: Backend, layout: Layout, known: Value, state: State, seen: Measurements | None = None
) -> Value:
    """The observation before a step, with the fields on its first axis.

    Args:
        known: The observation with only the fields that are known in advance, such as the time and the price.
        seen: The load, draw and PV output that the agent may see. None if `known` has them already.
    """
    if seen is None:
        return xp.fill(known, layout.stock_fields, state)
    values = state.copy()
    values["load_kw"], values["hot_water_kwh"], values["pv_kw"] = seen
    if layout.district is None:
        return xp.fill(known, layout.changing_fields, values)
    values |= _district_means(xp, layout.changing_fields, layout.district.most_flow_kw, values)
    return xp.fill(known, layout.district.changing_fields, values)


def final_cost(xp: Backend, layout: Layout, params: Params, state: State) -> Value:
    """What a state pays for the stocks that are below their nominal start, if the episode ends there."""
    cost = 0.0
    for name, stock in zip(layout.stock_names, params.stocks, strict=True):
        cost = cost + stock.final_eur_per_unit * xp.relu(stock.start - state[name])
    return cost


def admitted_kw(
    xp: Backend, layout: Layout, params: Params, stocks: State, now: Now, place: int, action: Value
) -> Value:
    """The power that the device at this place in the action would take. It changes nothing."""
    trial = dict.fromkeys(layout.info_keys, 0.0) | stocks
    return layout.device_steps[place](xp, params.devices[place], now, trial, action)


def _limit_outflow(
    xp: Backend, layout: Layout, params: Params, state: State, now: Now, action: Actions
) -> list[Value]:
    """Cut the action, so that no battery gives power which has nowhere to go.

    Panels can be curtailed, but a battery's output must be used or exported. A car that may not sell gives
    only what its house lacks, and nothing while the panels cover the load. House batteries give way to cars,
    and in a district all the houses give up the same share.
    """
    places = range(len(layout.device_steps))
    action = [action[place] for place in places]
    powers_kw = [admitted_kw(xp, layout, params, state, now, place, action[place]) for place in places]

    net_load_kw = state["load_kw"] - state["pv_kw"]
    used_kw = sum((1 - params.actions[place].is_reversible) * powers_kw[place] for place in places)
    lacking_kw = (net_load_kw >= 0) * (net_load_kw + used_kw)
    taken_kw = state["load_kw"] + sum(xp.relu(power_kw) for power_kw in powers_kw)
    room_kw = now["outflow_limit_kw"] + (taken_kw if layout.district is None else _total(taken_kw))

    for place in reversed(layout.givers):
        device = params.actions[place]
        own_limit_kw = lacking_kw + device.sells * UNLIMITED_KW
        given_kw = xp.minimum(xp.relu(-powers_kw[place]), own_limit_kw)
        if layout.district is None:
            total_kw = given_kw
            own_room_kw = room_kw
        else:
            total_kw = _total(given_kw)
            own_room_kw = room_kw * given_kw / xp.maximum(total_kw, _TINY_KW)
        action[place] = xp.maximum(action[place], -xp.minimum(own_room_kw, own_limit_kw) / device.full_kw)
        room_kw = xp.relu(room_kw - total_kw)
    return action


def _share_connection(xp: Backend, now: Now, state: State, flow_kw: Value) -> None:
    """Bill the sum of a district's flows, and give each house its part.

    A house pays its own flow at the step's mean price, so one that exports earns what its neighbours save.
    The standing charge is split evenly. Where the district curtails, all panels give up the same share.
    """
    connection: State = {}
    step_grid(xp, now, connection, _total(flow_kw))
    if "curtailed_kw" in connection:
        share = connection["curtailed_kw"] / xp.maximum(_total(state["pv_kw"]), _TINY_KW)
        state["curtailed_kw"] = share * state["pv_kw"]
        flow_kw = flow_kw + state["curtailed_kw"]
    total_kw = connection["grid_kw"]
    mean_eur_per_kw = connection["bill"] / (total_kw + (total_kw == 0))
    state["grid_kw"] = flow_kw
    state["bill"] = flow_kw * mean_eur_per_kw
    if "standing_share_eur" in now:
        state["bill"] = state["bill"] + now["standing_share_eur"]


def _district_means(xp: Backend, own_fields: Columns, most_flow_kw: float, values: State) -> State:
    """What each house sees of its neighbours: the mean of each stock, measurement and flow."""
    houses = values["grid_kw"].shape[-1]
    means = {"district_grid_kw": xp.clip(_total(values["grid_kw"]) / houses, -most_flow_kw, most_flow_kw)}
    for field in own_fields.all:
        shown = values[field.key]
        if field.highest < math.inf:
            shown = xp.minimum(shown, field.highest)
        means[f"district_{field.key}"] = _total(shown) / houses
    return means


def _total(values: Value) -> Value:
    """The sum over a district's houses."""
    return values.sum(axis=-1, keepdims=True)
