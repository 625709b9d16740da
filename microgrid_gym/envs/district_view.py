"""What a house in a district sees: its own fields, what tells the kinds apart, and the district's means."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.observation import known_in_advance, observation_space
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

FLOW_SCALE_KW = 2.0
# The name and the scale of each trait of a kind. A car's two come last, and only if some house has one.
_TRAITS = {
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


def _traits(kind: Problem, place: float) -> list[float]:
    chain, hours = kind.demand, kind.hours[: kind.steps_per_day]
    by_regime_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[hours]
    mean_load_kw = round(float((chain.regime_shares(hours)[1:] * by_regime_kw).sum(axis=1).mean()), 6)
    battery, tank = kind.battery, kind.tank
    values = [place, mean_load_kw, kind.weather.pv_kw.max(), battery.capacity_kwh, battery.power_kw]
    values += [tank.capacity_kwh, tank.power_kw, kind.heater.power_kw]
    return values + ([kind.ev.capacity_kwh, kind.ev.power_kw] if kind.ev else [])


class View:
    """The order, the scaling and the bounds of a house's observation.

    Attributes:
        names: Of the fields. Each value is (physical value − `offset`) / `scale`.
        known: (steps + 1, kinds, fields), with all that is known in advance filled in.
        changing: The columns of the house's stocks, and then of its load, draw and PV output.
        means: Those of the district's means of the same.
    """

    def __init__(self, district: District) -> None:
        layout, kinds = district.layout, district.padded
        traits = np.array([_traits(kind, i / len(kinds)) for i, kind in enumerate(kinds)])
        trait_names, trait_scales = zip(*list(_TRAITS.items())[: traits.shape[1]], strict=True)
        self.changing = np.array([*layout.stock_columns, *layout.measured_columns])
        self.keys = (*layout.stock_names, *MEASURED)  # of `info`, for the same
        own = len(layout.fields)
        self.flow = own + len(trait_names)
        self.means = slice(self.flow + 1, None)
        mean_names = (f"district_{layout.field_names[i]}" for i in self.changing)
        self.names = (*layout.field_names, *trait_names, "district_grid_kw", *mean_names)
        self.offset = np.concatenate(
            [layout.offset, np.zeros(len(trait_names) + 1), layout.offset[self.changing]]
        )
        self.scale = np.concatenate(
            [layout.scale, trait_scales, [FLOW_SCALE_KW], layout.scale[self.changing]]
        )

        self.known = np.zeros((district.steps + 1, len(kinds), len(self.names)), np.float32)
        spaces = []
        for i, kind in enumerate(district.kinds):
            table = known_in_advance(kind)
            self.known[:, i, : table.shape[1]] = table
            spaces.append(observation_space(kinds[i], self.known[:, i, :own]))
        self.known[:, :, own : self.flow] = traits / trait_scales

        low, high = (
            np.min([each.low for each in spaces], axis=0),
            np.max([each.high for each in spaces], axis=0),
        )
        self.highest = high[self.changing]
        most_kw = layout.fields[layout.column("last_load_kw")].highest
        self.most_flow = (most_kw + max(each.layout.most_taken_kw for each in kinds)) / FLOW_SCALE_KW
        low = np.concatenate([low, np.zeros(len(trait_names)), [-self.most_flow], low[self.changing]])
        most_traits = self.known[0, :, own : self.flow].max(axis=0).clip(1)
        high = np.concatenate([high, most_traits, [self.most_flow], self.highest])
        # The means are taken in single precision, which can carry them a hair past their parts.
        margin = np.zeros(len(low))
        margin[self.means] = 1e-3
        self.space = Box(
            (low - margin).astype(np.float32), (high + margin).astype(np.float32), dtype=np.float32
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "View":
        return self  # it never changes

    def physical(self, observations: Array, field: str) -> Array:
        """One field of observations whose last axis is a house's, in its unit."""
        column = self.names.index(field)
        return observations[..., column].astype(float) * self.scale[column] + self.offset[column]

    def flat_spaces(self, district: District) -> tuple[Box, Box]:
        """For one controller of all the houses: its observation and its action."""
        low, high = (np.tile(each, district.houses) for each in (self.space.low, self.space.high))
        size = district.houses * len(district.layout.actions)
        return Box(low, high, dtype=np.float32), Box(-1, 1, (size,), dtype=np.float32)
