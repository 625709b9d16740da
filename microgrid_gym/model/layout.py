"""Which stocks, actions, costs and observation fields a house has, by name and in order."""

from typing import Any, Protocol

import numpy as np

from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices import Device, Grid
from microgrid_gym.model.devices.base import Field, State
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
    def devices(self) -> tuple[Device, ...]: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def peaks(self) -> tuple[Peak, ...]: ...

    @property
    def conditions(self) -> Conditions: ...


class Layout:
    """The one place that knows a house's orders. Get it as `problem.layout`.

    Attributes:
        stock_names: The stocks, as `info` and the observation name them.
        action_names: The device behind each value of an action.
        field_names: The values of an observation.
        costs: The keys of `info` that add up to minus the reward.
        info_keys: Every key of a step's `info`.
    """

    def __init__(self, problem: Plant) -> None:
        devices, grid, conditions = problem.devices, problem.grid, problem.conditions
        self.stocks = tuple(stock for device in devices for stock in device.stocks(conditions))
        self.stocks += tuple(peak.stock for peak in problem.peaks)
        self.actions = tuple(device.action() for device in devices)
        self.fields = (*PAPER_FIELDS, *(field for device in devices for field in device.fields))
        if problem.peaks:
            self.fields += (*(field for peak in problem.peaks for field in peak.fields), MONTH_FIELD)
        self.stock_names = tuple(stock.name for stock in self.stocks)
        self.action_names = tuple(action.name for action in self.actions)
        self.field_names = tuple(field.name for field in self.fields)
        self.power_keys = tuple(f"{name}_kw" for name in self.action_names)
        self.costs = (*PAPER_COSTS, *(name for device in devices for name in device.extra_costs()))
        self.info_keys = (
            *self.costs,
            *self.power_keys,
            *grid.info_keys,
            *MEASURED,
            *self.stock_names,
        )

        self.offset = np.array([field.offset for field in self.fields], float)
        self.scale = np.array([field.scale for field in self.fields], float)
        self.stock_columns = [self.column(name) for name in self.stock_names]
        self.stock_fields = [  # each stock's column, name, offset and scale
            (i, self.field_names[i], float(self.offset[i]), float(self.scale[i])) for i in self.stock_columns
        ]
        self.measured_columns = np.array([self.column(field) for field in MEASURED.values()])
        self.stock_low = np.array([stock.low for stock in self.stocks], float)
        self.stock_high = np.array([stock.high for stock in self.stocks], float)
        self.most_taken_kw = sum(action.power_kw for action in self.actions)
        self.most_given_kw = sum(action.power_kw for action in self.actions if action.reversible)
        self._full_power_kw = np.array([action.power_kw or np.inf for action in self.actions])

    def column(self, field: str) -> int:
        """Where a field stands in the observation."""
        return self.field_names.index(field)

    def scaled(self, field: str, values: Any) -> Any:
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

    def idle_state(self, stocks: Any, zero: Any = 0.0) -> State:
        """The state before the first step: these stocks, and nothing flowing."""
        return dict.fromkeys(self.info_keys, zero) | dict(zip(self.stock_names, stocks, strict=True))
