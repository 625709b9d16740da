"""The house's step, put together from those of its devices, and the cost at the end of an episode."""

from collections.abc import Callable
from typing import Any

from microgrid_gym.model.devices.base import Arithmetic, State, Value
from microgrid_gym.model.layout import PAPER_COSTS
from microgrid_gym.model.problem import Problem

Step = Callable[..., Value]
FinalCost = Callable[[State], Value]


def bind_step(problem: Problem, arithmetic: Arithmetic) -> Step:
    """The step function, for floats, NumPy batches or JAX.

    It takes the step's number, the state, and a value in [-1, 1] for each action. The state must already hold
    this step's load, draw and PV output. The step brings the rest of it up to date, and returns the reward,
    without any final cost. With a peak charge, a last argument is the share of the month that is played.
    """
    conditions = problem.conditions
    device_steps = list(enumerate(device.bind_step(conditions, arithmetic) for device in problem.devices))
    grid_step = problem.grid.bind_step(conditions, arithmetic)
    extra_costs = problem.layout.costs[len(PAPER_COSTS) :]
    within_limits = bind_outflow_limits(problem, arithmetic)

    def step(t: Any, state: State, action: Any) -> Value:
        if within_limits:
            action = within_limits(t, state, action)
        lacking_kw = state["load_kw"] - state["pv_kw"]
        for i, device_step in device_steps:
            lacking_kw += device_step(t, state, action[i])
        grid_step(t, state, lacking_kw)

        cost = state["bill"] + state["discomfort"] + state["shortage"]
        for name in extra_costs:
            cost = cost + state[name]
        return -cost

    peak_steps = [peak.bind_step(arithmetic) for peak in problem.peaks]

    def step_with_peaks(t: Any, state: State, action: Any, month_share: Value = 1.0) -> Value:
        reward = step(t, state, action)
        return reward - sum(peak_step(t, state, month_share) for peak_step in peak_steps)

    return step_with_peaks if peak_steps else step


def bind_admitted(problem: Problem, arithmetic: Arithmetic) -> Callable[[int, Any, State, Value], Value]:
    """The power that a device would take, from its place in the action, t, the stocks and a request."""
    device_steps = [device.bind_step(problem.conditions, arithmetic) for device in problem.devices]

    def admitted_kw(device: int, t: Any, stocks: State, action: Value) -> Value:
        trial = stocks | {"hot_water_kwh": 0.0, "shortage": 0.0}
        return device_steps[device](t, trial, action)

    return admitted_kw


def bind_outflow_limits(problem: Problem, arithmetic: Arithmetic) -> Callable[[Any, State, Any], Any] | None:
    """A function that cuts an action, so that no battery gives power which has nowhere to go.

    Panels can be curtailed, but a battery's output must be used or exported. A car that may not sell gives
    only what the house lacks, and nothing while the panels cover the load. None if nothing is ever cut.
    """
    layout, maximum, zero = problem.layout, arithmetic.maximum, arithmetic.limit(0)
    givers = [i for i, each in enumerate(layout.actions) if each.reversible and each.power_kw]
    limits_kw = problem.grid.export_limits_kw(problem.export_eur_per_kwh).clip(None, layout.most_given_kw)
    if limits_kw.min() == layout.most_given_kw and all(layout.actions[i].sells for i in givers):
        return None
    admitted_kw, limit_kw = bind_admitted(problem, arithmetic), arithmetic.series(limits_kw)

    def within_limits(t: Any, state: State, action: Any) -> list[Value]:
        action = [action[i] for i in range(len(layout.actions))]
        powers_kw = [admitted_kw(i, t, state, share) for i, share in enumerate(action)]
        used_kw = sum(power_kw for i, power_kw in enumerate(powers_kw) if i not in givers)
        net_load_kw = state["load_kw"] - state["pv_kw"]
        room_kw = limit_kw[t] + state["load_kw"] + sum(maximum(power_kw, zero) for power_kw in powers_kw)
        for i in reversed(givers):  # the house's own battery gives way to the others
            most_kw = room_kw
            if not layout.actions[i].sells:
                most_kw = arithmetic.minimum(most_kw, (net_load_kw >= 0) * (net_load_kw + used_kw))
            action[i] = maximum(action[i], -most_kw / layout.actions[i].power_kw)
            room_kw = room_kw - arithmetic.clip(-powers_kw[i], zero, most_kw)
        return action

    return within_limits


def bind_final_cost(problem: Problem, arithmetic: Arithmetic) -> FinalCost:
    """What a state pays for the stocks that are below their nominal start, if the episode ends there."""
    terms = list(zip(problem.layout.stock_names, problem.start, problem.final_eur_per_unit, strict=True))
    maximum, zero = arithmetic.maximum, arithmetic.limit(0)

    def final_cost(state: State) -> Value:
        return sum(price * maximum(start - state[name], zero) for name, start, price in terms)

    return final_cost
