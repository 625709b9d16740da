"""Every file that a house file names for its recorded days, read on one time line."""

import math

import numpy as np

from microgrid_gym.homes.meters.clock import DAY_S
from microgrid_gym.homes.meters.joining import OnSteps, joined, on_steps
from microgrid_gym.homes.recorded_steps import RecordedSteps
from microgrid_gym.homes.sources import COARSEST_S, as_signed_kw, demand_sources, open_source
from microgrid_gym.homes.tariffs import series
from microgrid_gym.homes.tariffs.reading import terms_of
from microgrid_gym.homes.tariffs.series import PRICE_KEYS
from microgrid_gym.model.timeline import SPARE_DAYS
from microgrid_gym.schema.house import House, Meter
from microgrid_gym.schema.sources import Source
from microgrid_gym.support.arrays import Array

FORECAST_KEY = "meter.pv_forecast"
_PRICE_GAP_MINUTES = 60


class HomeFiles:
    """The readings and prices of a home, with one series of steps to put them on.

    The steps run from the midnight before the load's first reading to some days past its last.

    Attributes:
        readings: By the key of the house file.
        keys: The key for each of load_kw, hot_water_kwh and pv_kw that a file gives.
    """

    def __init__(self, house: House, meter: Meter) -> None:
        self.house = house
        self.meter = meter
        self.terms = terms_of(house)
        demand = demand_sources(house, meter)
        self.keys = {name: key for name, (key, _) in demand.items()}
        others = {
            FORECAST_KEY: meter.pv_forecast if house.pv.present else None,
            "tariff.prices": house.tariff.prices,
            "tariff.export_prices": house.tariff.export_prices,
        }
        self.sources: dict[str, Source] = dict(demand.values())
        self.sources |= {key: source for key, source in others.items() if source}
        as_read = {key: open_source(house, key, source) for key, source in self.sources.items()}
        self.readings = joined(as_read, house.timezone)
        self.load = self.readings[self.keys["load_kw"]]
        for key in self.keys.values():
            if key != "meter.hot_water" and self.readings[key].interval_s > COARSEST_S:
                raise ValueError(
                    f"{key} has one reading every {self.readings[key].interval_s / 60:,.0f} minutes, which "
                    "is too coarse for a back-test: export the readings by the hour or finer"
                )
        first_s, last_s = self.load.span_s
        midnight_s = first_s - self.load.clock.local(np.array([first_s]))[0] % DAY_S
        self._edges_s = np.arange(midnight_s, last_s + (SPARE_DAYS + 2) * DAY_S, 60.0 * house.step_minutes)
        self.steps = self._steps(house.step_minutes)

    def _edges_every(self, minutes: int) -> Array:
        """Return the instants, in seconds, that cut the whole time into stretches of `minutes`."""
        count = (len(self._edges_s) - 1) * self.house.step_minutes // minutes
        return self._edges_s[0] + 60.0 * minutes * np.arange(count + 1)

    def _steps(self, minutes: int) -> RecordedSteps:
        return RecordedSteps.of(self._edges_every(minutes)[:-1], self.load.clock, minutes)

    def notes(self) -> list[str]:
        """Return sentences on what each file was taken for, and then on what its reader assumed."""
        notes = []
        money = "EUR" if self.house.is_in_euros else self.house.currency_label
        for key, readings in self.readings.items():
            source = self.sources[key]
            columns = " + ".join(repr(column.name) for column in readings.series)
            part = f"the {source.part} part of " if source.part else ""
            scaled = "" if source.scale == 1 else f", times {source.scale:g}"
            notes.append(
                f"{key} is {part}{columns} of {source.label}, in {readings.unit.name.replace('EUR', money)} "
                f"every {readings.interval_s / 60:g} minutes{scaled}."
            )
        return notes + [
            f"{key}: {note}" for key, readings in self.readings.items() for note in readings.notes
        ]

    def read(self, key: str, minutes: int | None = None) -> OnSteps:
        """Put one file's values on the house's steps, or on shorter ones of `minutes`."""
        gap_minutes = _PRICE_GAP_MINUTES if key in PRICE_KEYS.values() else self.meter.max_gap_minutes
        return on_steps(
            self.readings[key], self._edges_every(minutes or self.house.step_minutes), gap_minutes
        )

    def power_kw(self, key: str, read: OnSteps, signed: bool = False) -> Array:
        """Turn what `read` returned into each step's mean power. A lost step gets zero."""
        amounts = np.where(read.is_lost, 0, self.sources[key].scale * read.values)
        quantity = self.readings[key].unit.quantity
        step_h = self.house.step_minutes / 60
        power_kw = as_signed_kw(key, amounts, quantity, step_h, self.steps.dates).round(9)
        return power_kw if signed else power_kw.clip(0)

    def stretches(self, minutes: int) -> series.Stretches:
        steps = self.steps if minutes == self.house.step_minutes else self._steps(minutes)
        return series.Stretches(steps.dates, steps.clock_h, minutes)

    def prices(self, name: str, minutes: int | None = None) -> Array:
        """Return one of `PRICE_KEYS` in each step, with all that the tariff adds."""
        key = PRICE_KEYS[name]
        minutes = minutes or self.house.step_minutes
        from_file = self.read(key, minutes).values if key in self.readings else None
        return series.prices(
            self.house, self.terms, name, self.stretches(minutes), from_file, is_recorded=True
        )

    @property
    def reading_minutes(self) -> int:
        """The longest stretch of time that lies within one step, and within one reading of each flow."""
        intervals_min = [max(round(self.readings[key].interval_s / 60), 1) for key in self.flow_keys]
        return math.gcd(self.house.step_minutes, *intervals_min)

    @property
    def flow_keys(self) -> list[str]:
        """The keys of the files that give the load and the PV output."""
        return [self.keys[name] for name in ("load_kw", "pv_kw") if name in self.keys]
