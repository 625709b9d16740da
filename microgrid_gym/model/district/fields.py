"""What a house in a district sees: its own fields, what tells the kinds apart, and the district's means."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from microgrid_gym.model.backends import Column, Columns
from microgrid_gym.model.layout import DistrictColumns, Layout
from microgrid_gym.model.observation import Bounds, known_in_advance, observation_bounds, widest
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

_FLOW_SCALE_KW = 2.0
_MEANS_MARGIN = 1e-3  # a mean in single precision can lie a hair past its parts
_TRAIT_SCALES = {
    "kind": 1.0,
    "mean_load_kw": 1.0,
    "pv_peak_kw": 4.0,
    "battery_capacity_kwh": 4.0,
    "battery_power_kw": 2.0,
    "tank_capacity_kwh": 8.0,
    "tank_power_kw": 2.0,
    "heater_power_kw": 8.0,
    "ev_capacity_kwh": 64.0,
    "ev_power_kw": 8.0,
}


def _traits(kind: Problem, place: float) -> dict[str, float]:
    """The numbers that tell one kind of house from another. `place` is its number, scaled to below 1."""
    chain = kind.demand
    hours = kind.hours[: kind.steps_per_day]
    by_regime_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[hours]
    mean_load_kw = (chain.regime_shares(hours)[1:] * by_regime_kw).sum(axis=1).mean()
    traits = {
        "kind": place,
        "mean_load_kw": round(float(mean_load_kw), 6),
        "pv_peak_kw": kind.weather.pv_kw.max(),
        "battery_capacity_kwh": kind.battery.capacity_kwh,
        "battery_power_kw": kind.battery.power_kw,
        "tank_capacity_kwh": kind.tank.capacity_kwh,
        "tank_power_kw": kind.tank.power_kw,
        "heater_power_kw": kind.heater.power_kw,
    }
    if kind.ev:
        traits |= {"ev_capacity_kwh": kind.ev.capacity_kwh, "ev_power_kw": kind.ev.power_kw}
    return traits


class DistrictFields:
    """The order, the scaling and the bounds of a house's observation. Get it as `district.fields`.

    Args:
        layout: That of the houses' own fields.
        kinds: Each kind of house.
        padded: The same, with a stand-in for each device that only other kinds have.

    Attributes:
        names: Of the fields. Each value is (physical value − `offset`) / `scale`.
        known: (kinds, steps + 1, fields), with all that is known in advance filled in.
        traits: The names of the fields that tell the kinds apart.
    """

    def __init__(self, layout: Layout, kinds: Sequence[Problem], padded: Sequence[Problem]) -> None:
        traits = [_traits(kind, number / len(kinds)) for number, kind in enumerate(padded)]
        trait_scales = [_TRAIT_SCALES[name] for name in traits[0]]
        scaled_traits = (np.array([list(own.values()) for own in traits]) / trait_scales).astype(np.float32)
        self.traits = tuple(traits[0])
        averaged = [*layout.stock_columns, *layout.measured_columns.tolist()]
        mean_names = [f"district_{layout.field_names[column]}" for column in averaged]
        self.names = (*layout.field_names, *self.traits, "district_grid_kw", *mean_names)
        self.offset = np.hstack([layout.offset, np.zeros(len(trait_scales)), 0, layout.offset[averaged]])
        self.scale = np.hstack([layout.scale, trait_scales, _FLOW_SCALE_KW, layout.scale[averaged]])

        most_load_kw = layout.fields[layout.column("last_load_kw")].highest
        most_flow = (most_load_kw + max(kind.layout.most_taken_kw for kind in padded)) / _FLOW_SCALE_KW
        flow_column = self.names.index("district_grid_kw")
        own_fields = layout.changing_fields.all
        flow_field = Column(flow_column, "district_grid_kw", offset=0.0, scale=_FLOW_SCALE_KW)
        mean_fields = [
            Column(place, f"district_{own.key}", own.offset, own.scale)
            for place, own in enumerate(own_fields, start=flow_column + 1)
        ]
        self.columns = DistrictColumns(
            changing_fields=Columns([*own_fields, flow_field, *mean_fields]),
            most_flow_kw=most_flow * _FLOW_SCALE_KW,
        )

        own_known = [known_in_advance(kind, layout) for kind in kinds]
        self.known = np.zeros((len(kinds), kinds[0].steps + 1, len(self.names)), np.float32)
        self.known[:, :, : len(layout.fields)] = own_known
        self.known[:, :, len(layout.fields) : flow_column] = scaled_traits[:, None]

        own = widest([observation_bounds(*pair) for pair in zip(padded, own_known, strict=True)])
        lowest_means = own.low[averaged].astype(float) - _MEANS_MARGIN
        highest_means = own.high[averaged].astype(float) + _MEANS_MARGIN
        low = np.hstack([own.low, np.zeros(len(trait_scales)), -most_flow, lowest_means])
        high = np.hstack([own.high, scaled_traits.max(axis=0).clip(1), most_flow, highest_means])
        self.bounds = Bounds(low.astype(np.float32), high.astype(np.float32))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def physical(self, observations: Array, field: str) -> Array:
        """One field of observations whose last axis is a house's, in its unit."""
        column = self.names.index(field)
        return observations[..., column].astype(float) * self.scale[column] + self.offset[column]
