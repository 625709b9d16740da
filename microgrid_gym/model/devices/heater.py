"""The room heater. The temperatures that it raises belong to the building."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import Action, Device, Now, State
from microgrid_gym.model.devices.block import TIE_POWER_EUR_PER_KW, Block
from microgrid_gym.model.thermal import step_matrix
from microgrid_gym.support.arrays import Array


@dataclass(frozen=True, slots=True)
class HeaterParams:
    power_kw: Value
    wall_k_per_kw: Value  # what one step at 1 kW adds to the walls' temperature
    air_k_per_kw: Value


@dataclass(frozen=True)
class Heater(Device):
    """The heat balance is linear, so the heater adds its part after the building has made its step."""

    power_kw: float = 6.0  # electric
    cop: float = 1.0
    wall_share: float = 0.35

    def action(self) -> Action:
        return Action("heater", self.power_kw)

    def params(self, conditions: Conditions) -> HeaterParams:
        wall_kw = self.cop * self.wall_share
        warming = conditions.thermal.heated_by(wall_kw=wall_kw, air_kw=self.cop - wall_kw)
        return HeaterParams(power_kw=self.power_kw, wall_k_per_kw=warming.wall, air_k_per_kw=warming.air)

    @staticmethod
    def step(xp: Backend, heater: HeaterParams, now: Now, state: State, action: Value) -> Value:
        power_kw = heater.power_kw * xp.relu(action)
        state["wall_c"] = state["wall_c"] + heater.wall_k_per_kw * power_kw
        state["indoor_c"] = state["indoor_c"] + heater.air_k_per_kw * power_kw
        return power_kw

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        matrix, _ = thermal_map(conditions, self)
        wall_k_per_kw, air_k_per_kw = matrix[:, 2]
        power_kw = lp.control("heater", self.power_kw)
        lp.connect(power_kw)
        lp.avoid(TIE_POWER_EUR_PER_KW * power_kw)
        lp.leave("wall_c", lp.next_stocks["wall_c"] + wall_k_per_kw * power_kw)
        lp.leave("indoor_c", lp.next_stocks["indoor_c"] + air_k_per_kw * power_kw)


@lru_cache(4)  # an LP asks for it at every step
def thermal_map(conditions: Conditions, heater: Heater) -> tuple[Array, Array]:
    """(A, drift), such that the next (wall, indoor) is A @ (wall, indoor, heater kW) + drift[t]."""
    matrix = step_matrix(conditions.envelope, heater.cop, heater.wall_share, conditions.step_h)
    weather = conditions.weather
    inputs = np.column_stack([weather.outdoor_c, weather.window_gain_kw, weather.wall_gain_kw])
    return matrix[:, :3], inputs @ matrix[:, 3:].T
