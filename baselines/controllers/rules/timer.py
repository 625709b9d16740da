"""What a careful owner sets up with timers and thermostats, and no solver."""

import math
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


class _Programme:
    """The settings for one day, which an owner would read off the tariff and the weather forecast.

    Args:
        problem: Whose prices and weather to read.
        day: The day's steps in that problem.
        load_kw: The usual load in each of them.

    Attributes:
        is_cheap: For each step, whether its price is among the day's low ones.
        lacks_sun: Whether heating alone will take more than the day's PV output.
        setpoint_c: For each step, the temperature to heat to at any price.
        sunny_setpoint_c: The temperature to heat to with surplus.
        battery_kwh: The level to charge the battery to in cheap steps.
    """

    def __init__(self, problem: Problem, day: slice, load_kw: Array) -> None:
        prices = problem.price_eur_per_kwh[day]
        self.price_eur_per_kwh = prices
        self.load_kw = load_kw
        price_range = np.ptp(prices)
        self.is_cheap = (prices <= prices.min() + _CHEAP_SHARE_OF_RANGE * price_range) & (price_range > 0)

        threshold_c = problem.threshold_c[day]
        comfort_c = threshold_c.max()
        heating_kw = _steady_heating_kw(problem, day, comfort_c)
        pv_kwh = problem.weather.pv_kw[day].sum() * problem.step_h
        self.lacks_sun = 24 * heating_kw > pv_kwh

        self.setpoint_c = _highest_within(threshold_c, round(_WARM_UP_H / problem.step_h) + 1)
        self.sunny_setpoint_c = -np.inf
        if heating_kw:
            # Heating all night would only warm the walls: it is the last cheap hour that pays.
            is_dear_soon = _highest_within(~self.is_cheap, round(_PREHEAT_H / problem.step_h))
            self.setpoint_c[self.is_cheap & is_dear_soon & (self.setpoint_c == comfort_c)] += _PREHEAT_K
            self.sunny_setpoint_c = comfort_c + _PREHEAT_K

        # Cheap power goes into whatever part of the battery the sun is not expected to fill.
        battery = problem.battery
        self.battery_kwh = battery.minimum_kwh
        if self.is_cheap.any() and not self.is_cheap.all():
            gain_eur_per_kwh = (
                prices[~self.is_cheap].mean() * battery.round_trip - prices[self.is_cheap].mean()
            )
            if gain_eur_per_kwh > (battery.wear_eur_per_kwh or 0.0):
                dear_load_kwh = problem.step_h * load_kw.sum() * (~self.is_cheap).mean()
                lacking_kwh = dear_load_kwh + 24 * heating_kw - pv_kwh
                self.battery_kwh += min(max(lacking_kwh, 0), battery.capacity_kwh - battery.minimum_kwh)


def _mean_load_kw(problem: Problem) -> Array:
    """The expected load in each step of the first day."""
    chain = problem.demand
    hours = problem.hours[: problem.steps_per_day]
    by_regime_kw = (chain.load_kw * chain.load_probability).sum(axis=2)[hours]  # (steps, regimes)
    return (chain.regime_shares(hours)[1:] * by_regime_kw).sum(axis=1)


def _steady_heating_kw(problem: Problem, day: slice, indoor_c: float) -> float:
    """The power that holds the air at this temperature in the steady state of the day's mean weather."""
    # With x = (wall, air), the step is  x' = A x + c,  whose steady state is  (I − A)⁻¹ c.
    matrix, drift_k = problem.thermal
    losses = np.eye(2) - matrix[:, :2]
    kelvin_per_kw = np.linalg.solve(losses, matrix[:, 2])[1]
    unheated_c = np.linalg.solve(losses, drift_k[day].mean(axis=0))[1]
    return min(max(indoor_c - unheated_c, 0) / kelvin_per_kw, problem.heater.power_kw)


def _highest_within(values: Array, steps: int) -> Array:
    """For each step of a day that repeats, the highest value of the `steps` after it."""
    return np.max([np.roll(values, -ahead) for ahead in range(1, steps + 1)], axis=0)


class Timer(Controller):
    """A tank timer, pre-heating and charging in cheap hours, and surplus to the tank.

    The heater has a modulating thermostat. A car charges in the cheapest hours before it leaves. The battery
    follows the meter, and charges at night with what the day's sun is not expected to bring.

    Args:
        env: The environment, or its problem.
    """

    is_deterministic = True
    keeps_problem = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        problem = self.problem
        steps_per_day = problem.steps_per_day
        self._margin_kw = 0.0 if problem.measure_first else _SURPLUS_MARGIN_KW

        # In a back-test, `inform` replaces these at each midnight.
        self._today = problem  # whose prices and weather it goes by
        self._midnight = 0
        self._steps_today: int | None = None  # it counts them, as the clock is no guide when it changes

        load_kw = _mean_load_kw(problem)
        days = 1 if problem.is_recorded else math.ceil(problem.steps / steps_per_day)
        self._programmes = [
            _Programme(problem, slice(day * steps_per_day, (day + 1) * steps_per_day), load_kw)
            for day in range(days)
        ]

    def inform(self, knowledge: "Knowledge") -> None:
        """In a back-test, set the day's programme at midnight, from what is known by then."""
        if knowledge.is_new_day:
            steps_per_day = self.problem.steps_per_day
            self._today = knowledge.ahead(2 * steps_per_day + 1)
            self._midnight = knowledge.t
            load_kw = knowledge.usual("load_kw", steps_per_day)
            self._programmes = [_Programme(self._today, slice(steps_per_day), load_kw)]
        self._steps_today = knowledge.t - self._midnight

    def decide(self, reading: Reading) -> Array:
        problem = self.problem
        stocks = self.stocks_by_name(reading)
        # `step` indexes the series of `_today`, and `slot` those of the day's programme.
        step = reading.t
        day, slot = divmod(reading.t, problem.steps_per_day)
        if self._steps_today is not None:
            step = self._steps_today
            slot = min(step, problem.steps_per_day - 1)  # a day of 25 hours outlasts its programme
        programme = self._programmes[day]

        # The devices are served in turn, each from the surplus that those before it have left.
        powers_kw = {}
        surplus_kw = reading.pv_kw - reading.load_kw
        powers_kw["tank"] = self._tank_kw(programme, slot, stocks["tank_kwh"], surplus_kw)
        surplus_kw = surplus_kw - powers_kw["tank"]

        powers_kw["heater"] = self._heater_kw(programme, slot, step, stocks, surplus_kw)
        surplus_kw = surplus_kw - powers_kw["heater"]

        for device, action in zip(problem.devices, problem.layout.actions, strict=True):
            if action.name in powers_kw:
                continue
            if need := device.need(self._today.conditions, step, stocks):
                powers_kw[action.name] = self._charging_kw(programme, slot, need, action.power_kw, surplus_kw)
                surplus_kw = surplus_kw - powers_kw[action.name]

        powers_kw["battery"] = self._battery_kw(programme, slot, stocks["battery_kwh"], surplus_kw)
        columns = [powers_kw.get(name, np.zeros_like(surplus_kw)) for name in problem.layout.action_names]
        return problem.layout.to_action(np.column_stack(columns))

    def _tank_kw(self, programme: _Programme, slot: int, level_kwh: Array, surplus_kw: Array) -> Array:
        """Heat to the programme's level whatever it costs, and further with surplus."""
        tank = self.problem.tank
        kwh_per_kw = tank.kwh_per_kw(self.problem.step_h)
        share = _TANK_WHEN_CHEAP if programme.is_cheap[slot] and programme.lacks_sun else _TANK_RESERVE
        wanted_kwh = max(share * tank.capacity_kwh, tank.start_kwh)
        wanted_kw = np.clip((wanted_kwh - level_kwh) / kwh_per_kw, 0, tank.power_kw)
        filling_kw = np.clip((tank.capacity_kwh - level_kwh) / kwh_per_kw, 0, tank.power_kw)
        return np.clip(surplus_kw - self._margin_kw, wanted_kw, filling_kw)

    def _heater_kw(
        self, programme: _Programme, slot: int, step: int, stocks: dict[str, Array], surplus_kw: Array
    ) -> Array:
        """Heat to the programme's set point whatever it costs, and a little further with surplus."""
        matrix, drift_k = self._today.thermal
        from_wall, from_air, kelvin_per_kw = matrix[1]
        unheated_c = from_wall * stocks["wall_c"] + from_air * stocks["indoor_c"] + drift_k[step, 1]
        # The powers that bring the air to each set point by the end of the step.
        full_kw = self.problem.heater.power_kw
        wanted_kw = np.clip((programme.setpoint_c[slot] - unheated_c) / kelvin_per_kw, 0, full_kw)
        sunny_kw = np.clip((programme.sunny_setpoint_c - unheated_c) / kelvin_per_kw, 0, full_kw)
        return np.maximum(wanted_kw, np.minimum(surplus_kw - self._margin_kw, sunny_kw))

    def _charging_kw(
        self, programme: _Programme, slot: int, need: Need, full_kw: float, surplus_kw: Array
    ) -> Array:
        """Charge a device that needs energy by a deadline, such as a car.

        It leaves to later steps that are no dearer as much as they can deliver, but always takes surplus.
        """
        grid = self.problem.grid
        car = self.problem.ev
        prices = programme.price_eur_per_kwh
        later = (slot + np.arange(1, need.steps_left)) % len(prices)
        # Later steps may be as busy as usual, or as this one.
        busy_kw = np.maximum(programme.load_kw[later], -surplus_kw[:, None])  # (houses, later steps)
        later_kw = (_SHARE_OF_LIMIT * grid.import_limit_kw - busy_kw).clip(0, full_kw)
        wanted_kw = need.kw - later_kw @ (prices[later] <= prices[slot])
        wanted_kw = np.minimum(wanted_kw, grid.import_limit_kw + surplus_kw)
        if car and car.public_eur_per_kwh * car.efficiency > prices[slot] + grid.excess_eur_per_kwh:
            # Breaking the import limit is then cheaper than a shortage.
            wanted_kw = np.maximum(wanted_kw, need.kw - len(later) * full_kw)
        return np.maximum(wanted_kw, np.minimum(surplus_kw, need.kw)).clip(0, full_kw)

    def _battery_kw(self, programme: _Programme, slot: int, level_kwh: Array, surplus_kw: Array) -> Array:
        """Follow the meter, but in cheap steps charge to the programme's level, within the import limit."""
        problem = self.problem
        battery = problem.battery
        if not (programme.is_cheap[slot] and programme.battery_kwh > battery.minimum_kwh):
            return surplus_kw
        filling_kw = (programme.battery_kwh - level_kwh) / (problem.step_h * battery.charge_efficiency)
        filling_kw = np.minimum(filling_kw, problem.grid.import_limit_kw + surplus_kw)
        return np.maximum(surplus_kw, filling_kw)
