"""An electric car, which is away for the same hours every day."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import (
    Action,
    Arithmetic,
    Device,
    DeviceStep,
    Field,
    Need,
    State,
    Stock,
    Value,
    added_later,
)
from microgrid_gym.model.devices.battery import Battery
from microgrid_gym.model.devices.block import TIE_UNMET_EUR_PER_KWH, Block
from microgrid_gym.model.hours import touches
from microgrid_gym.support.arrays import Array

_MOST_BACK_H = 2.0  # that any clock is put back


class _Timetable(NamedTuple):
    """A value a step."""

    is_home: Array
    leaves: Array  # at the start of this step
    hours_to_leave: Array  # zero while it is away


@dataclass(frozen=True)
class Car(Device):
    """It is away in every step that its trip touches.

    As it leaves, what it lacks of `ready_kwh` is bought at the public price, and the trip's energy is taken.
    """

    capacity_kwh: float = 60.0
    start_kwh: float = 20.0
    power_kw: float = 7.4
    efficiency: float = 0.9  # each way
    leaves_hour: float = 8.0
    returns_hour: float = 18.0
    ready_kwh: float = 30.0
    trip_kwh: float = 10.0
    public_eur_per_kwh: float = 0.6
    discharge: bool = False
    sell: bool = added_later(True)  # whether what it gives may leave the house

    fields = (
        Field("ev_kwh", 0, 64, 0, 64),
        Field("ev_home", 0, 1, 0, 1),
        Field("ev_leaves_in_h", 0, 24, 0, 24),
    )

    @cached_property
    def _cells(self) -> Battery:
        """At home, it is a battery."""
        return Battery(
            self.capacity_kwh, 0.0, self.start_kwh, self.power_kw, self.efficiency, self.efficiency
        )

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        high, spread_kwh = self.capacity_kwh, max(self.trip_kwh, self.power_kw * conditions.step_h) / 2
        return (Stock("ev_kwh", self.start_kwh, 0, high, (0, high), 1, spread_kwh, self.public_eur_per_kwh),)

    def action(self) -> Action:
        return Action("ev", self.power_kw, self.discharge, self._cells.round_trip, self.sell)

    def known_fields(self, conditions: Conditions) -> dict[str, Array]:
        timetable = _timetable(conditions, self)
        return {"ev_home": timetable.is_home, "ev_leaves_in_h": timetable.hours_to_leave}

    def bind_step(self, conditions: Conditions, arithmetic: Arithmetic) -> DeviceStep:
        maximum, _, _, limit, factor, series = arithmetic
        timetable, flow = _timetable(conditions, self), self._cells.bind_flow(conditions.step_h, arithmetic)
        zero, lowest_action = limit(0), limit(-1 if self.discharge else 0)
        plugged_kw = series(self.power_kw * timetable.is_home)
        wanted_kwh, trip_kwh = (series(kwh * timetable.leaves) for kwh in (self.ready_kwh, self.trip_kwh))
        public_eur_per_kwh = factor(self.public_eur_per_kwh)

        def step(t: Any, state: State, action: Value) -> Value:
            power_kw, level_kwh = flow(state["ev_kwh"], plugged_kw[t] * maximum(action, lowest_action))
            missing_kwh = maximum(wanted_kwh[t] - level_kwh, zero)
            state["ev_kwh"] = maximum(level_kwh, wanted_kwh[t]) - trip_kwh[t]
            state["shortage"] = state["shortage"] + public_eur_per_kwh * missing_kwh
            state["ev_kw"] = power_kw
            return power_kw

        return step

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        timetable = _timetable(conditions, self)
        plugged_kw = self.power_kw * timetable.is_home[t]
        gain_kwh, _ = self._cells.add_flows(conditions, t, lp, "ev", plugged_kw, plugged_kw * self.discharge)
        level = lp.stock("ev_kwh") + gain_kwh
        if timetable.leaves[t]:
            missing = lp.helper("missing charge")
            spare = level + missing - self.ready_kwh * lp.one
            lp.require(spare)
            lp.require(self.ready_kwh * lp.one - missing)
            lp.pay(self.public_eur_per_kwh * missing)
            lp.avoid(TIE_UNMET_EUR_PER_KWH * missing)
            if lp.known and self._may_pay_to_buy_more(conditions):
                lp.either("car lacks charge", missing, self.ready_kwh, spare, self.capacity_kwh)
            level = level + missing - self.trip_kwh * lp.one
        lp.leave("ev_kwh", level)

    def _may_pay_to_buy_more(self, conditions: Conditions) -> bool:
        """Whether an LP might buy more than is missing. That can only lower its bound, which stays valid."""
        given_back = conditions.dearest_eur_per_kwh * self.efficiency * self.discharge
        return max(given_back, conditions.penalties.final_eur_per_kwh) > self.public_eur_per_kwh

    def need(self, conditions: Conditions, t: int, stocks: State) -> Need:
        timetable = _timetable(conditions, self)
        lacking_kwh = np.maximum(self.ready_kwh - stocks["ev_kwh"], 0.0) * timetable.is_home[t]
        steps_left = np.maximum(np.round(timetable.hours_to_leave[t] / conditions.step_h), 1).astype(int)
        return Need(lacking_kwh / (conditions.step_h * self.efficiency), steps_left)

    def inexactness(self, conditions: Conditions) -> str | None:
        if conditions.penalties.final_eur_per_kwh > self.public_eur_per_kwh:
            return (
                "penalties.final_eur_per_kwh is above ev.public_eur_per_kwh, so an LP would fill the car by "
                "declaring shortages"
            )
        return self._cells.inexactness(conditions) if self.discharge else None


@lru_cache(4)  # an LP asks for it at every step
def _timetable(conditions: Conditions, car: Car) -> _Timetable:
    clock_h, step_h = conditions.time_of_day_h, conditions.step_h
    # When the clocks go back, the timetable stands still until they have caught up.
    moves_h = (np.diff(clock_h, prepend=clock_h[0] - step_h) + _MOST_BACK_H) % 24 - _MOST_BACK_H
    reached_h = np.maximum.accumulate(clock_h[0] - step_h + np.append(0, moves_h).cumsum())
    is_away = touches(reached_h, step_h, car.leaves_hour, car.returns_hour)
    was_away, is_away = is_away[:-1], is_away[1:]
    departures, steps = np.flatnonzero(is_away & ~was_away), np.arange(len(clock_h))

    # Real hours are counted in steps. After the last departure, only the clock can tell.
    hours = (car.leaves_hour // step_h * step_h - clock_h) % 24
    before_last = steps[: departures.max(initial=0)]
    hours[before_last] = step_h * (departures[departures.searchsorted(before_last)] - before_last)
    return _Timetable(1.0 - is_away, 1.0 * (is_away & ~was_away), hours * ~is_away)
