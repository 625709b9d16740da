"""What a careful owner sets up with timers and thermostats, and no solver."""

from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.controllers.base import Controller, Reading
from microgrid_gym import Problem
from microgrid_gym.model.devices.base import Need
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from microgrid_gym.model.knowledge import Knowledge

# Chosen on the optimisation days of the three seasons.
_CHEAP_SHARE_OF_RANGE = 1 / 3  # of the way from the day's lowest price to its highest
_TANK_RESERVE = 0.45  # of its capacity, kept at all times
_TANK_WHEN_CHEAP = 0.5  # on a day when the heater takes all the sun
_PREHEAT_K = 0.25  # above the comfort threshold, before the price rises or while there is surplus
_PREHEAT_H = 1.0
_WARM_UP_H = 0.25  # before the comfort hours
_SURPLUS_MARGIN_KW = 0.6  # left for the load to jump, when it is not measured first
_SHARE_OF_LIMIT = 0.8  # of an import limit, on which a car counts for later. The rest is for surprises.


def _highest_within(values: Array, steps: int) -> Array:
    """For each step of a day that repeats, the highest value of the `steps` after it."""
    return np.max([np.roll(values, -ahead) for ahead in range(1, steps + 1)], axis=0)


class _Programme:
    """The settings for one day, which an owner would read off the tariff and the weather forecast."""

    def __init__(self, problem: Problem, day: slice, load_kw: Array) -> None:
        price, self.threshold_c = problem.price_eur_per_kwh[day], problem.threshold_c[day]
        self.price, self.load_kw = price, load_kw
        self.is_cheap = (price <= price.min() + _CHEAP_SHARE_OF_RANGE * np.ptp(price)) & (np.ptp(price) > 0)

        # The heat that holds the walls at the comfort temperature through the day, less what the sun brings.
        matrix, drift_k = problem.thermal
        comfort_c = self.threshold_c.max()
        kelvin_per_kw = np.linalg.solve(np.eye(2) - matrix[:, :2], matrix[:, 2])[1]
        unheated_c = np.linalg.solve(np.eye(2) - matrix[:, :2], drift_k[day].mean(axis=0))[1]
        heating_kw = min(max(comfort_c - unheated_c, 0) / kelvin_per_kw, problem.heater.power_kw)
        pv_kwh = problem.weather.pv_kw[day].sum() * problem.step_h
        self.lacks_sun = 24 * heating_kw > pv_kwh

        self.setpoint_c = _highest_within(self.threshold_c, round(_WARM_UP_H / problem.step_h) + 1)
        # Heating all night would only warm the walls: it is the last cheap hour that pays.
        dear_soon = _highest_within(~self.is_cheap, round(_PREHEAT_H / problem.step_h))
        if heating_kw:
            self.setpoint_c[self.is_cheap & dear_soon & (self.setpoint_c == comfort_c)] += _PREHEAT_K
        self.sunny_setpoint_c = comfort_c + _PREHEAT_K if heating_kw else -np.inf

        # Cheap power goes into whatever part of the battery the sun is not expected to fill.
        battery = problem.battery
        self.battery_kwh = battery.minimum_kwh
        if self.is_cheap.any() and not self.is_cheap.all():
            gain = price[~self.is_cheap].mean() * battery.round_trip - price[self.is_cheap].mean()
            if gain > (battery.wear_eur_per_kwh or 0.0):
                lacking_kwh = (
                    problem.step_h * load_kw.sum() * (~self.is_cheap).mean() + 24 * heating_kw - pv_kwh
                )
                self.battery_kwh += min(max(lacking_kwh, 0), battery.capacity_kwh - battery.minimum_kwh)


class Timer(Controller):
    """A tank timer, pre-heating and charging in cheap hours, and surplus to the tank.

    The heater has a modulating thermostat. A car charges in the cheapest hours before it leaves. The battery
    follows the meter, and charges at night with what the day's sun is not expected to bring.

    Args:
        env: The environment, or its problem.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        problem, chain, length = self.problem, self.problem.demand, self.problem.steps_per_day
        shares = chain.regime_shares(problem.hours[:length])[1:]
        mean_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[problem.hours[:length]]
        load_kw = (shares * mean_kw).sum(axis=1)
        days = 1 if problem.is_recorded else -(-problem.steps // length)  # `inform` brings the others
        self._today, self._midnight = problem, 0
        self._steps_today: int | None = None  # in a back-test, as the clock is no guide when it changes
        self._programmes = [
            _Programme(problem, slice(i * length, (i + 1) * length), load_kw) for i in range(days)
        ]

    def inform(self, knowledge: "Knowledge") -> None:
        if knowledge.is_new_day:
            length = self.problem.steps_per_day
            self._today, self._midnight = knowledge.ahead(2 * length + 1), knowledge.t
            self._programmes = [_Programme(self._today, slice(length), knowledge.usual("load_kw", length))]
        self._steps_today = knowledge.t - self._midnight

    def decide(self, now: Reading) -> Array:
        problem, stocks = self.problem, self.stocks_by_name(now)
        step, (day, t) = now.t, divmod(now.t, problem.steps_per_day)
        if self._steps_today is not None:
            step, t = self._steps_today, min(self._steps_today, problem.steps_per_day - 1)
        programme, tank, battery = self._programmes[day], problem.tank, problem.battery
        margin_kw = 0.0 if problem.measure_first else _SURPLUS_MARGIN_KW
        surplus_kw = now.pv_kw - now.load_kw
        powers_kw = {}

        share = _TANK_WHEN_CHEAP if programme.is_cheap[t] and programme.lacks_sun else _TANK_RESERVE
        wanted_kw, room_kw = (
            np.clip((level_kwh - stocks["tank_kwh"]) / tank.kwh_per_kw(problem.step_h), 0, tank.power_kw)
            for level_kwh in (max(share * tank.capacity_kwh, tank.start_kwh), tank.capacity_kwh)
        )
        powers_kw["tank"] = np.clip(surplus_kw - margin_kw, wanted_kw, room_kw)
        surplus_kw = surplus_kw - powers_kw["tank"]

        wanted_kw = self._heating_kw(step, stocks, programme.setpoint_c[t])
        room_kw = self._heating_kw(step, stocks, programme.sunny_setpoint_c)
        powers_kw["heater"] = np.maximum(wanted_kw, np.minimum(surplus_kw - margin_kw, room_kw))
        surplus_kw = surplus_kw - powers_kw["heater"]

        for device, action in zip(problem.devices, problem.layout.actions, strict=True):
            if action.name not in powers_kw and (need := device.need(self._today.conditions, step, stocks)):
                powers_kw[action.name] = self._charging_kw(programme, t, need, action.power_kw, surplus_kw)
                surplus_kw = surplus_kw - powers_kw[action.name]

        powers_kw["battery"] = surplus_kw
        if programme.is_cheap[t] and programme.battery_kwh > battery.minimum_kwh:
            filling_kw = (programme.battery_kwh - stocks["battery_kwh"]) / (
                problem.step_h * battery.charge_efficiency
            )
            filling_kw = np.minimum(filling_kw, problem.grid.import_limit_kw + surplus_kw)
            powers_kw["battery"] = np.maximum(surplus_kw, filling_kw)
        return problem.layout.to_action(
            np.column_stack([powers_kw[name] for name in problem.layout.action_names])
        )

    def _charging_kw(
        self, programme: _Programme, t: int, need: Need, full_kw: float, surplus_kw: Array
    ) -> Array:
        """It leaves to steps that are no dearer as much as they can deliver before the energy is due."""
        limit_kw, later = (
            self.problem.grid.import_limit_kw,
            (t + np.arange(1, need.steps_left)) % len(programme.price),
        )
        # Later steps may be as busy as usual, or as this one.
        busy_kw = np.maximum(programme.load_kw[later], -surplus_kw[:, None])  # (houses, later steps)
        later_kw = (_SHARE_OF_LIMIT * limit_kw - busy_kw).clip(0, full_kw)
        wanted_kw = need.kw - later_kw @ (programme.price[later] <= programme.price[t])
        wanted_kw = np.minimum(wanted_kw, limit_kw + surplus_kw)
        if self.problem.ev and self.problem.ev.public_eur_per_kwh * self.problem.ev.efficiency > (
            programme.price[t] + self.problem.grid.excess_eur_per_kwh
        ):  # breaking the limit is then cheaper than a shortage
            wanted_kw = np.maximum(wanted_kw, need.kw - len(later) * full_kw)
        return np.maximum(wanted_kw, np.minimum(surplus_kw, need.kw)).clip(0, full_kw)

    def _heating_kw(self, t: int, stocks: dict[str, Array], setpoint_c: float) -> Array:
        """The power that brings the air to the set point by the end of the step."""
        matrix, drift_k = self._today.thermal
        from_wall, from_air, per_kw = matrix[1]
        unheated_c = from_wall * stocks["wall_c"] + from_air * stocks["indoor_c"] + drift_k[t, 1]
        return np.clip((setpoint_c - unheated_c) / per_kw, 0, self.problem.heater.power_kw)
