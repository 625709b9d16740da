"""An electric car, which is away for the same hours every day."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from microgrid_gym.model.backends import Backend, Value, library_of
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import Action, Device, Field, Need, Now, State, Stock, added_later
from microgrid_gym.model.devices.battery import Battery, BatteryParams
from microgrid_gym.model.devices.block import TIE_UNMET_EUR_PER_KWH, Block
from microgrid_gym.model.hours import touches
from microgrid_gym.support.arrays import Array

_MOST_BACK_H = 2.0  # that any clock is put back


class _Timetable(NamedTuple):
    """A value a step."""

    is_home: Array
    leaves: Array  # at the start of this step
    hours_to_leave: Array  # zero while it is away


@dataclass(frozen=True, slots=True)
class CarParams:
    cells: BatteryParams
    lowest_action: Value  # -1 if it may discharge, or else 0
    ready_kwh: Value
    trip_kwh: Value
    public_eur_per_kwh: Value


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
            capacity_kwh=self.capacity_kwh,
            minimum_kwh=0.0,
            start_kwh=self.start_kwh,
            power_kw=self.power_kw,
            charge_efficiency=self.efficiency,
            discharge_efficiency=self.efficiency,
        )

    def stocks(self, conditions: Conditions) -> tuple[Stock, ...]:
        step_kwh = self.power_kw * conditions.step_h
        level = Stock(
            name="ev_kwh",
            start=self.start_kwh,
            low=0,
            high=self.capacity_kwh,
            random_start=(0, self.capacity_kwh),
            kwh_per_unit=1,
            spread=library_of(self.trip_kwh, step_kwh).maximum(self.trip_kwh, step_kwh) / 2,
            shortage_eur_per_unit=self.public_eur_per_kwh,
        )
        return (level,)

    def action(self) -> Action:
        return Action(
            "ev", self.power_kw, reversible=self.discharge, round_trip=self._cells.round_trip, sells=self.sell
        )

    def known_fields(self, conditions: Conditions) -> dict[str, Array]:
        timetable = _timetable(conditions, self)
        return {"ev_home": timetable.is_home, "ev_leaves_in_h": timetable.hours_to_leave}

    def params(self, conditions: Conditions) -> CarParams:
        return CarParams(
            cells=self._cells.params(conditions),
            lowest_action=-1.0 if self.discharge else 0.0,
            ready_kwh=self.ready_kwh,
            trip_kwh=self.trip_kwh,
            public_eur_per_kwh=self.public_eur_per_kwh,
        )

    def series(self, conditions: Conditions) -> dict[str, Array]:
        timetable = _timetable(conditions, self)
        return {"ev_home": timetable.is_home, "ev_leaves": timetable.leaves}

    @staticmethod
    def step(xp: Backend, car: CarParams, now: Now, state: State, action: Value) -> Value:
        cells = {"battery_kwh": state["ev_kwh"]}
        power_kw = Battery.step(
            xp, car.cells, {}, cells, now["ev_home"] * xp.maximum(action, car.lowest_action)
        )
        level_kwh = cells["battery_kwh"]
        wanted_kwh = now["ev_leaves"] * car.ready_kwh
        missing_kwh = xp.relu(wanted_kwh - level_kwh)
        state["ev_kwh"] = xp.maximum(level_kwh, wanted_kwh) - now["ev_leaves"] * car.trip_kwh
        state["shortage"] = state["shortage"] + car.public_eur_per_kwh * missing_kwh
        return power_kw

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block) -> None:
        timetable = _cached_timetable(conditions, self)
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
        timetable = _cached_timetable(conditions, self)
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


def _timetable(conditions: Conditions, car: Car) -> _Timetable:
    library = library_of(car.leaves_hour, car.returns_hour)
    clock_h = conditions.time_of_day_h
    step_h = conditions.step_h

    # When the clocks go back, the timetable stands still until they have caught up.
    moves_h = (np.diff(clock_h, prepend=clock_h[0] - step_h) + _MOST_BACK_H) % 24 - _MOST_BACK_H
    reached_h = np.maximum.accumulate(clock_h[0] - step_h + np.append(0, moves_h).cumsum())
    away_from_step_before = touches(reached_h, step_h, car.leaves_hour, car.returns_hour)
    is_away = away_from_step_before[1:]
    leaves = is_away & ~away_from_step_before[:-1]

    # Real hours are counted in steps. After the last departure, only the clock can tell.
    steps = np.arange(len(clock_h))
    never = len(steps)
    next_departure = library.minimum.accumulate(library.where(leaves, steps, never)[::-1])[::-1]
    by_clock_h = (car.leaves_hour // step_h * step_h - clock_h) % 24
    hours = library.where(next_departure < never, step_h * (next_departure - steps), by_clock_h)
    return _Timetable(is_home=1.0 - is_away, leaves=1.0 * leaves, hours_to_leave=hours * ~is_away)


_cached_timetable = lru_cache(4)(_timetable)  # an LP asks for it at every step
