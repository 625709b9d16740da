"""The house's step function, put together from those of its devices."""

from collections.abc import Callable, Sequence
from typing import Any

from microgrid_gym.model.devices.base import Arithmetic, State, Value
from microgrid_gym.model.layout import PAPER_COSTS
from microgrid_gym.model.problem import Problem

Step = Callable[[Any, State, Sequence[Value], bool], Value]


def make_step(problem: Problem, arithmetic: Arithmetic) -> Step:
    """Bind the problem's numbers into a step function, for floats or for arrays.

    The step takes the step's number, the state, a value in [-1, 1] for each action, and whether the final
    cost is due. The state must already hold this step's load, draw and PV output. The step brings the rest
    of it up to date, and returns the reward.
    """
    first_step, *later_steps = [
        device.bind_step(problem.conditions, arithmetic) for device in problem.devices
    ]
    later = list(enumerate(later_steps, start=1))
    grid_step = problem.grid.bind_step(problem.conditions, arithmetic)
    extra_costs = problem.layout.costs[len(PAPER_COSTS) :]
    final_terms = list(
        zip(problem.layout.stock_names, problem.start, problem.final_eur_per_unit, strict=True)
    )
    maximum, zero = arithmetic.maximum, arithmetic.limit(0)

    def step(t: Any, state: State, action: Sequence[Value], is_last: bool) -> Value:
        use_kw = first_step(t, state, action[0])
        for i, device_step in later:
            use_kw = use_kw + device_step(t, state, action[i])
        grid_step(t, state, use_kw + state["load_kw"] - state["pv_kw"])

        cost = state["bill"] + state["discomfort"] + state["shortage"]
        if is_last:
            for name, start, price in final_terms:
                state["final"] = state["final"] + price * maximum(start - state[name], zero)
            cost = cost + state["final"]
        for name in extra_costs:
            cost = cost + state[name]
        return -cost

    return step
