"""From a house file with meter data to its recorded days."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from microgrid_gym.config.building import HouseConfig, as_house, plant, price_level, threshold_c, with_ceiling
from microgrid_gym.config.weather import recorded_weather
from microgrid_gym.homes.cautions.advice import fitting_start_c
from microgrid_gym.homes.cautions.backtest import cautions_for
from microgrid_gym.homes.cautions.false_days import coarse_days, counted, dead_days
from microgrid_gym.homes.cautions.unused import episode_keys
from microgrid_gym.homes.home_files import FORECAST_KEY, HomeFiles
from microgrid_gym.homes.metered import metered
from microgrid_gym.homes.meters.clock import DAY_S
from microgrid_gym.homes.meters.joining import OnSteps
from microgrid_gym.homes.sources import one_way
from microgrid_gym.homes.tariffs import series
from microgrid_gym.homes.tariffs.series import PRICE_KEYS
from microgrid_gym.homes.tariffs.words import in_words
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.timeline import SPARE_DAYS, Timeline, usual_so_far
from microgrid_gym.presets.seasons import household_chain
from microgrid_gym.schema.house import LEARNING_DAYS, House, Meter
from microgrid_gym.support.arrays import Array

SHORTEST_STEP_MINUTES = 15
CEILING_C = 26.0  # how warm a back-test lets the heater make the house, unless the file says otherwise


def build_timeline(
    config: HouseConfig, *, for_savings: bool = False, may_shorten_steps: bool = True
) -> Timeline:
    """Read a house's meter data and prices, and put them on one series of steps.

    Args:
        config: The path of a house file, a `House` or a mapping.
        for_savings: Assess every day and keep none for learning, as savings need none.
        may_shorten_steps: With `for_savings`, use shorter steps if the house's would hide part of the bill.
    """
    house = as_house(config)
    if house.meter is None:
        raise ValueError(
            "recorded days need meter data: add [meter.load] or [meter.grid_import] to the house file "
            "(microgrid init --from EXPORT writes one)"
        )
    builder = _Builder(house, house.meter, for_savings)
    timeline = builder.timeline()
    minutes = math.lcm(builder.files.reading_minutes, SHORTEST_STEP_MINUTES)
    if not (for_savings and may_shorten_steps):
        return timeline
    if timeline.problem.peaks or minutes == house.step_minutes:
        return timeline
    if not builder.bills.by_the_clock_eur[timeline.assessed].any() and not timeline.has_modelled_pv:
        return timeline
    # No agent depends on the step here, so it can be one in which a battery meets the meter's own prices.
    finer = _Builder(house.model_copy(update={"step_minutes": minutes}), house.meter, for_savings)
    finer.notes.append(
        f"It is played in steps of {minutes} minutes, as longer ones would hide part of the bill."
    )
    return finer.timeline()


class _Builder:
    """Keeps the days that every file covers, and puts the house under their conditions."""

    def __init__(self, house: House, meter: Meter, for_savings: bool) -> None:
        self.house = house
        self.meter = meter
        self.step_h = house.step_minutes / 60
        self.files = HomeFiles(house, meter)
        self.for_savings = for_savings
        self.dates = self.files.steps.dates
        self.notes = self.files.notes()
        self.read = {name: self.files.read(key) for name, key in self.files.keys.items()}
        self.days, self.first_assessed = self._usable_days(list(self.read.values()))
        # Indices of steps: those of the usable days, and then those with the spare days that plans look into.
        self.real = np.flatnonzero(np.isin(self.dates, self.days))
        spare = self.real[-1] + 1 + np.arange(SPARE_DAYS * round(24 / self.step_h))
        self.steps = np.append(self.real, spare)

    def timeline(self) -> Timeline:
        house = self.house
        meter = self.meter
        files = self.files
        steps = self.steps
        when = files.steps.at(steps)
        # Nothing reads the weather of the spare days, which a short file may lack.
        weather = recorded_weather(house, when._replace(dates=np.minimum(when.dates, self.days[-1])))
        measured = self._measured(modelled_pv_kw=weather.pv_kw)

        is_unpriced = self._unpriced()
        prices: dict[str, Any] = {name: files.prices(name)[steps] for name in PRICE_KEYS}
        stretches = series.Stretches(when.dates, when.clock_h, house.step_minutes)
        # Only days that a controller may know set the level of the penalties.
        known = when.dates <= self.days[max(self.first_assessed - 1, 0)]
        level = price_level(house, prices["price_eur_per_kwh"][known])
        problem = Problem(
            weather=replace(weather, pv_kw=self._forecast_kw(measured["pv_kw"])),
            demand=household_chain(house.household, house.step_minutes),
            threshold_c=threshold_c(house, when.clock_h),
            random_start=house.random_start,
            clock_h=when.clock_h,
            standing_eur=series.standing_eur(files.terms, stretches),
            **prices,
            **plant(house, fitting_start_c(house), level),
        )
        modelled_pv_kw = weather.pv_kw * (not meter.has_output)
        bills = metered(files, steps, problem.grid, problem.conditions, modelled_pv_kw)
        self.bills = bills
        peaks = series.peaks(files.terms, stretches, bills.both_ways_kwh / self.step_h)
        problem = replace(problem, within_step_eur=bills.within_step_eur, peaks=peaks)
        problem, episode_plant = self._with_strict_defaults(problem)
        if meter.grid_import:
            self.notes.append("The grid's import and export stand for the load and the PV output.")
        announced = {"pv_kw": FORECAST_KEY} | PRICE_KEYS
        timeline = Timeline(
            problem=problem,
            measured=measured,
            dates=self.days,
            day_starts=np.append(when.dates.searchsorted(self.days), len(self.real)),
            first_assessed=self.first_assessed,
            published=self._published(is_unpriced),
            announced=tuple(name for name, key in announced.items() if key in files.readings),
            notes=(*self.notes, *episode_keys(house)),
            both_ways_kwh=bills.both_ways_kwh,
            metered_eur=bills.bill_eur,
            month_weights=stretches.month_shares(),
            tariff_in_words=in_words(house, files.terms),
            from_registers=meter.grid_import is not None,
            has_modelled_pv=house.pv.present and not meter.has_output,
            episode_plant=episode_plant,
        )
        return replace(timeline, cautions=cautions_for(house, files, timeline, bills, self.for_savings))

    def _measured(self, modelled_pv_kw: Array) -> dict[str, Array]:
        """Return the load, the hot water and the PV output in each step, none of them below zero."""
        files = self.files
        measured = {name: np.zeros(len(self.steps)) for name in MEASURED}
        if not self.meter.has_output:
            measured["pv_kw"] = modelled_pv_kw
        for name, key in files.keys.items():
            is_energy = "kwh" in name
            power_kw = files.power_kw(key, self.read[name], signed=not is_energy)[self.steps]
            measured[name] = power_kw * (self.step_h if is_energy else 1)
        for name, other in (("load_kw", "output"), ("pv_kw", "load")):
            negative_kwh = -self.step_h * measured[name][: len(self.real)].clip(None, 0).sum()
            if negative_kwh:
                self.notes.append(f"{files.keys[name]}: {negative_kwh:.3g} kWh below zero count as {other}.")
        load_kw, pv_kw = one_way(measured["load_kw"], measured["pv_kw"])
        return measured | {"load_kw": load_kw, "pv_kw": pv_kw}

    def _with_strict_defaults(self, problem: Problem) -> tuple[Problem, dict[str, Any]]:
        """Apply a real home's defaults: a ceiling on the heating, and a car that does not sell.

        Also returns the fields that undo this, as the recorded environment's episodes keep the released
        defaults.
        """
        house = self.house
        released = dict[str, Any]()
        if house.comfort.ceiling_c is None:
            released["ceiling_c"] = None
        if problem.ev and house.ev and house.ev.sell is None:
            released["ev"] = problem.ev
            problem = replace(problem, ev=replace(problem.ev, sell=False))
        return with_ceiling(problem, house.comfort.ceiling_c or CEILING_C), released

    def _usable_days(self, read: list[OnSteps]) -> tuple[Array, int]:
        """Return the dates that every file covers, and how many of them come before the back-test."""
        meter = self.meter
        load = self.files.load
        last = np.datetime64(int(load.clock.local(np.array([load.span_s[1] - 1]))[0] // DAY_S), "D")
        first = max(self.dates[0], np.datetime64(meter.fit_from)) if meter.fit_from else self.dates[0]
        last = min(last, np.datetime64(meter.assess_to)) if meter.assess_to else last
        period = np.arange(first, last + 1)
        lost = self.dates[np.any([readings.is_lost for readings in read], axis=0)]
        coarse = np.intersect1d(period, coarse_days(self.files))
        dead = dead_days(self.files)
        days = np.setdiff1d(period, np.concatenate([lost, coarse, dead]))
        assess_from = first if self.for_savings else first + LEARNING_DAYS
        if meter.assess_from:
            assess_from = np.datetime64(meter.assess_from)
        learning = int(days.searchsorted(assess_from))
        if learning == len(days):
            raise ValueError(
                f"no whole day of readings is left for the back-test, which starts on {assess_from}: from "
                f"{first} to {last}, {len(days)} days are usable and {len(period) - len(days)} have long "
                "gaps, coarse readings or only zeros. Give more readings, or set meter.assess_from to an "
                "earlier day"
            )
        is_bridged = np.any([readings.is_bridged for readings in read], axis=0) & np.isin(self.dates, days)
        left_out = np.setdiff1d(period, np.concatenate([days, coarse, dead]))
        self.notes.append(
            f"Days left out as incomplete, or for a gap of over {meter.max_gap_minutes:g} minutes: "
            f"{counted(left_out)}. Steps in which a shorter gap was bridged: "
            f"{np.count_nonzero(is_bridged):,}."
        )
        if len(coarse):
            self.notes.append(f"Days left out for readings of over two hours each: {counted(coarse)}.")
        return days, learning

    def _forecast_kw(self, pv_kw: Array) -> Array:
        """Return the PV forecast: the forecast file's, or where it has none, the last week's mean."""
        usual_kw = usual_so_far(pv_kw, round(24 / self.step_h))
        if FORECAST_KEY not in self.files.readings:
            return usual_kw
        read = self.files.read(FORECAST_KEY)
        if lacking := np.count_nonzero(read.is_lost[self.real]):
            self.notes.append(f"{FORECAST_KEY} lacks {lacking:,} steps: the last week's mean stands in.")
        return np.where(
            read.is_lost[self.steps], usual_kw, self.files.power_kw(FORECAST_KEY, read)[self.steps]
        )

    def _unpriced(self) -> Array:
        """Return which steps have no price in a file. That is an error unless they are in the spare days."""
        is_unpriced = np.zeros(len(self.steps), bool)
        for key in PRICE_KEYS.values():
            if key not in self.files.readings:
                continue
            _, is_lost, is_bridged = self.files.read(key)
            lacking = np.unique(self.dates[self.real][is_lost[self.real]])
            if len(lacking):
                raise ValueError(
                    f"{key}: the prices in {self.files.sources[key].label} do not cover the readings. They "
                    f"are missing on {len(lacking):,} days, from {lacking[0]} to {lacking[-1]}: give prices "
                    "for those, or leave them out with meter.fit_from and meter.assess_to"
                )
            if bridged := np.count_nonzero(is_bridged[self.real]):
                self.notes.append(f"{key}: steps in which a missing price is the one before: {bridged:,}.")
            is_unpriced |= is_lost[self.steps]
        return is_unpriced

    def _published(self, is_unpriced: Array) -> Array:
        """Return, for each step, the index of the first step whose prices are not yet published.

        They are known to the end of today, and from `known_from_hour` on to the end of tomorrow.
        """
        dates = self.dates[self.steps]
        clock_h = self.files.steps.clock_h[self.steps]
        has_news = any(key in self.files.readings for key in (FORECAST_KEY, *PRICE_KEYS.values()))
        last_known = dates + (has_news & (clock_h >= self.house.tariff.known_from_hour)).astype(int)
        end = is_unpriced.argmax() if is_unpriced.any() else len(self.steps)
        return np.minimum(dates.searchsorted(last_known, "right"), end)
