"""The building: the temperatures of the walls and the air, and the discomfort that the second causes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import Now, Part, State, Stock
from microgrid_gym.model.devices.block import Block
from microgrid_gym.model.devices.heater import Heater, thermal_map
from microgrid_gym.model.thermal import Response
from microgrid_gym.support.arrays import Array

NO_CEILING_C = 1e6
_JOULES_PER_KWH = 3.6e6
_START_SPREAD_K = 1.0
_MARGIN_K = 5.0
_CEILING_MARGIN_K = 1.5


@dataclass(frozen=True, slots=True)
class BuildingParams:
    """`wall_air` is the share of the air's temperature in the walls' next one, and so on."""

    wall_wall: Value
    wall_air: Value
    air_wall: Value
    air_air: Value
    discomfort_eur_per_k: Value  # for one step


def step_building(xp: Backend, building: BuildingParams, now: Now, state: State) -> None:
    """Charge the discomfort at the start of the step, and move the temperatures as if nothing heated."""
    wall_c = state["wall_c"]
    air_c = state["indoor_c"]
    outside_comfort_k = xp.relu(now["threshold_c"] - air_c)
    if "ceiling_c" in now:
        outside_comfort_k = outside_comfort_k + xp.relu(air_c - now["ceiling_c"])
    state["discomfort"] = building.discomfort_eur_per_k * outside_comfort_k
    state["wall_c"] = building.wall_wall * wall_c + building.wall_air * air_c + now["wall_drift_k"]
    state["indoor_c"] = building.air_wall * wall_c + building.air_air * air_c + now["air_drift_k"]


@dataclass(frozen=True)
class Building(Part):
    """It has no action. Its own numbers are `conditions.envelope`."""

    heater: Heater  # its power decides how warm the house can get

    neutral_series: ClassVar[Mapping[str, float]] = {"ceiling_c": NO_CEILING_C}

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        envelope = conditions.envelope
        return (
            self._temperature("wall_c", envelope.start_wall_c, envelope.c_m_j_per_k, spread_k=0.1),
            self._temperature("indoor_c", envelope.start_indoor_c, envelope.c_i_j_per_k, spread_k=0.3),
        )

    def _temperature(self, name: str, start_c: float, capacity_j_per_k: float, spread_k: float) -> Stock:
        is_heated = self.heater.power_kw > 0  # without a heater, the temperatures have no final cost
        return Stock(
            name=name,
            start=start_c,
            low=-np.inf,
            high=np.inf,
            random_start=(start_c - _START_SPREAD_K, start_c + _START_SPREAD_K),
            kwh_per_unit=is_heated * (capacity_j_per_k / _JOULES_PER_KWH),
            spread=spread_k,
        )

    def params(self, conditions: Conditions) -> BuildingParams:
        thermal = conditions.thermal
        return BuildingParams(
            wall_wall=thermal.per_wall_c.wall,
            wall_air=thermal.per_air_c.wall,
            air_wall=thermal.per_wall_c.air,
            air_air=thermal.per_air_c.air,
            discomfort_eur_per_k=conditions.step_h * conditions.penalties.discomfort_eur_per_k_h,
        )

    def series(self, conditions: Conditions) -> dict[str, Array]:
        drift_k = _drift_k(conditions)
        series = {
            "wall_drift_k": drift_k.wall,
            "air_drift_k": drift_k.air,
            "threshold_c": conditions.threshold_c,
        }
        if conditions.ceiling_c is not None:
            series["ceiling_c"] = conditions.ceiling_c
        return series

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        wall_c = lp.stock("wall_c")
        air_c = lp.stock("indoor_c")
        discomfort_eur_per_k = conditions.step_h * conditions.penalties.discomfort_eur_per_k_h
        cold_k = lp.helper("cold")
        lp.require(cold_k + air_c - conditions.threshold_c[t] * lp.one)
        lp.pay(discomfort_eur_per_k * cold_k)
        if conditions.ceiling_c is not None:
            hot_k = lp.helper("hot")
            lp.require(hot_k - air_c + conditions.ceiling_c[t] * lp.one)
            lp.pay(discomfort_eur_per_k * hot_k)
        matrix, drift_k = thermal_map(conditions, self.heater)
        next_wall_c, next_air_c = matrix[:, :2] @ np.array([wall_c, air_c]) + drift_k[t, :, None] * lp.one
        lp.leave("wall_c", next_wall_c)
        lp.leave("indoor_c", next_air_c)

    def ceilings_c(self, conditions: Conditions, ceiling_c: float) -> Array:
        """`ceiling_c` for each step, or more where the weather or a plain thermostat would pass it anyway."""
        matrix, drifts_k = thermal_map(conditions, self.heater)
        air_k_per_kw = matrix[1, 2]
        temperatures_c = np.array([stock.start for stock in self.stocks(conditions)])
        air_c = []
        for drift_k, threshold_c in zip(drifts_k, conditions.threshold_c, strict=True):
            air_c.append(temperatures_c[1])
            temperatures_c = matrix[:, :2] @ temperatures_c + drift_k
            just_enough_kw = max(threshold_c - temperatures_c[1], 0) / air_k_per_kw
            temperatures_c += matrix[:, 2] * min(just_enough_kw, self.heater.power_kw)
        overshoot_c = conditions.threshold_c.max() + air_k_per_kw * self.heater.power_kw  # of one full step
        return (np.maximum(air_c, overshoot_c) + _CEILING_MARGIN_K).clip(ceiling_c).round(6)

    def reach(self, conditions: Conditions) -> dict[str, tuple[float, float]]:
        """The extremes of never heating and of always heating, with a margin."""
        stocks = self.stocks(conditions)
        matrix, drifts_k = thermal_map(conditions, self.heater)
        # Each array is (wall and air, coldest and warmest).
        temperatures_c = np.array([(stock.start, stock.start) for stock in stocks])
        if conditions.random_start:
            temperatures_c = np.array([stock.random_start for stock in stocks])
        heating_k = np.outer(matrix[:, 2], [0.0, self.heater.power_kw])
        path_c = []
        for added_k in drifts_k[:, :, None] + heating_k:
            temperatures_c = matrix[:, :2] @ temperatures_c + added_k
            path_c.append(temperatures_c)
        lowest_c = np.min(path_c, axis=(0, 2)) - _MARGIN_K
        highest_c = np.max(path_c, axis=(0, 2)) + _MARGIN_K
        return {stock.name: (lowest_c[row], highest_c[row]) for row, stock in enumerate(stocks)}


def _drift_k(conditions: Conditions) -> Response:
    """What the weather adds to each temperature, with a value a step."""
    thermal = conditions.thermal
    weather = conditions.weather
    responses = zip(thermal.per_outdoor_c, thermal.per_window_kw, thermal.per_facade_kw, strict=True)
    wall_k, air_k = (
        outdoor * weather.outdoor_c + window * weather.window_gain_kw + facade * weather.wall_gain_kw
        for outdoor, window, facade in responses
    )
    return Response(wall_k, air_k)
