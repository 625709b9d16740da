"""What a device tells the rest of the program. docs/design.md shows how to add one."""

from collections.abc import Callable
from dataclasses import field
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.block import Block
from microgrid_gym.support.arrays import Array, aligned_array

Value = Any  # a float, or an array with one value for each house
State = dict[str, Value]  # the keys of `info`: the stocks, and the last step's powers and costs

# Takes the step's number, the state and the device's action in [-1, 1]. Writes its power, its stocks and its
# costs into the state, and returns the power in kW. It replaces values, and never changes an array in place.
DeviceStep = Callable[[Any, State, Value], Value]


def added_later(default: Any) -> Any:
    """A field that the first release lacked. It enters a fingerprint only when set, so stored files match."""
    return field(default=default, metadata={"fingerprint": "if set"})


class Arithmetic(NamedTuple):
    """What lets one step function serve Python floats, NumPy batches and JAX alike."""

    maximum: Callable[[Value, Value], Value]
    minimum: Callable[[Value, Value], Value]
    clip: Callable[[Value, Value, Value], Value]  # a value, the lowest and the highest
    limit: Callable[[float], Value]  # a constant, in the form that is quickest in `maximum` and `minimum`
    factor: Callable[[float], Value]  # a constant, in the form that is quickest in a product or a sum
    series: Callable[[Array], Any]  # a value a step, in a form to index by the step's number


def _larger(a: float, b: float) -> float:
    return a if a > b else b  # half the cost of the built-in


def _smaller(a: float, b: float) -> float:
    return a if a < b else b


def _clip(value: float, lowest: float, highest: float) -> float:
    if value < lowest:
        return lowest
    return value if value < highest else highest


def _clip_arrays(values: Array, lowest: Array, highest: Array) -> Array:
    raised = np.maximum(values, lowest)
    return np.minimum(raised, highest, out=raised)  # quicker than np.clip


FLOATS = Arithmetic(_larger, _smaller, _clip, float, float, lambda values: values.tolist())
ARRAYS = Arithmetic(np.maximum, np.minimum, np.clip, float, float, np.asarray)  # of any shape, in no hurry


def batch_arithmetic(houses: int, in_step: bool = True) -> Arithmetic:
    """For arrays of `houses` values. Unless they are `in_step`, each house has a step number of its own."""

    def series(values: Array) -> Any:
        return [np.array(value) for value in values] if in_step else values

    limit = cache(partial(aligned_array, houses))  # devices share them, so that more stays in the CPU's cache
    return Arithmetic(np.maximum, np.minimum, _clip_arrays, limit, np.array, series)


class Field(NamedTuple):
    """One value of the observation, which is (physical value - offset) / scale."""

    name: str
    offset: float
    scale: float
    lowest: float  # physical bounds, widened for a house that could leave them
    highest: float


class Stock(NamedTuple):
    """Something that a device carries from step to step, in kWh or °C."""

    name: str
    start: float
    low: float
    high: float
    random_start: tuple[float, float]
    kwh_per_unit: float  # what the final cost charges for, when it ends below its start
    spread: float  # a difference that matters to a decision: SDDP explores this far around its paths
    shortage_eur_per_unit: float = np.inf  # the price at which a lack of it is made good, if it is


class Action(NamedTuple):
    """An action of 1 asks for `power_kw`. A device that can give power back also takes actions below zero."""

    name: str
    power_kw: float
    reversible: bool = False
    round_trip: float = 1.0  # the share that comes back, of what goes in
    sells: bool = True  # or else it gives only what the house would have had to import


class Need(NamedTuple):
    """Energy that a device is waiting for. Controllers without a solver go by this."""

    kw: Value  # the power that would deliver all of it in one step
    steps_left: Value  # before it is due


class Device:
    """A frozen dataclass of parameters, with these methods. Each is handed its conditions."""

    fields: ClassVar[tuple[Field, ...]] = ()  # what it adds to the observation

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        raise NotImplementedError

    def action(self) -> Action:
        raise NotImplementedError

    def bind_step(self, conditions: Conditions, arithmetic: Arithmetic) -> DeviceStep:
        """The physics, with every constant worked out beforehand."""
        raise NotImplementedError

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        """The same physics, as part of step t's LP."""
        raise NotImplementedError

    def end_lp(self, conditions: Conditions, lp: Block) -> None:
        """Leave each stock as it stands after the last step."""
        for stock in self.stocks(conditions):
            lp.leave(stock.name, lp.stock(stock.name))

    def extra_costs(self) -> tuple[str, ...]:
        """The keys of `info` for any costs that the paper's house lacks."""
        return ()

    def known_fields(self, conditions: Conditions) -> dict[str, Array]:
        """Those of its observation fields that are known in advance, with a value a step."""
        return {}

    def reach(self, conditions: Conditions) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value that each stock can take."""
        return {stock.name: (stock.low, stock.high) for stock in self.stocks(conditions)}

    def need(self, conditions: Conditions, t: int, stocks: State) -> Need | None:
        """None for a device that is not waiting to be filled."""
        return None

    def inexactness(self, conditions: Conditions) -> str | None:
        """Why its block, without binaries, is only an approximation of its step, if it is."""
        return None
