"""The frozen description that an environment and all of its controllers share."""

from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.conditions import Conditions, Penalties
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.devices import OPTIONAL_DEVICES, Battery, Car, Device, Envelope, Grid, Heater, Tank
from microgrid_gym.model.devices.base import Part, Stock, added_later
from microgrid_gym.model.devices.block import Block
from microgrid_gym.model.devices.building import Building
from microgrid_gym.model.devices.heater import thermal_map
from microgrid_gym.model.devices.peak import Peak
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.legacy import other_roundings
from microgrid_gym.model.weather import Weather, noisy_pv_kw
from microgrid_gym.support.arrays import Array, Frozen
from microgrid_gym.support.checks import check_choice, check_number
from microgrid_gym.support.fingerprint import fingerprint

MAX_PV_SIGMA = 10.0
EURO = "€"
_OUR_DEVICES = (Battery, Tank, Heater, *OPTIONAL_DEVICES.values())
_NOT_FOR_CONTROLLERS = {"fingerprint": "never"}


@dataclass(frozen=True, eq=False)
class Recorded(Frozen):
    """A user's own days, which take the place of the two fixed sets.

    Each array is (load kW, hot water kWh, PV kW; days or episodes; steps).
    """

    earlier_days: Array  # for fitting
    later_episodes: Array = field(metadata=_NOT_FOR_CONTROLLERS)  # for scoring, and for nothing else
    later_previous_load_kw: Array = field(metadata=_NOT_FOR_CONTROLLERS)
    note: str  # how the days were split, and how many were left out
    has_pv: bool = field(default=True, metadata=_NOT_FOR_CONTROLLERS)  # or PV comes from the weather


@dataclass(frozen=True, eq=False)
class Problem(Frozen):
    """One episode of one house. An environment has it as `env.unwrapped.problem`.

    It has three parts that change apart. The **plant** is the devices, `envelope`, `grid` and `penalties`.
    The **randomness** is `demand`, `pv_sigma`, `random_start` and `measure_first`. The **series** have one
    value a step from midnight, and `with_conditions` swaps them.

    Attributes:
        weather: The series `outdoor_c`, `pv_kw`, `window_gain_kw` and `wall_gain_kw`.
        demand: The Markov chain of the load and the hot-water draw.
        price_eur_per_kwh: The import price.
        export_eur_per_kwh: The export price.
        threshold_c: The indoor temperature below which there is discomfort.
        step_h: The length of a step in hours.
        pv_sigma: The relative deviation that the PV noise reaches at the end of the day.
        measure_first: Whether a step's load and PV output are seen before its action.
        clock_h: On recorded days, the time of day at which each step starts.
        ceiling_c: The indoor temperature above which there is discomfort too, if there is one.
        within_step_eur: On recorded days, what each step's bill gains from flows and prices that change
            within it. No action changes this.
        standing_eur: What each step's bill holds of the charges that are paid in any case.
        peaks: On recorded days, any charges on a month's highest import.
        currency: A label. Every amount is in it, also where a name says eur.
        price_level: About how many times as large its prices are as the paper's, in another currency.
        extra_devices: The user's own, which `with_device` adds.
    """

    name: str
    weather: Weather
    demand: DemandChain
    price_eur_per_kwh: Array
    export_eur_per_kwh: Array
    threshold_c: Array
    battery: Battery
    tank: Tank
    heater: Heater
    envelope: Envelope
    penalties: Penalties
    step_h: float = 0.25
    pv_sigma: float = 0.0
    random_start: bool = False
    recorded: Recorded | None = None
    grid: Grid = added_later(Grid())  # noqa: RUF009
    measure_first: bool = added_later(False)
    clock_h: Array | None = added_later(None)  # noqa: RUF009
    ev: Car | None = added_later(None)  # noqa: RUF009
    ceiling_c: Array | None = added_later(None)  # noqa: RUF009
    within_step_eur: Array | None = field(default=None, metadata=_NOT_FOR_CONTROLLERS)
    standing_eur: Array | None = added_later(None)  # noqa: RUF009
    peaks: tuple[Peak, ...] = added_later(())
    currency: str = EURO
    price_level: float = field(default=1.0, metadata={"fingerprint": "never"})
    extra_devices: tuple[Device, ...] = added_later(())

    def __post_init__(self) -> None:
        check_number("pv_sigma", self.pv_sigma, 0, MAX_PV_SIGMA)
        check_choice("random_start", self.random_start, (False, True))
        check_choice("measure_first", self.measure_first, (False, True))
        super().__post_init__()

    def with_device(self, device: Device) -> Self:
        """The same house with one more device, of your own class. Its action and its fields come last."""
        if not isinstance(device, Device) or not is_dataclass(device):
            raise TypeError(f"a device must be a frozen dataclass that extends Device, not {device!r}")
        return replace(self, extra_devices=(*self.extra_devices, device))

    def with_conditions(self, **series: Any) -> Self:
        """The same plant and randomness under other series, which may be of another length."""
        return replace(self, **series)

    def at_steps(self, steps: Array | slice) -> Self:
        """The same plant under the conditions of these steps alone."""
        return self.with_conditions(
            weather=Weather(*(values[steps] for values in self.weather.as_dict().values())),
            price_eur_per_kwh=self.price_eur_per_kwh[steps],
            export_eur_per_kwh=self.export_eur_per_kwh[steps],
            threshold_c=self.threshold_c[steps],
            clock_h=self.time_of_day_h[steps],
            ceiling_c=None if self.ceiling_c is None else self.ceiling_c[steps],
            within_step_eur=None if self.within_step_eur is None else self.within_step_eur[steps],
            standing_eur=None if self.standing_eur is None else self.standing_eur[steps],
            peaks=tuple(peak.at_steps(steps) for peak in self.peaks),
        )

    def as_observed(self) -> Self:
        """Itself, or on recorded days one day with the first recorded values for each time of day."""
        if not self.is_recorded:
            return self
        return self.at_steps(np.unique(self.time_of_day_h, return_index=True)[1])

    @property
    def is_recorded(self) -> bool:
        """Whether its steps are those of real days. Nothing is drawn then, and `demand` is unused."""
        return self.clock_h is not None

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """Those with an action, in its order. An absent battery, tank or heater is there with no power."""
        optional = (getattr(self, name) for name in OPTIONAL_DEVICES)
        return self.battery, self.tank, self.heater, *filter(None, optional), *self.extra_devices

    @cached_property
    def own_devices(self) -> tuple[Device, ...]:
        """Those of the user's own classes, which may also extend one of ours."""
        return tuple(device for device in self.devices if type(device) not in _OUR_DEVICES)

    @cached_property
    def building(self) -> Building:
        """The part that owns the temperatures."""
        return Building(self.heater)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The devices and the building, in the order of their stocks and their LP rows."""
        return tuple(part for device in self.devices for part in self.parts_of(device))

    def parts_of(self, device: Device) -> tuple[Part, ...]:
        """A device, after any other part whose stocks it changes."""
        return (self.building, device) if device is self.heater else (device,)

    def stocks_of(self, device: Device) -> tuple[Stock, ...]:
        """The stocks that a device's action changes."""
        return tuple(stock for part in self.parts_of(device) for stock in part.stocks(self.conditions))

    @cached_property
    def conditions(self) -> Conditions:
        """What the devices are told: the series, the envelope, the penalties and the length of a step."""
        dearest = max(self.price_eur_per_kwh.max(), self.export_eur_per_kwh.max())
        if self.grid.import_limit_kw < np.inf:
            dearest += self.grid.excess_eur_per_kwh
        return Conditions(
            step_h=self.step_h,
            time_of_day_h=self.time_of_day_h,
            price_eur_per_kwh=self.price_eur_per_kwh,
            export_eur_per_kwh=self.export_eur_per_kwh,
            pays_to_waste=self.pays_to_waste,
            dearest_eur_per_kwh=dearest,
            threshold_c=self.threshold_c,
            weather=self.weather,
            envelope=self.envelope,
            penalties=self.penalties,
            random_start=self.random_start,
            ceiling_c=self.ceiling_c,
            within_step_eur=self.within_step_eur,
            standing_eur=self.standing_eur,
        )

    @cached_property
    def layout(self) -> Layout:
        """The names and the order of the stocks, actions, costs and observation fields."""
        return Layout(self)

    @cached_property
    def steps(self) -> int:
        """The number of steps in an episode."""
        return len(self.price_eur_per_kwh)

    @cached_property
    def steps_per_day(self) -> int:
        return round(24 / self.step_h)

    @cached_property
    def time_of_day_h(self) -> Array:
        """What the clock shows as each step starts."""
        if self.clock_h is not None:
            return self.clock_h
        return np.arange(self.steps) % self.steps_per_day * self.step_h

    @cached_property
    def hours(self) -> Array:
        """The hour of the day in which each step falls."""
        return self.time_of_day_h.astype(int)

    @cached_property
    def start(self) -> tuple[float, ...]:
        """The nominal start of each stock, to which the final cost refers."""
        return tuple(stock.start for stock in self.layout.stocks)

    @cached_property
    def start_range(self) -> tuple[Array, Array]:
        """The box in which the starting stocks are uniform: a point, unless `random_start`."""
        if not self.random_start:
            return np.array(self.start), np.array(self.start)
        low, high = np.array([stock.random_start for stock in self.layout.stocks]).T
        return low, high

    @cached_property
    def power_limits_kw(self) -> tuple[float, ...]:
        """The power that an action of 1 asks of each device."""
        return tuple(action.power_kw for action in self.layout.actions)

    @cached_property
    def final_eur_per_unit(self) -> tuple[float, ...]:
        """The price of ending one kWh or one kelvin below the nominal start, for each stock."""
        return tuple(self.penalties.final_eur_per_kwh * stock.kwh_per_unit for stock in self.layout.stocks)

    @cached_property
    def earned_eur_per_kwh(self) -> Array:
        """The export price, or zero in a step in which all surplus is curtailed."""
        return self.grid.earned_eur_per_kwh(self.export_eur_per_kwh)

    @cached_property
    def pays_to_waste(self) -> Array:
        """Whether, in each step, using more energy can lower the bill."""
        return (self.price_eur_per_kwh < 0) | (self.earned_eur_per_kwh < 0)

    @cached_property
    def inexactness(self) -> str | None:
        """Why an LP without binaries is only an approximation of this problem, or None if it is exact."""
        reasons = [self.grid.inexactness(self.conditions)]
        reasons += [device.inexactness(self.conditions) for device in self.devices]
        return next(filter(None, [*reasons, self._outflow_inexactness()]), None)

    @cached_property
    def limits_outflow(self) -> bool:
        """Whether a battery or a car can ask to give more power than has anywhere to go."""
        if any(action.reversible and action.power_kw and not action.sells for action in self.layout.actions):
            return True
        return bool(self.grid.export_limits_kw(self.export_eur_per_kwh).min() < self.layout.most_given_kw)

    def _outflow_inexactness(self) -> str | None:
        """The stages that SDDP solves know nothing of the power that the step holds back."""
        if any(action.reversible and not action.sells for action in self.layout.actions):
            return "ev.sell is false, so what the car may give depends on the load"
        limit_kw = self.grid.export_limits_kw(self.export_eur_per_kwh).min()
        if self.layout.most_given_kw <= limit_kw + self.demand.load_kw.min():
            return None
        if not self.measure_first:
            return (
                "a battery can give more than may be exported, and is then held back by a load that was not "
                "known yet (measure_first = true mends that)"
            )
        if self.pays_to_waste.any():
            return "prices are negative, and an LP would empty a battery into the export limit to make room"
        return None

    @cached_property
    def thermal(self) -> tuple[Array, Array]:
        """(A, drift), such that the next (wall, indoor) is A @ (wall, indoor, heater kW) + drift[t]."""
        return thermal_map(self.conditions, self.heater)

    @cached_property
    def pv_deviation_kw(self) -> Array:
        """The standard deviation of each step's PV output, before it is cut at zero."""
        # A step's output is revealed at its end, so the last step has the full pv_sigma.
        elapsed = (np.arange(self.steps) % self.steps_per_day + 1) / self.steps_per_day
        return self.weather.pv_kw * self.pv_sigma * elapsed

    def noisy_pv_kw(self, normal: Array, t: int | slice = slice(None)) -> Array:
        """The PV output for the given standard normal numbers."""
        return noisy_pv_kw(ARRAYS, self.weather.pv_kw[t], self.pv_deviation_kw[t], normal)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every number that a controller may use. Stored cuts and agents are matched to it."""
        house = self
        if self.is_recorded:  # a back-test's stricter defaults do not make it another home
            house = replace(self, ceiling_c=None, ev=self.ev and replace(self.ev, sell=True))
        if not self.own_devices:
            return fingerprint(house)
        # A user may edit their device's physics and keep its numbers. Cuts in the cache must not match then.
        return fingerprint([*fingerprint(house).encode(), *self._lp_coefficients()])

    def _lp_coefficients(self) -> list[float]:
        """The numbers in the stocks, the actions, and the LP rows of the first two days."""
        coefficients: list[float] = []
        for described in (*self.layout.stocks, *self.layout.actions):
            coefficients += np.hstack(described[1:]).tolist()  # all but its name
        for t in range(min(self.steps, 2 * self.steps_per_day)):
            lp = Block(self.layout.stock_names, self.layout.most_taken_kw, self.layout.most_given_kw)
            for part in self.parts:
                part.add_to_lp(self.conditions, t, lp)
            coefficients += [control.high for control in lp.controls]
            for expression in (*lp.rows, *lp.next_stocks.values(), lp.cost, lp.use_kw):
                coefficients += expression.ravel().tolist()
        return coefficients

    def answers_to(self, stored: str) -> bool:
        """Whether a stored fingerprint is this problem's, as this release or the first one took it."""
        if stored == self.fingerprint:
            return True
        return any(fingerprint(replace(self, demand=twin)) == stored for twin in other_roundings(self.demand))

    def __str__(self) -> str:
        noise = f", pv_sigma={self.pv_sigma:g}" if self.pv_sigma else ""
        return self.name + noise + (", random start" if self.random_start else "")

    __repr__ = __str__
