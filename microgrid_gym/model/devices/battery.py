"""The battery."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import Action, Device, Now, State, Stock, added_later
from microgrid_gym.model.devices.block import TIE_POWER_EUR_PER_KW, Block
from microgrid_gym.support.arrays import Array


@dataclass(frozen=True, slots=True)
class BatteryParams:
    power_kw: Value
    empty_kwh: Value
    full_kwh: Value
    charge_kwh_per_kw: Value  # what one step at 1 kW adds to the level
    discharge_kwh_per_kw: Value  # and what it takes
    charge_kw_per_kwh: Value  # one over each of those, as a product is quicker than a quotient
    discharge_kw_per_kwh: Value


@dataclass(frozen=True)
class Battery(Device):
    """The defaults are the paper's (sources: docs/model.md)."""

    capacity_kwh: float = 3.0
    minimum_kwh: float = 0.5
    start_kwh: float = 0.5
    power_kw: float = 0.6
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    wear_eur_per_kwh: float | None = added_later(None)  # for each kWh that it delivers

    neutral_series: ClassVar[Mapping[str, float]] = {"wear_eur_per_kw": 0.0}

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        level = Stock(
            name="battery_kwh",
            start=self.start_kwh,
            low=self.minimum_kwh,
            high=self.capacity_kwh,
            random_start=(self.minimum_kwh, self.capacity_kwh),
            kwh_per_unit=1,
            spread=(self.capacity_kwh - self.minimum_kwh) / 5,
        )
        return (level,)

    def action(self) -> Action:
        return Action("battery", self.power_kw, reversible=True, round_trip=self.round_trip)

    def extra_costs(self) -> tuple[str, ...]:
        return () if self.wear_eur_per_kwh is None else ("wear",)

    def params(self, conditions: Conditions) -> BatteryParams:
        charge_kwh_per_kw = conditions.step_h * self.charge_efficiency
        discharge_kwh_per_kw = conditions.step_h / self.discharge_efficiency
        return BatteryParams(
            power_kw=self.power_kw,
            empty_kwh=self.minimum_kwh,
            full_kwh=self.capacity_kwh,
            charge_kwh_per_kw=charge_kwh_per_kw,
            discharge_kwh_per_kw=discharge_kwh_per_kw,
            charge_kw_per_kwh=1 / charge_kwh_per_kw,
            discharge_kw_per_kwh=1 / discharge_kwh_per_kw,
        )

    def series(self, conditions: Conditions) -> dict[str, Array]:
        if self.wear_eur_per_kwh is None:
            return {}
        every_step = np.ones(len(conditions.time_of_day_h))
        return {"wear_eur_per_kw": conditions.step_h * self.wear_eur_per_kwh * every_step}

    @staticmethod
    def step(xp: Backend, battery: BatteryParams, now: Now, state: State, action: Value) -> Value:
        level_kwh = state["battery_kwh"]
        emptying_kw = (battery.empty_kwh - level_kwh) * battery.discharge_kw_per_kwh
        filling_kw = (battery.full_kwh - level_kwh) * battery.charge_kw_per_kwh
        power_kw = xp.clip(battery.power_kw * action, emptying_kw, filling_kw)
        # The first product holds for charging and the second for discharging. The right one is the lower.
        gain_kwh = xp.minimum(battery.charge_kwh_per_kw * power_kw, battery.discharge_kwh_per_kw * power_kw)
        # The limits are applied again, as rounding could leave the level a hair outside.
        state["battery_kwh"] = xp.clip(level_kwh + gain_kwh, battery.empty_kwh, battery.full_kwh)
        if "wear_eur_per_kw" in now:
            state["wear"] = state["wear"] + now["wear_eur_per_kw"] * xp.relu(-power_kw)
        return power_kw

    def reaching_kw(self, share: Value, level_kwh: Value, step_h: float, xp: Backend) -> Value:
        """The power, however high, that would fill this share of the usable capacity in one step."""
        target_kwh = self.minimum_kwh + share * (self.capacity_kwh - self.minimum_kwh)
        gain_kw = (target_kwh - level_kwh) / step_h
        return xp.maximum(gain_kw / self.charge_efficiency, gain_kw * self.discharge_efficiency)

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        gain_kwh, given_kw = self.add_flows(conditions, t, lp, "battery", self.power_kw, self.power_kw)
        level_kwh = lp.stock("battery_kwh") + gain_kwh
        lp.leave("battery_kwh", level_kwh)
        lp.keep(level_kwh)
        lp.pay(conditions.step_h * (self.wear_eur_per_kwh or 0.0) * given_kw)

    def add_flows(
        self, conditions: Conditions, t: int, lp: Block, name: str, charge_kw: float, discharge_kw: float
    ) -> tuple[Array, Array]:
        """Add the two controls, each up to its limit. Returns the energy gained, and the power given."""
        taken_kw = lp.control(f"{name} charge", charge_kw)
        given_kw = lp.control(f"{name} discharge", discharge_kw)
        lp.connect(taken_kw, given_kw)
        lp.avoid(TIE_POWER_EUR_PER_KW * given_kw)
        # Doing both at once burns energy, which pays only where a price is negative.
        if lp.known and discharge_kw and self.round_trip < 1 and conditions.pays_to_waste[t]:
            lp.either(f"{name} charges", taken_kw, charge_kw, given_kw, discharge_kw)
        gain_kw = self.charge_efficiency * taken_kw - given_kw / self.discharge_efficiency
        return conditions.step_h * gain_kw, given_kw

    def inexactness(self, conditions: Conditions) -> str | None:
        steps = np.count_nonzero(conditions.pays_to_waste)
        if self.power_kw and self.round_trip < 1 and steps:
            return f"prices are negative in {steps} steps, where an LP would charge and discharge at once"
        return None
