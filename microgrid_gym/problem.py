"""The frozen description that an environment and all of its controllers share."""

import dataclasses
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from microgrid_gym._arrays import Array, Frozen
from microgrid_gym._checks import check_choice, check_number
from microgrid_gym.demand import DemandChain
from microgrid_gym.house import JOULES_PER_KWH, Battery, Envelope, Heater, Penalties, Tank, thermal_step
from microgrid_gym.weather import Weather

MAX_PV_SIGMA = 10.0
_START_SPREAD_K = 1.0


@dataclass(frozen=True, eq=False)
class Recorded(Frozen):
    """A user's own days, which take the place of the two fixed sets.

    Each array is (load kW, hot water kWh, PV kW; days or episodes; steps).
    """

    earlier_days: Array  # for fitting
    later_episodes: Array  # for scoring, and for nothing else
    later_previous_load_kw: Array
    note: str  # how the days were split, and how many were left out
    has_pv: bool = True  # if not, the PV output comes from the weather


@dataclass(frozen=True, eq=False)
class Problem(Frozen):
    """One episode's physics, prices and law of chance. Series have one value a step, from midnight.

    The four stocks are always in the order battery kWh, tank kWh, wall °C, indoor °C.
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

    def __post_init__(self) -> None:
        check_number("pv_sigma", self.pv_sigma, 0, MAX_PV_SIGMA)
        check_choice("random_start", self.random_start, (False, True))
        super().__post_init__()

    @cached_property
    def steps(self) -> int:
        return len(self.price_eur_per_kwh)

    @cached_property
    def steps_per_day(self) -> int:
        return round(24 / self.step_h)

    @cached_property
    def hours(self) -> Array:
        """The hour of the day in which each step falls."""
        return np.arange(self.steps) * 24 // self.steps_per_day % 24

    @cached_property
    def start(self) -> tuple[float, float, float, float]:
        """The nominal start, to which the final cost refers."""
        e = self.envelope
        return self.battery.start_kwh, self.tank.start_kwh, e.start_wall_c, e.start_indoor_c

    @cached_property
    def start_range(self) -> tuple[Array, Array]:
        """The box in which the starting stocks are uniform: a point, unless `random_start`."""
        if not self.random_start:
            return np.array(self.start), np.array(self.start)
        wall_c, indoor_c = self.start[2:]
        return (
            np.array([self.battery.minimum_kwh, 0, wall_c - _START_SPREAD_K, indoor_c - _START_SPREAD_K]),
            np.array(
                [
                    self.battery.capacity_kwh,
                    self.tank.capacity_kwh,
                    wall_c + _START_SPREAD_K,
                    indoor_c + _START_SPREAD_K,
                ]
            ),
        )

    @cached_property
    def power_limits_kw(self) -> tuple[float, float, float]:
        return self.battery.power_kw, self.tank.power_kw, self.heater.power_kw

    @cached_property
    def final_eur_per_unit(self) -> tuple[float, ...]:
        """The price of ending one kWh or one kelvin below the nominal start, for each stock."""
        heated = bool(self.heater.power_kw)  # without a heater, the temperatures are nobody's concern
        capacities_j_per_k = self.envelope.c_m_j_per_k, self.envelope.c_i_j_per_k
        kwh = 1, 1, *(heated * each / JOULES_PER_KWH for each in capacities_j_per_k)
        return tuple(self.penalties.final_eur_per_kwh * each for each in kwh)

    @cached_property
    def thermal(self) -> tuple[Array, Array]:
        """(A, drift), such that the next (wall, indoor) is A @ (wall, indoor, heater kW) + drift[t]."""
        matrix, w = thermal_step(self.envelope, self.heater, self.step_h), self.weather
        return matrix[:, :3], np.column_stack([w.outdoor_c, w.window_gain_kw, w.wall_gain_kw]) @ matrix[
            :, 3:
        ].T

    @cached_property
    def pv_deviation_kw(self) -> Array:
        """The standard deviation of each step's PV output, before it is cut at zero."""
        # A step's output is revealed at its end, so the last step has the full pv_sigma.
        elapsed = (np.arange(self.steps) % self.steps_per_day + 1) / self.steps_per_day
        return self.weather.pv_kw * self.pv_sigma * elapsed

    def noisy_pv_kw(self, normal: Array, t: int | slice = slice(None)) -> Array:
        """The PV output for the given standard normal numbers."""
        return np.maximum(self.weather.pv_kw[t] + self.pv_deviation_kw[t] * normal, 0.0)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every number that a controller may use. Stored cuts and agents are matched to it."""
        digest = hashlib.sha256()

        def add(value: Any) -> None:
            if isinstance(value, Recorded):
                add(value.earlier_days)
            elif dataclasses.is_dataclass(value):
                for field in dataclasses.fields(value):
                    add(getattr(value, field.name))
            elif not isinstance(value, str | None):
                digest.update((np.asarray(value, float).round(9) + 0.0).astype("<f8").tobytes())

        add(self)
        return digest.hexdigest()[:24]

    def __str__(self) -> str:
        noise = f", pv_sigma={self.pv_sigma:g}" if self.pv_sigma else ""
        return self.name + noise + (", random start" if self.random_start else "")

    __repr__ = __str__
