"""The hot-water tank."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import (
    Action,
    Arithmetic,
    Device,
    DeviceStep,
    Need,
    State,
    Stock,
    Value,
    added_later,
)
from microgrid_gym.model.devices.block import TIE_UNMET_EUR_PER_KWH, Block
from microgrid_gym.support.arrays import Array

KWH_PER_LITRE = 0.0407  # water drawn 35 K above the mains


@dataclass(frozen=True)
class Tank(Device):
    """The defaults are the paper's (sources: docs/model.md). A `cop` above 1 makes it a heat pump."""

    capacity_kwh: float = 6.28
    start_kwh: float = 3.0
    power_kw: float = 2.0  # electric
    efficiency: float = 0.97
    cop: float = added_later(1.0)

    def kwh_per_kw(self, step_h: float) -> float:
        """The heat stored by a step at 1 kW."""
        return step_h * self.efficiency * self.cop

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        high = self.capacity_kwh
        shortage_eur_per_kwh = conditions.penalties.shortage_eur_per_kwh
        return (Stock("tank_kwh", self.start_kwh, 0, high, (0, high), 1, high / 5, shortage_eur_per_kwh),)

    def action(self) -> Action:
        return Action("tank", self.power_kw)

    def bind_step(self, conditions: Conditions, arithmetic: Arithmetic) -> DeviceStep:
        maximum, minimum, clip, limit, factor, _ = arithmetic
        zero, full_kwh, full_power_kw = limit(0), limit(self.capacity_kwh), factor(self.power_kw)
        kwh_per_kw = factor(self.kwh_per_kw(conditions.step_h))
        kw_per_kwh = factor(1 / kwh_per_kw)
        shortage_eur_per_kwh = factor(conditions.penalties.shortage_eur_per_kwh)

        def step(t: Any, state: State, action: Value) -> Value:
            level_kwh = state["tank_kwh"]
            # The draw is not known yet, so the tank must not overflow if there is none.
            power_kw = clip(full_power_kw * action, zero, (full_kwh - level_kwh) * kw_per_kwh)
            balance_kwh = minimum(level_kwh + kwh_per_kw * power_kw, full_kwh) - state["hot_water_kwh"]
            state["tank_kwh"] = level_kwh = maximum(balance_kwh, zero)
            state["shortage"] = shortage_eur_per_kwh * (level_kwh - balance_kwh)
            state["tank_kw"] = power_kw
            return power_kw

        return step

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        power = lp.control("tank", self.power_kw)
        level = self._serve_draw(conditions, lp) + self.kwh_per_kw(conditions.step_h) * power
        lp.connect(power)
        lp.leave("tank_kwh", level)
        lp.keep(level)

    def end_lp(self, conditions: Conditions, lp: Block) -> None:
        lp.leave("tank_kwh", self._serve_draw(conditions, lp))

    def _serve_draw(self, conditions: Conditions, lp: Block) -> Array:
        """What the last step's draw leaves in the tank."""
        unmet = lp.helper("unmet")
        left = lp.stock("tank_kwh") - lp.draw_kwh + unmet
        lp.require(left)
        lp.pay(conditions.penalties.shortage_eur_per_kwh * unmet)
        lp.avoid(TIE_UNMET_EUR_PER_KWH * unmet)
        if lp.known and self.inexactness(conditions):
            lp.either("tank runs dry", unmet, lp.known.highest_draw_kwh, left, self.capacity_kwh)
        return left

    def need(self, conditions: Conditions, t: int, stocks: State) -> Need:
        lacking_kwh = np.maximum(self.start_kwh - stocks["tank_kwh"], 0.0)
        return Need(lacking_kwh / self.kwh_per_kw(conditions.step_h), steps_left=1)

    def inexactness(self, conditions: Conditions) -> str | None:
        penalties = conditions.penalties
        if self.capacity_kwh and penalties.final_eur_per_kwh > penalties.shortage_eur_per_kwh:
            return (
                "penalties.final_eur_per_kwh is above penalties.shortage_eur_per_kwh, so an LP would fill "
                "the tank by declaring shortages"
            )
        return None
