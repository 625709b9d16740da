"""The battery."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import (
    Action,
    Arithmetic,
    Device,
    DeviceStep,
    State,
    Stock,
    Value,
    added_later,
)
from microgrid_gym.model.devices.block import TIE_POWER_EUR_PER_KW, Block
from microgrid_gym.support.arrays import Array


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

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        low, high = self.minimum_kwh, self.capacity_kwh
        return (Stock("battery_kwh", self.start_kwh, low, high, (low, high), 1, (high - low) / 5),)

    def action(self) -> Action:
        return Action("battery", self.power_kw, reversible=True, round_trip=self.round_trip)

    def extra_costs(self) -> tuple[str, ...]:
        return () if self.wear_eur_per_kwh is None else ("wear",)

    def bind_step(self, conditions: Conditions, arithmetic: Arithmetic) -> DeviceStep:
        flow, full_power_kw = self.bind_flow(conditions.step_h, arithmetic), arithmetic.factor(self.power_kw)
        wears, maximum, zero = self.wear_eur_per_kwh is not None, arithmetic.maximum, arithmetic.limit(0)
        wear_eur_per_kw = arithmetic.factor(conditions.step_h * (self.wear_eur_per_kwh or 0.0))

        def step(t: Any, state: State, action: Value) -> Value:
            power_kw, state["battery_kwh"] = flow(state["battery_kwh"], full_power_kw * action)
            state["battery_kw"] = power_kw
            if wears:
                state["wear"] = wear_eur_per_kw * maximum(-power_kw, zero)
            return power_kw

        return step

    def bind_flow(
        self, step_h: float, arithmetic: Arithmetic
    ) -> Callable[[Value, Value], tuple[Value, Value]]:
        """A function from a level and a requested power to the power that it admits, and the next level."""
        _, minimum, clip, limit, factor, _ = arithmetic
        empty_kwh, full_kwh = limit(self.minimum_kwh), limit(self.capacity_kwh)
        charge_h = factor(step_h * self.charge_efficiency)
        discharge_h = factor(step_h / self.discharge_efficiency)
        per_charge_h, per_discharge_h = factor(1 / charge_h), factor(1 / discharge_h)

        def flow(level_kwh: Value, power_kw: Value) -> tuple[Value, Value]:
            emptying_kw = (empty_kwh - level_kwh) * per_discharge_h
            filling_kw = (full_kwh - level_kwh) * per_charge_h
            power_kw = clip(power_kw, emptying_kw, filling_kw)
            # Either way, the losses leave it with the lower of these two.
            level_kwh = level_kwh + minimum(charge_h * power_kw, discharge_h * power_kw)
            # The limits are applied again, as rounding could leave the level a hair outside.
            return power_kw, clip(level_kwh, empty_kwh, full_kwh)

        return flow

    def reaching_kw(self, share: Value, level_kwh: Value, step_h: float, arithmetic: Arithmetic) -> Value:
        """The power, however high, that would fill this share of the usable capacity in one step."""
        target_kwh = self.minimum_kwh + share * (self.capacity_kwh - self.minimum_kwh)
        gain_kw = (target_kwh - level_kwh) / step_h
        return arithmetic.maximum(gain_kw / self.charge_efficiency, gain_kw * self.discharge_efficiency)

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        gain_kwh, discharge = self.add_flows(conditions, t, lp, "battery", self.power_kw, self.power_kw)
        lp.leave("battery_kwh", lp.stock("battery_kwh") + gain_kwh)
        lp.keep(lp.stock("battery_kwh") + gain_kwh)
        lp.pay(conditions.step_h * (self.wear_eur_per_kwh or 0.0) * discharge)

    def add_flows(
        self, conditions: Conditions, t: int, lp: Block, name: str, charge_kw: float, discharge_kw: float
    ) -> tuple[Array, Array]:
        """Add the two controls, each up to its limit. Returns the energy gained, and the discharge."""
        charge = lp.control(f"{name} charge", charge_kw)
        discharge = lp.control(f"{name} discharge", discharge_kw)
        lp.connect(charge, discharge)
        lp.avoid(TIE_POWER_EUR_PER_KW * discharge)
        # Doing both at once burns energy, which pays only where a price is negative.
        if lp.known and discharge_kw and self.round_trip < 1 and conditions.pays_to_waste[t]:
            lp.either(f"{name} charges", charge, charge_kw, discharge, discharge_kw)
        return conditions.step_h * (
            self.charge_efficiency * charge - discharge / self.discharge_efficiency
        ), discharge

    def inexactness(self, conditions: Conditions) -> str | None:
        steps = np.count_nonzero(conditions.pays_to_waste)
        if self.power_kw and self.round_trip < 1 and steps:
            return f"prices are negative in {steps} steps, where an LP would charge and discharge at once"
        return None
