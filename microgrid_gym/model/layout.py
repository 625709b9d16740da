"""Which stocks, actions, costs and observation fields a house has, by name and in order."""

import inspect
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from microgrid_gym.model.backends import Column, Columns, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices import Device, Grid
from microgrid_gym.model.devices.base import DeviceStep, Field, Part, State
from microgrid_gym.model.devices.peak import MONTH_FIELD, Peak
from microgrid_gym.support.arrays import Array

BATTERY = 0  # its place in every action
PAPER_COSTS = ("bill", "discomfort", "shortage", "final")
PAPER_FIELDS = (
    Field("time_h", 0, 24, 0, 24),
    Field("battery_kwh", 0, 4, 0, 4),
    Field("tank_kwh", 0, 8, 0, 8),
    Field("wall_c", 19, 4, -1, 39),
    Field("indoor_c", 19, 4, -1, 39),
    Field("last_load_kw", 0, 2, 0, 40),
    Field("last_pv_kw", 0, 2, 0, 40),
    Field("last_hot_water_kwh", 0, 2, 0, 40),
    Field("price_eur_per_kwh", 0, 0.25, 0, 1),
    Field("threshold_c", 19, 4, -1, 39),
    Field("outdoor_c", 10, 16, -38, 58),
    Field("pv_forecast_kw", 0, 2, 0, 40),
)
OBSERVATION_FIELDS = tuple(field.name for field in PAPER_FIELDS)
"""The names of the twelve values that every observation starts with. Each ends in its unit."""
# What chance decides, by its key in `info`, and the field that shows it.
MEASURED = {"load_kw": "last_load_kw", "hot_water_kwh": "last_hot_water_kwh", "pv_kw": "last_pv_kw"}


class Plant(Protocol):
    """What a layout needs of a problem."""

    @property
    def parts(self) -> tuple[Part, ...]: ...

    @property
    def devices(self) -> tuple[Device, ...]: ...

    @property
    def own_devices(self) -> tuple[Device, ...]: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def peaks(self) -> tuple[Peak, ...]: ...

    @property
    def conditions(self) -> Conditions: ...


class DistrictColumns(NamedTuple):
    """Where a house of a district sees its neighbours."""

    changing_fields: Columns  # its own, and then the district's
    most_flow_kw: float  # the bound on the mean flow that it is shown


class Layout:
    """The one place that knows a house's orders. Get it as `problem.layout`.

    It holds the structure that houses must share to be stepped together, where `Params` holds the numbers.

    Args:
        problem: The house.
        *others: Any houses with the same devices that are stepped with it. The layout has their costs too.

    Attributes:
        stock_names: The stocks, as `info` and the observation name them.
        action_names: The device behind each value of an action.
        field_names: The values of an observation.
        costs: The keys of `info` that add up to minus the reward.
        info_keys: Every key of a step's `info`.
    """

    def __init__(self, problem: Plant, *others: Plant) -> None:
        houses = (problem, *others)
        self.stocks = tuple(stock for part in problem.parts for stock in part.stocks(problem.conditions))
        self.stocks += tuple(peak.stock for peak in problem.peaks)
        self.stock_names = tuple(stock.name for stock in self.stocks)
        self.stock_low = np.array([stock.low for stock in self.stocks], float)
        self.stock_high = np.array([stock.high for stock in self.stocks], float)

        self.actions = tuple(device.action() for device in problem.devices)
        self.action_names = tuple(action.name for action in self.actions)
        self.power_keys = tuple(f"{name}_kw" for name in self.action_names)
        self.most_taken_kw = sum(action.power_kw for action in self.actions)
        self.most_given_kw = sum(action.power_kw for action in self.actions if action.reversible)
        self._full_power_kw = np.array([action.power_kw or np.inf for action in self.actions])
        self.device_steps = tuple(_step_of(device) for device in problem.devices)
        self.has_own_devices = bool(problem.own_devices)
        self.device_calls = tuple(zip(count(), self.power_keys, self.device_steps))
        self.givers = tuple(  # the places of the devices that can give power back
            place
            for place in range(len(self.actions))
            if any(house.devices[place].action().reversible for house in houses)
        )

        self.extra_costs = _distinct(
            name
            for place in range(len(self.actions))
            for house in houses
            for name in house.devices[place].extra_costs()
        )
        self.costs = (*PAPER_COSTS, *self.extra_costs)
        grid_keys = _distinct(key for house in houses for key in house.grid.info_keys)
        self.info_keys = (*self.costs, *self.power_keys, *grid_keys, *MEASURED, *self.stock_names)

        self.fields = (*PAPER_FIELDS, *(field for part in problem.parts for field in part.fields))
        if problem.peaks:
            self.fields += (*(field for peak in problem.peaks for field in peak.fields), MONTH_FIELD)
        self.field_names = tuple(field.name for field in self.fields)
        self.offset = np.array([field.offset for field in self.fields], float)
        self.scale = np.array([field.scale for field in self.fields], float)
        self._check_names(problem)

        self.stock_columns = [self.column(name) for name in self.stock_names]
        self.measured_columns = np.array([self.column(field) for field in MEASURED.values()])
        stock_fields = [self._shown(name, key=name) for name in self.stock_names]
        measured_fields = [self._shown(field, key, is_capped=True) for key, field in MEASURED.items()]
        self.stock_fields = Columns(stock_fields)
        self.changing_fields = Columns(stock_fields + measured_fields)
        self.highest_measured = np.array([[field.highest] for field in measured_fields])
        self.measured_scales = np.array([[field.scale] for field in measured_fields])
        self.district: DistrictColumns | None = None

    def _shown(self, name: str, key: str, is_capped: bool = False) -> Column:
        place = self.column(name)
        field = self.fields[place]
        highest = field.highest if is_capped else np.inf
        return Column(place, key, float(field.offset), float(field.scale), float(highest))

    def _check_names(self, problem: Plant) -> None:
        own_costs = [name for device in problem.devices for name in device.extra_costs()]
        for names in (self.info_keys, self.field_names, own_costs):
            for name, uses in Counter(names).items():
                if uses > 1:
                    raise ValueError(f"two parts of this house use the name {name!r}: rename one")
        for name in self.stock_names:
            if name not in self.field_names:
                raise ValueError(f"the stock {name!r} needs a Field of that name in its device's `fields`")

    def column(self, field: str) -> int:
        """Where a field stands in the observation."""
        return self.field_names.index(field)

    def scaled(self, field: str, values: Value) -> Value:
        """Physical values as the observation shows them."""
        column = self.column(field)
        return (values - self.offset[column]) / self.scale[column]

    def physical(self, observations: Array, field: str) -> Array:
        """One field of an observation or a batch, in its physical unit."""
        column = self.column(field)
        return observations[..., column].astype(float) * self.scale[column] + self.offset[column]

    def to_action(self, powers_kw: Array) -> Array:
        """The action that asks for these powers, which are on the last axis."""
        action = (powers_kw / self._full_power_kw).astype(np.float32)
        return np.minimum(np.maximum(action, -1), 1)  # quicker than clip

    def idle_state(self, stocks: Sequence[Value] | Array, zero: Value = 0.0) -> State:
        """The state before the first step: these stocks, and nothing flowing."""
        return dict.fromkeys(self.info_keys, zero) | dict(zip(self.stock_names, stocks, strict=True))


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _step_of(device: Device) -> DeviceStep:
    name = type(device).__name__
    if hasattr(device, "bind_step"):
        raise TypeError(f"{name}.bind_step is never called: write `params` and `step`, as in docs/design.md")
    if not isinstance(inspect.getattr_static(device, "step"), staticmethod):
        raise TypeError(
            f"{name}.step must be a staticmethod: one call serves many houses, so it takes their numbers "
            "from `params`, and not from `self`"
        )
    return device.step
