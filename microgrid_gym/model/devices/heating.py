"""The room heater, and the walls and the air that it warms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from microgrid_gym.model.conditions import Conditions, Envelope
from microgrid_gym.model.devices.base import Action, Arithmetic, Device, DeviceStep, State, Stock, Value
from microgrid_gym.model.devices.block import TIE_POWER_EUR_PER_KW, Block
from microgrid_gym.support.arrays import Array

_JOULES_PER_KWH = 3.6e6
_START_SPREAD_K = 1.0
_MARGIN_K = 5.0
_CEILING_MARGIN_K = 1.5


@dataclass(frozen=True)
class Heater(Device):
    power_kw: float = 6.0  # electric
    cop: float = 1.0
    wall_share: float = 0.35

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        def temperature(name: str, start_c: float, capacity_j_per_k: float, spread_k: float) -> Stock:
            # Without a heater, the temperatures are nobody's concern.
            kwh_per_k = capacity_j_per_k / _JOULES_PER_KWH if self.power_kw else 0.0
            random_start = start_c - _START_SPREAD_K, start_c + _START_SPREAD_K
            return Stock(name, start_c, -np.inf, np.inf, random_start, kwh_per_k, spread_k)

        envelope = conditions.envelope
        return (
            temperature("wall_c", envelope.start_wall_c, envelope.c_m_j_per_k, 0.1),
            temperature("indoor_c", envelope.start_indoor_c, envelope.c_i_j_per_k, 0.3),
        )

    def action(self) -> Action:
        return Action("heater", self.power_kw)

    def bind_step(self, conditions: Conditions, arithmetic: Arithmetic) -> DeviceStep:
        maximum, _, _, limit, factor, series = arithmetic
        zero, full_power_kw = limit(0), factor(self.power_kw)
        matrix, drift_k = thermal_map(conditions, self)
        wall_wall, wall_air, wall_heat, air_wall, air_air, air_heat = map(factor, matrix.flat)
        wall_drift_k, air_drift_k = map(series, drift_k.T)
        threshold_c = series(conditions.threshold_c)
        ceiling_c = None if conditions.ceiling_c is None else series(conditions.ceiling_c)
        discomfort_eur_per_k = factor(conditions.step_h * conditions.penalties.discomfort_eur_per_k_h)

        def step(t: Any, state: State, action: Value) -> Value:
            wall_c, air_c = state["wall_c"], state["indoor_c"]
            state["heater_kw"] = power_kw = full_power_kw * maximum(action, zero)
            state["discomfort"] = discomfort_eur_per_k * maximum(threshold_c[t] - air_c, zero)
            if ceiling_c is not None:
                state["discomfort"] += discomfort_eur_per_k * maximum(air_c - ceiling_c[t], zero)
            # Summed in place, a batch makes half as many new arrays.
            next_wall_c, next_air_c = wall_wall * wall_c, air_wall * wall_c
            next_wall_c += wall_air * air_c
            next_air_c += air_air * air_c
            next_wall_c += wall_heat * power_kw
            next_air_c += air_heat * power_kw
            next_wall_c += wall_drift_k[t]
            next_air_c += air_drift_k[t]
            state["wall_c"], state["indoor_c"] = next_wall_c, next_air_c
            return power_kw

        return step

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        power, cold = lp.control("heater", self.power_kw), lp.helper("cold")
        wall, air = lp.stock("wall_c"), lp.stock("indoor_c")
        matrix, drift_k = thermal_map(conditions, self)
        next_wall, next_air = matrix @ np.array([wall, air, power]) + drift_k[t, :, None] * lp.one
        lp.connect(power)
        lp.require(cold + air - conditions.threshold_c[t] * lp.one)
        lp.pay(conditions.step_h * conditions.penalties.discomfort_eur_per_k_h * cold)
        if conditions.ceiling_c is not None:
            hot = lp.helper("hot")
            lp.require(hot - air + conditions.ceiling_c[t] * lp.one)
            lp.pay(conditions.step_h * conditions.penalties.discomfort_eur_per_k_h * hot)
        lp.avoid(TIE_POWER_EUR_PER_KW * power)
        lp.leave("wall_c", next_wall)
        lp.leave("indoor_c", next_air)

    def ceilings_c(self, conditions: Conditions, ceiling_c: float) -> Array:
        """`ceiling_c` for each step, or more where the weather or a plain thermostat would pass it anyway."""
        (matrix, drift_k), thresholds_c = thermal_map(conditions, self), conditions.threshold_c
        kelvin_per_kw = matrix[1, 2]
        temperatures_c, air_c = np.array([each.start for each in self.stocks(conditions)]), []
        for drift, threshold_c in zip(drift_k, thresholds_c, strict=True):  # heating just enough
            air_c.append(temperatures_c[1])
            temperatures_c = matrix[:, :2] @ temperatures_c + drift
            power_kw = min(max(threshold_c - temperatures_c[1], 0) / kelvin_per_kw, self.power_kw)
            temperatures_c += matrix[:, 2] * power_kw
        overshoot_c = thresholds_c.max() + kelvin_per_kw * self.power_kw  # of one step at full power
        return (np.maximum(air_c, overshoot_c) + _CEILING_MARGIN_K).clip(ceiling_c).round(6)

    def reach(self, conditions: Conditions) -> dict[str, tuple[float, float]]:
        """The extremes of never heating and of always heating, with a margin."""
        stocks, (matrix, drift_k) = self.stocks(conditions), thermal_map(conditions, self)
        starts = [each.random_start if conditions.random_start else (each.start,) * 2 for each in stocks]
        coldest_c, warmest_c = np.array(starts).T
        path = []
        for drift in drift_k:
            coldest_c = matrix[:, :2] @ coldest_c + drift
            warmest_c = matrix[:, :2] @ warmest_c + drift + matrix[:, 2] * self.power_kw
            path += [coldest_c, warmest_c]
        lowest_c, highest_c = np.min(path, axis=0) - _MARGIN_K, np.max(path, axis=0) + _MARGIN_K
        return {each.name: (lowest_c[i], highest_c[i]) for i, each in enumerate(stocks)}


@lru_cache(4)  # an LP asks for it at every step
def thermal_map(conditions: Conditions, heater: Heater) -> tuple[Array, Array]:
    """(A, drift), such that the next (wall, indoor) is A @ (wall, indoor, heater kW) + drift[t]."""
    matrix, weather = thermal_step(conditions.envelope, heater, conditions.step_h), conditions.weather
    inputs = np.column_stack([weather.outdoor_c, weather.window_gain_kw, weather.wall_gain_kw])
    return matrix[:, :3], inputs @ matrix[:, 3:].T


def thermal_step(envelope: Envelope, heater: Heater, step_h: float) -> Array:
    """The exact map of one step, with the inputs held constant.

    Returns the 2 × 6 matrix that takes (wall °C, indoor °C, heater kW, outdoor °C, window gain kW,
    wall gain kW) to the next (wall °C, indoor °C).
    """
    from scipy.linalg import expm

    e = envelope
    inner = 1 / (e.r_i_k_per_w + e.r_s_k_per_w)  # conductances, W/K
    outer = 1 / (e.r_m_k_per_w + e.r_e_k_per_w)
    leak = 1 / e.r_v_k_per_w + 1 / e.r_f_k_per_w
    to_wall_w = 1e3 * heater.cop * heater.wall_share
    to_air_w = 1e3 * heater.cop - to_wall_w
    windows_to_wall_w, sun_to_wall_w = 1e3 * e.r_i_k_per_w * inner, 1e3 * e.r_e_k_per_w * outer
    rates = np.zeros((6, 6))
    rates[0] = -inner - outer, inner, to_wall_w, outer, windows_to_wall_w, sun_to_wall_w
    rates[1] = inner, -inner - leak, to_air_w, leak, 1e3 * e.r_s_k_per_w * inner, 0
    rates[0] /= e.c_m_j_per_k
    rates[1] /= e.c_i_j_per_k
    return expm(rates * step_h * 3600)[:2]
