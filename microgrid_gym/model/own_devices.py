"""Checks on a user's own device, for the mistakes that would otherwise give a wrong number in silence."""

import numpy as np

from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.devices import Device
from microgrid_gym.model.devices.base import Now
from microgrid_gym.model.problem import Problem

_EARLIER_COST_EUR = 1e6  # what other parts of the house have added to a cost that they share


def check_own_devices(problem: Problem) -> None:
    """Try each device that is not one of ours, in all the steps at once."""
    for device in problem.own_devices:
        name = type(device).__name__
        for stock in problem.stocks_of(device):
            if not stock.low <= stock.start <= stock.high:
                raise ValueError(
                    f"{name}'s {stock.name} must start from {stock.low:g} to {stock.high:g}, "
                    f"not at {stock.start:g}"
                )
        for action in (-1.0, 1.0):
            _check_step(problem, device, action)


def _check_step(problem: Problem, device: Device, action: float) -> None:
    name = type(device).__name__
    layout = problem.layout
    shared_costs = ("discomfort", "shortage") if device in problem.extra_devices else ()
    values = layout.idle_state(problem.start) | dict.fromkeys(shared_costs, _EARLIER_COST_EUR)
    before = {key: np.broadcast_to(float(value), problem.steps) for key, value in values.items()}  # read-only
    now: Now = {}
    for part in problem.parts:
        series = part.series(problem.conditions)
        now |= {key: np.broadcast_to(series[key], problem.steps) for key in series}
    state = dict(before)
    try:
        device.step(
            ARRAYS, device.params(problem.conditions), now, state, np.broadcast_to(action, problem.steps)
        )
    except KeyError as error:
        raise ValueError(
            f"{name}.step reads {error}, which is not in its `stocks`, `series` or `extra_costs`"
        ) from None
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        raise ValueError(
            f"{name}.step changes an array in place, which is read again: write x = x + y, not x += y"
        ) from None

    may_change = {*layout.stock_names, *layout.power_keys, "discomfort", "shortage", *device.extra_costs()}
    for key, value in state.items():
        if key not in may_change and value is not before.get(key):
            raise ValueError(
                f"{name}.step sets {key!r}, which is not its stock, nor a cost in its `extra_costs`"
            )
        if key in shared_costs and np.any(value < _EARLIER_COST_EUR / 2):
            raise ValueError(
                f"{name}.step must add to {key!r}, and not replace it, as other devices share it"
            )
