"""The hot-water tank."""

from dataclasses import dataclass

import numpy as np

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import Action, Device, Need, Now, State, Stock, added_later
from microgrid_gym.model.devices.block import TIE_UNMET_EUR_PER_KWH, Block
from microgrid_gym.support.arrays import Array

KWH_PER_LITRE = 0.0407  # water drawn 35 K above the mains


@dataclass(frozen=True, slots=True)
class TankParams:
    power_kw: Value
    full_kwh: Value
    kwh_per_kw: Value  # the heat that one step at 1 kW stores
    kw_per_kwh: Value  # one over that
    shortage_eur_per_kwh: Value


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
        level = Stock(
            name="tank_kwh",
            start=self.start_kwh,
            low=0,
            high=self.capacity_kwh,
            random_start=(0, self.capacity_kwh),
            kwh_per_unit=1,
            spread=self.capacity_kwh / 5,
            shortage_eur_per_unit=conditions.penalties.shortage_eur_per_kwh,
        )
        return (level,)

    def action(self) -> Action:
        return Action("tank", self.power_kw)

    def params(self, conditions: Conditions) -> TankParams:
        return TankParams(
            power_kw=self.power_kw,
            full_kwh=self.capacity_kwh,
            kwh_per_kw=self.kwh_per_kw(conditions.step_h),
            kw_per_kwh=1 / self.kwh_per_kw(conditions.step_h),
            shortage_eur_per_kwh=conditions.penalties.shortage_eur_per_kwh,
        )

    @staticmethod
    def step(xp: Backend, tank: TankParams, now: Now, state: State, action: Value) -> Value:
        level_kwh = state["tank_kwh"]
        # The draw is not known yet, so the tank must not overflow if there is none.
        filling_kw = (tank.full_kwh - level_kwh) * tank.kw_per_kwh
        power_kw = xp.minimum(xp.relu(tank.power_kw * action), filling_kw)
        heated_kwh = xp.minimum(level_kwh + tank.kwh_per_kw * power_kw, tank.full_kwh)
        balance_kwh = heated_kwh - state["hot_water_kwh"]
        left_kwh = xp.relu(balance_kwh)
        state["tank_kwh"] = left_kwh
        state["shortage"] = tank.shortage_eur_per_kwh * (left_kwh - balance_kwh)
        return power_kw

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
