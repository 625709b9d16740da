"""What a device tells the rest of the program. docs/design.md shows how to add one."""

import dataclasses
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.block import Block
from microgrid_gym.support.arrays import Array

State = dict[str, Value]  # the keys of `info`: the stocks, and the last step's powers and costs
Now = dict[str, Value]  # one step's value of each series, such as its price
DeviceStep = Callable[[Backend, Any, Now, State, Value], Value]


def added_later(default: Any) -> Any:
    """A field that the first release lacked. It enters a fingerprint only when set, so stored files match."""
    return dataclasses.field(default=default, metadata={"fingerprint": "if set"})


class Field(NamedTuple):
    """One value of the observation, which is (physical value - offset) / scale."""

    name: str
    offset: float
    scale: float
    lowest: float  # physical bounds, widened for a house that could leave them
    highest: float


class Stock(NamedTuple):
    """A state variable that a device carries from step to step, in kWh or °C."""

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


class Part:
    """Something in a house that has a state: a device, or the building itself. It is a frozen dataclass."""

    fields: ClassVar[tuple[Field, ...]] = ()  # what it adds to the observation: a field for each stock
    # For a series that only some houses have, the value that has no effect in the others.
    neutral_series: ClassVar[Mapping[str, float]] = {}

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        """Its state variables."""
        return ()

    def params(self, conditions: Conditions) -> Any:
        """The numbers that its step needs. By default they are its own fields, and `step_h`.

        For many houses, the step gets the same object with an array in the place of each number.
        """
        numbers = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        return SimpleNamespace(step_h=conditions.step_h, **numbers)

    def series(self, conditions: Conditions) -> dict[str, Array]:
        """The numbers of its step that change with time, with a value a step. It finds them in `now`."""
        return {}

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        """Write the same physics as its step into step t's LP."""
        raise NotImplementedError(f"{type(self).__name__} needs a method add_to_lp")

    def end_lp(self, conditions: Conditions, lp: Block) -> None:
        """Leave each stock as it stands after the last step."""
        for stock in self.stocks(conditions):
            lp.leave(stock.name, lp.stock(stock.name))

    def extra_costs(self) -> tuple[str, ...]:
        """The keys of `info` for any costs that the paper's house lacks. Each step starts them at zero."""
        return ()

    def known_fields(self, conditions: Conditions) -> dict[str, Array]:
        """Those of its observation fields that are known in advance, with a value a step."""
        return {}

    def reach(self, conditions: Conditions) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value that each stock can take."""
        return {stock.name: (stock.low, stock.high) for stock in self.stocks(conditions)}

    def inexactness(self, conditions: Conditions) -> str | None:
        """Why its LP rows, without binaries, are only an approximation of its step, if they are."""
        return None


class Device(Part):
    """A part of the house that has an action, and takes or gives electric power."""

    def action(self) -> Action:
        """Its name and its full power."""
        raise NotImplementedError(f"{type(self).__name__} needs a method action")

    @staticmethod
    def step(xp: Backend, params: Any, now: Now, state: State, action: Value) -> Value:
        """Play one step, and return the power that it takes in kW.

        It has no `self`, since one call may serve many houses: every number comes from `params` or `now`. It
        replaces its stocks in `state`, and may add to `shortage`, `discomfort` or its `extra_costs` there.
        The bill is the grid's alone. It changes no array in place.

        Args:
            xp: Has `maximum`, `minimum`, `clip`, `relu` and `where`, for floats, NumPy or JAX.
            params: What `params` returned.
            now: This step's value of everything that `series` returned.
            state: The stocks, and this step's `load_kw`, `hot_water_kwh` and `pv_kw`.
            action: From -1 to 1.
        """
        raise NotImplementedError("a device needs a static method step")

    def need(self, conditions: Conditions, t: int, stocks: State) -> Need | None:
        """None for a device that is not waiting to be filled."""
        return None

    def absent(self) -> Self:
        """A stand-in with no effect, for the houses of a district that lack this device.

        By default, it is this one with every power and every energy set to zero.
        """
        names = [field.name for field in dataclasses.fields(self)]  # type: ignore[arg-type]
        sizes = [name for name in names if name.endswith(("_kw", "_kwh")) and "_per_" not in name]
        return dataclasses.replace(self, **dict.fromkeys(sizes, 0.0))  # type: ignore[type-var]
