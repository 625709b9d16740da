"""From a house file with meter data to its recorded days."""

from dataclasses import replace
from typing import Any

import numpy as np

from microgrid_gym.config import series
from microgrid_gym.config.advice import fitting_start_c, low_penalties
from microgrid_gym.config.building import as_house, plant
from microgrid_gym.config.schema import House, Meter
from microgrid_gym.config.seasons import household_chain
from microgrid_gym.config.source_keys import Source
from microgrid_gym.config.sources import COARSEST_S, as_power_kw, demand_sources, open_source
from microgrid_gym.config.weather import recorded_weather
from microgrid_gym.meters.clock import DAY_S
from microgrid_gym.meters.joining import OnSteps, on_steps, shifts_to_join
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.timeline import SPARE_DAYS, Timeline, usual_so_far
from microgrid_gym.support.arrays import Array

LEARNING_DAYS = 30  # before the back-test starts, unless the file says otherwise
_PRICE_GAP_MINUTES = 60
_PRICE_FILES = {"price_eur_per_kwh": "prices", "export_eur_per_kwh": "export_prices"}


def build_timeline(config: Any) -> Timeline:
    """`config` is a path, a `House` or a mapping."""
    house = as_house(config)
    if house.meter is None:
        raise ValueError(
            "recorded days need meter data: add [meter.load] or [meter.grid_import] to the house file "
            "(microgrid init --from EXPORT writes one)"
        )
    return _Builder(house, house.meter).timeline()


class _Builder:
    """Lays steps over the load file's time line, reads every file on them, and keeps the usable days."""

    def __init__(self, house: House, meter: Meter) -> None:
        self.house, self.meter, self.step_h = house, meter, house.step_minutes / 60
        self.demand = demand_sources(house, meter)
        self.sources: dict[str, Source] = dict(self.demand.values())
        for key, source in [
            ("meter.pv_forecast", house.pv.present and meter.pv_forecast),
            *((f"tariff.{key}", getattr(house.tariff, key)) for key in _PRICE_FILES.values()),
        ]:
            if source:
                self.sources[key] = source
        self.files = {key: open_source(house, key, source) for key, source in self.sources.items()}
        self.notes = [self._description(key) for key in self.files]
        self.notes += [f"{key}: {note}" for key, each in self.files.items() for note in each.notes]
        self.shifts_s = shifts_to_join(self.files, house.timezone, self.notes)

        self.load_key = self.demand["load_kw"][0]
        load = self.files[self.load_key]
        if load.interval_s > COARSEST_S:
            raise ValueError(
                f"{self.load_key} has one reading every {load.interval_s / 60:,.0f} minutes, which is too "
                "coarse for a back-test: export the readings by the hour or finer"
            )
        first_s, last_s = load.span_s
        midnight_s = first_s - load.clock.local(np.array([first_s]))[0] % DAY_S
        self.edges_s = np.arange(midnight_s, last_s + (SPARE_DAYS + 2) * DAY_S, 60.0 * house.step_minutes)
        local_s = load.clock.local(self.edges_s[:-1]).round()
        self.dates = np.maximum.accumulate(local_s // DAY_S).astype(int).astype("datetime64[D]")
        self.clock_h = local_s % DAY_S // (60 * house.step_minutes) * self.step_h

    def _description(self, key: str) -> str:
        readings, source = self.files[key], self.sources[key]
        columns = " + ".join(repr(each.name) for each in readings.series)
        scaled = "" if source.scale == 1 else f", times {source.scale:g}"
        return (
            f"{key} is {columns} of {source.label}, in {readings.unit.name} every "
            f"{readings.interval_s / 60:g} minutes{scaled}."
        )

    def _read(self, key: str, max_gap_minutes: float) -> OnSteps:
        own_edges_s = self.edges_s + self.shifts_s[self.load_key] - self.shifts_s[key]
        return on_steps(self.files[key], own_edges_s, max_gap_minutes)

    def _power_kw(self, key: str, read: OnSteps) -> Array:
        amounts = np.where(read.is_lost, 0, self.sources[key].scale * read.values)
        return as_power_kw(key, amounts, self.files[key].unit.quantity, self.step_h, self.dates).round(9)

    def timeline(self) -> Timeline:
        house, meter = self.house, self.meter
        read = {name: self._read(key, meter.max_gap_minutes) for name, (key, _) in self.demand.items()}
        days, first_assessed = self._usable_days(list(read.values()))
        real = np.flatnonzero(np.isin(self.dates, days))
        steps = np.append(real, real[-1] + 1 + np.arange(SPARE_DAYS * round(24 / self.step_h)))
        # Nothing reads the weather of the spare days, which a short file may lack.
        weather = recorded_weather(house, np.minimum(self.dates[steps], days[-1]), self.clock_h[steps])

        measured = {name: np.zeros(len(steps)) for name in MEASURED}
        if not meter.has_output:
            measured["pv_kw"] = weather.pv_kw
        for name, (key, _) in self.demand.items():
            measured[name] = self._power_kw(key, read[name])[steps] * (self.step_h if "kwh" in name else 1)

        forecast_kw = usual_so_far(measured["pv_kw"], round(24 / self.step_h))
        announced, is_missing = {}, np.zeros(len(steps), bool)
        if "meter.pv_forecast" in self.files:
            forecast = self._read("meter.pv_forecast", meter.max_gap_minutes)
            given_kw, is_lost = self._power_kw("meter.pv_forecast", forecast)[steps], forecast.is_lost[steps]
            announced["pv_kw"] = forecast_kw = np.where(is_lost, forecast_kw, given_kw)
            if lacking := np.count_nonzero(is_lost[: len(real)]):
                self.notes.append(
                    f"meter.pv_forecast lacks {lacking:,} steps: the last week's mean stands in."
                )
        prices: dict[str, Any] = {}
        for name, key in _PRICE_FILES.items():
            if getattr(house.tariff, key):
                prices[name], is_lost = self._prices_from_file(key, steps, len(real))
                announced[name], is_missing = prices[name], is_missing | is_lost
            else:
                fixed = series.import_prices(house) if key == "prices" else series.export_prices(house)
                prices[name] = self._repeating(fixed)[steps]

        problem = Problem(
            weather=replace(weather, pv_kw=forecast_kw),
            demand=household_chain(house.household, house.step_minutes),
            threshold_c=self._repeating(series.threshold_c(house))[steps],
            random_start=house.random_start,
            clock_h=self.clock_h[steps],
            **prices,
            **plant(house, fitting_start_c(house)),
        )
        cautions = tuple(self._cautions(problem))
        day_starts = np.append(self.dates[steps].searchsorted(days), len(real))
        published, notes = self._published(steps, is_missing), tuple(self.notes)
        from_registers = meter.grid_import is not None
        return Timeline(
            problem,
            measured,
            days,
            day_starts,
            first_assessed,
            published,
            tuple(announced),
            notes,
            cautions,
            from_registers,
        )

    def _usable_days(self, read: list[OnSteps]) -> tuple[Array, int]:
        """The dates that every file covers, and how many of them come before the back-test."""
        meter, load = self.meter, self.files[self.load_key]
        last = np.datetime64(int(load.clock.local(np.array([load.span_s[1] - 1]))[0] // DAY_S), "D")
        first = max(self.dates[0], np.datetime64(meter.fit_from)) if meter.fit_from else self.dates[0]
        last = min(last, np.datetime64(meter.assess_to)) if meter.assess_to else last
        period = np.arange(first, last + 1)
        days = np.setdiff1d(period, self.dates[np.any([each.is_lost for each in read], axis=0)])
        assess_from = np.datetime64(meter.assess_from) if meter.assess_from else first + LEARNING_DAYS
        learning = int(days.searchsorted(assess_from))
        if learning == len(days):
            raise ValueError(
                f"no whole day of readings is left for the back-test, which starts on {assess_from}: from "
                f"{first} to {last}, {len(days)} days are usable and {len(period) - len(days)} have long "
                "gaps. Give more readings, or set meter.assess_from to an earlier day"
            )
        is_bridged = np.any([each.is_bridged for each in read], axis=0) & np.isin(self.dates, days)
        left_out = np.setdiff1d(period, days)
        self.notes.append(
            f"Days left out as incomplete, or for a gap of over {meter.max_gap_minutes:g} minutes: "
            f"{len(left_out):,}{f' (the first is {left_out[0]})' if len(left_out) else ''}. Steps in which "
            f"a shorter gap was bridged: {np.count_nonzero(is_bridged):,}."
        )
        return days, learning

    def _repeating(self, episode: Array) -> Array:
        """An episode's series by the clock, over and over from the first date."""
        day = (self.dates - self.dates[0]).astype(int) % self.house.days
        return episode.reshape(self.house.days, -1)[day, np.rint(self.clock_h / self.step_h).astype(int)]

    def _prices_from_file(self, name: str, steps: Array, needed: int) -> tuple[Array, Array]:
        """The price of each of `steps`, and where the file has none. The first `needed` must all have one."""
        key, source = f"tariff.{name}", getattr(self.house.tariff, name)
        prices, is_lost, is_bridged = (each[steps] for each in self._read(key, _PRICE_GAP_MINUTES))
        lacking = np.unique(self.dates[steps][:needed][is_lost[:needed]])
        if len(lacking):
            raise ValueError(
                f"{key}: the prices in {source.label} do not cover the readings. They are missing on "
                f"{len(lacking):,} days, from {lacking[0]} to {lacking[-1]}: give prices for those, or leave "
                "them out with meter.fit_from and meter.assess_to"
            )
        if bridged := np.count_nonzero(is_bridged[:needed]):
            self.notes.append(f"{key}: steps in which a missing price is the one before: {bridged:,}.")
        return series.adjusted_prices(key, source, prices), is_lost

    def _published(self, steps: Array, is_missing: Array) -> Array:
        """For each step, the end of today, or from `known_from_hour` on the end of tomorrow."""
        dates, hours_to_tomorrow = self.dates[steps], self.house.tariff.known_from_hour
        has_news = any(key.startswith("tariff") or key == "meter.pv_forecast" for key in self.files)
        last_known = dates + (has_news & (self.clock_h[steps] >= hours_to_tomorrow)).astype(int)
        end = is_missing.argmax() if is_missing.any() else len(steps)
        return np.minimum(dates.searchsorted(last_known, "right"), end)

    def _cautions(self, problem: Problem) -> list[str]:
        """What is played but was not metered. An owner who forgot `present = false` must hear of it."""
        house, meter, doubts = self.house, self.meter, []
        weather = f"{house.weather.epw.name}" if house.weather.epw else None
        same_day = f"the paper's {house.weather.season or 'summer'} day, every day"
        if house.pv.present and not meter.has_output:
            doubts.append(
                f"No file gives the PV output, so it is modelled for {house.pv.area_m2:g} m² of panels under "
                f"the weather of {weather or same_day}. Without panels, set pv.present = false."
            )
        if problem.heater.power_kw:
            doubts.append(
                f"Heating is modelled under the weather of {weather or same_day}, and added to the metered "
                "load. If the load includes it, or it is not electric, set heater.present = false."
            )
        if problem.tank.capacity_kwh and not meter.hot_water:
            doubts.append(
                "There is a tank, but no [meter.hot_water], so nothing draws on it. To leave it out, set "
                "tank.present = false."
            )
        if meter.grid_export and not house.pv.present:
            doubts.append("pv.present is false, so meter.grid_export is not used.")
        if not house.measure_first:
            doubts.append(
                "The battery's power is set before each step's load is known, which understates what it "
                "saves. A real inverter follows the load: set measure_first = true."
            )
        if not house.tariff.model_fields_set - {"export_eur_per_kwh", "export_prices", "known_from_hour"}:
            doubts.append(
                "No import price is given, so the paper's French tariff of 2015 applies: set [tariff]."
            )
        if meter.grid_import:
            self.notes.append("The grid's import and export stand for the load and the PV output.")
        if advice := low_penalties(house, problem, has_final_cost=False):
            doubts.append(f"{advice[0].upper()}{advice[1:]}.")
        return doubts
