"""What an owner must hear before a back-test's answer: all that moves the bill and that nobody gave."""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel

from microgrid_gym.homes.cautions.advice import low_car, low_penalties
from microgrid_gym.homes.cautions.false_days import counted, dead_days, zero_days
from microgrid_gym.homes.cautions.unused import listed, unused_keys
from microgrid_gym.homes.home_files import HomeFiles
from microgrid_gym.homes.metered import Metered
from microgrid_gym.homes.meters.clock import DAY_S, WINTER_TIME, misses_a_change
from microgrid_gym.homes.meters.counters import SET_BACK
from microgrid_gym.homes.meters.header_zone import UNKNOWN_ZONE
from microgrid_gym.homes.meters.intervals import ENDS_GUESSED, MAY_BE_ENDS
from microgrid_gym.homes.meters.joining import BORROWED_ZONE
from microgrid_gym.homes.recorded import LEAST_BOTH_WAYS_SHARE
from microgrid_gym.homes.tariffs.series import PRICE_KEYS
from microgrid_gym.homes.tariffs.words import doubts, file_doubts
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.presets.seasons import OFF_PEAK_EUR_PER_KWH, PEAK_EUR_PER_KWH
from microgrid_gym.schema.house import House
from microgrid_gym.support.series_text import SeriesText

# The reader's notes that are guesses, and what to say of the files that have them.
_GUESSES = {
    ENDS_GUESSED: (
        "The times of {keys} were taken for the end of each interval, only because the first is one step "
        'past midnight: set {key}.stamps to "end" if that is right, or else to "start".'
    ),
    MAY_BE_ENDS: (
        "The times of {keys} were taken for the start of each interval, though the first is one step past "
        'midnight: set {key}.stamps to "start" if that is right, or else to "end".'
    ),
    UNKNOWN_ZONE: (
        "The header of the times of {keys} names a zone that is not understood: set {key}.file_timezone."
    ),
    BORROWED_ZONE: (
        "The times of {keys} name no zone, and were taken to be in that of the other files: set timezone to "
        "the house's."
    ),
    SET_BACK: (
        "The counter of {keys} steps back, and was taken to go on from there. If it had run ahead before, "
        "that much is billed twice: microgrid inspect gives the line and the size."
    ),
}


def cautions_for(
    house: House, files: HomeFiles, timeline: Timeline, bills: Metered, for_savings: bool
) -> tuple[str, ...]:
    """Return every caution about a back-test, or about savings, as sentences for the owner."""
    return (
        *_prices(house, files),
        *doubts(house, files.terms, is_recorded=True),
        *unused_keys(house, files.meter, for_savings, _idle_dates(files)),
        *_battery(house, for_savings),
        *_modelled(house, timeline),
        *_other_defaults(house, timeline),
        *_guesses(files),
        *_zeros(files, timeline),
        *_clocks(house, files, timeline),
        *_timing(house, timeline),
        *_hidden_by_steps(house, files, timeline, bills),
    )


def _idle_dates(files: HomeFiles) -> list[str]:
    """Return the `date` keys of price files that had no use for them.

    A file with no dates starts on its `date`, so one that starts on another day has not used the key.
    """
    keys = []
    for key in PRICE_KEYS.values():
        if key not in files.sources or not (date := files.sources[key].date):
            continue
        readings = files.readings[key]
        first_day = int(readings.clock.local(np.array(readings.span_s))[0] // DAY_S)
        if np.datetime64(date) != np.datetime64(first_day, "D"):
            keys.append(f"{key}.date")
    return keys


def _prices(house: House, files: HomeFiles) -> Iterator[str]:
    """Yield cautions on prices that were not given, or that look wrong."""
    tariff = house.tariff
    if tariff.urdb:
        return
    for key in PRICE_KEYS.values():
        if key in files.sources:
            yield from file_doubts(house, key, files.sources[key].scale, files.readings[key])
    if tariff.prices and not tariff.periods and "add_eur_per_kwh" not in tariff.prices.model_fields_set:
        yield (
            "Imports cost the price in the file and nothing more. If that is a spot price, add your fees and "
            "taxes as tariff.prices.add_eur_per_kwh, or else set it to 0."
        )
    has_base_price = tariff.prices or tariff.price_eur_per_kwh is not None
    if not has_base_price and (hour := files.terms.imports.unpriced_hour()):
        if tariff.periods:
            yield (
                f"No import price is given outside tariff.periods, as {hour}, so that costs the paper's "
                f"{OFF_PEAK_EUR_PER_KWH:g} € a kWh: set tariff.price_eur_per_kwh."
            )
        else:
            yield (
                "No import price is given, so the paper's French tariff of 2015 applies, "
                f"{OFF_PEAK_EUR_PER_KWH:g} to {PEAK_EUR_PER_KWH:g} € a kWh: set tariff.price_eur_per_kwh."
            )
    meter = house.meter
    has_output = house.pv.present and not (meter and meter.grid_import and not meter.grid_export)
    can_export = has_output and house.grid.export_limit_kw != 0
    has_export_price = tariff.export_prices or tariff.export_periods or tariff.export_eur_per_kwh is not None
    if can_export and not has_export_price:
        yield (
            "No export price is given, so exports earn nothing, which makes a battery look better: set "
            "tariff.export_eur_per_kwh, to 0 if that is right."
        )


def _battery(house: House, for_savings: bool) -> Iterator[str]:
    """Yield cautions on the battery's values that were taken from the paper's."""
    battery = house.battery
    if not for_savings and not (battery.present and battery.capacity_kwh):
        return
    if "power_kw" not in battery.model_fields_set:
        yield (
            f"The battery has the paper's power of {battery.power_kw:g} kW, where home batteries have 2 to 5 "
            "kW: set battery.power_kw."
        )
    keys = ["charge_efficiency", "discharge_efficiency"]
    if not for_savings:  # savings try capacities of their own
        keys.append("capacity_kwh")
    values = _not_given("battery", battery, keys)
    if battery.minimum_kwh is None:
        values.append(f"battery.minimum_kwh = {0.5 if for_savings else battery.lowest_kwh:g}")
    if values:
        yield f"Not given, and so taken from the paper's battery: {listed(values)}."


def _modelled(house: House, timeline: Timeline) -> Iterator[str]:
    """Yield cautions on what is played but was not metered, in case `present = false` was forgotten."""
    problem = timeline.problem
    meter = house.meter
    assert meter
    same_day = f"the paper's {house.weather.season or 'summer'} day, every day"
    weather = house.weather.epw.name if house.weather.epw else same_day
    if timeline.has_modelled_pv and house.pv.kwp is None:
        yield (
            f"No file gives the PV output, so it is modelled for {house.pv.area_m2:g} m² of panels under the "
            f"weather of {weather}, with no losses. Without panels, set pv.present = false."
        )
    if problem.heater.power_kw:
        yield (
            f"Heating is modelled under the weather of {weather}, and added to the metered load. If the load "
            "includes it, or it is not electric, set heater.present = false."
        )
    if problem.tank.capacity_kwh and not meter.hot_water:
        yield (
            "There is a tank, but no [meter.hot_water], so nothing draws on it. To leave it out, set "
            "tank.present = false."
        )
    for advice in (low_penalties(house, problem, has_final_cost=False), low_car(problem)):
        if advice:
            yield f"{advice[0].upper()}{advice[1:]}."


def _other_defaults(house: House, timeline: Timeline) -> Iterator[str]:
    """Yield one caution that lists the other defaults which move the bill."""
    problem = timeline.problem
    values = []
    level = timeline.problem.price_level
    if timeline.has_modelled_pv:
        size = ["area_m2", "efficiency"] if house.pv.kwp is None else []
        values += _not_given("pv", house.pv, [*size, "tilt_deg", "azimuth_deg"])
    if problem.tank.capacity_kwh:
        values += _not_given("tank", house.tank, ["capacity_kwh", "power_kw", "efficiency", "cop"])
        values += _not_given("penalties", house.penalties, ["shortage_eur_per_kwh"], level)
    if problem.heater.power_kw:
        values += _not_given("heater", house.heater, ["power_kw", "cop", "wall_share"])
        values += _not_given("comfort", house.comfort, ["from_hour", "to_hour", "threshold_c", "setback_c"])
        values += _not_given("penalties", house.penalties, ["discomfort_eur_per_k_h"], level)
        building = {key for key in type(house.envelope).model_fields if not key.startswith("start_")}
        if not building <= house.envelope.model_fields_set:
            rest = "the rest of " if house.envelope.model_fields_set else ""
            values.append(f"{rest}the paper's [envelope]")
    if problem.ev and house.ev:
        keys = [key for key in type(house.ev).model_fields if key not in ("present", "discharge", "sell")]
        values += _not_given("ev", house.ev, keys, level)
    if problem.grid.import_limit_kw < np.inf:
        values += _not_given("grid", house.grid, ["excess_eur_per_kwh"], level)
    if values:
        yield f"Not given, and so left at their defaults: {listed(values)}."


def _not_given(name: str, section: BaseModel, keys: list[str], price_level: float = 1.0) -> list[str]:
    """Return "section.key = value" for each of `keys` that the section leaves at its default."""
    defaults = []
    for key in keys:
        if key not in section.model_fields_set:
            factor = price_level if "eur_per" in key else 1
            defaults.append(f"{name}.{key} = {getattr(section, key) * factor:g}")
    return defaults


def _guesses(files: HomeFiles) -> Iterator[str]:
    for note, caution in _GUESSES.items():
        if keys := [key for key, readings in files.readings.items() if note in readings.notes]:
            yield caution.format(keys=listed(keys), key=keys[0])


def _zeros(files: HomeFiles, timeline: Timeline) -> Iterator[str]:
    """Yield cautions on days whose readings are all zero."""
    dead = dead_days(files)
    if len(dead):
        yield (
            f"Days left out because every reading is zero, as when a logger is down: {counted(dead)}. If the "
            "house really was switched off, the figures for a year are too high."
        )
    key = files.keys["load_kw"]
    if key == "meter.grid_import" and "pv_kw" in files.keys:  # a day of exports alone is no fault
        return
    played = np.intersect1d(zero_days(files, [key]), timeline.dates)
    if 0 < len(played) < len(timeline.dates):
        yield (
            f"Days that are played though {key} is zero throughout: {counted(played)}. If its readings are "
            "missing there, delete those rows."
        )


def _keeps_local_time(files: HomeFiles) -> bool:
    """Whether the readings are Series that their owner put on the house's clock.

    Whoever puts a Series in a zone other than UTC has chosen its clock, unless that misses a clock change.
    """
    offset_s = files.load.clock.offsets_s[0]
    are_series = all(isinstance(files.sources[key].file, SeriesText) for key in files.keys.values())
    return bool(offset_s) and are_series and not misses_a_change(offset_s, *files.load.span_s)


def _clocks(house: House, files: HomeFiles, timeline: Timeline) -> Iterator[str]:
    """Yield cautions on time zones that had to be assumed."""
    if in_winter_time := [key for key, readings in files.readings.items() if WINTER_TIME in readings.notes]:
        yield (
            f"The times of {listed(in_winter_time)} show no clock change, and were taken for winter time. If "
            f"they follow the clocks, or keep another time, name their zone in "
            f"{in_winter_time[0]}.file_timezone."
        )
    clock = files.load.clock
    tariff = house.tariff
    if (
        house.timezone
        or len(clock.changes_s)
        or any(source.file_timezone for source in files.sources.values())
    ):
        return
    has_timed_prices = any(
        name not in timeline.announced and np.ptp(getattr(timeline.problem, name)) > 0
        for name in ("price_eur_per_kwh", "export_eur_per_kwh")
    )
    has_weather = timeline.problem.heater.power_kw or timeline.has_modelled_pv
    has_timetable = timeline.problem.ev or tariff.periods or timeline.problem.peaks
    if clock.is_utc and (has_timed_prices or has_weather or has_timetable):
        if _keeps_local_time(files):
            return
        hours = clock.offsets_s[0] / 3600
        yield (
            f"The files keep UTC{f'{hours:+g}' if hours else ''} throughout, so the hours of the tariff and "
            "the devices were read by that clock: set timezone to the house's."
        )
    elif not clock.is_utc and has_weather and house.weather.epw:
        yield "The readings' times were taken for winter time, to match them with the weather: set timezone."


def _timing(house: House, timeline: Timeline) -> Iterator[str]:
    """Yield cautions on where a real battery would be quicker than the model's."""
    if not house.measure_first:
        yield (
            "The battery's power is set before each step's load is known, which understates what it saves. "
            "A real inverter follows the load: set measure_first = true."
        )
    played = timeline.assessed
    problem = timeline.problem
    both_kwh = timeline.both_ways_kwh[played]
    net_kwh = problem.step_h * (timeline.measured["load_kw"] - timeline.measured["pv_kw"])[played]
    imported_kwh = net_kwh.clip(0).sum() + both_kwh.sum()
    if both_kwh.sum() > LEAST_BOTH_WAYS_SHARE * imported_kwh:
        spread = (problem.price_eur_per_kwh - problem.earned_eur_per_kwh)[played].clip(0)
        days = len(timeline.dates) - timeline.first_assessed
        yield (
            f"{both_kwh.sum() / imported_kwh:.0%} of the imports fall in steps that export at least as much. "
            "Both are billed in full, with or without a battery. A real one is quick enough to save some of "
            f"that: up to {(spread * both_kwh).sum() / days:.2f} {problem.currency} a day more."
        )


def _hidden_by_steps(house: House, files: HomeFiles, timeline: Timeline, bills: Metered) -> Iterator[str]:
    """Yield cautions on prices, limits and peaks that act within a step."""
    played = timeline.assessed
    problem = timeline.problem
    hidden_eur = bills.by_the_clock_eur[played].sum()
    days = len(timeline.dates) - timeline.first_assessed
    if abs(hidden_eur) > LEAST_BOTH_WAYS_SHARE * np.abs(bills.bill_eur[played]).sum():
        yield (
            f"Prices or limits act within steps of {house.step_minutes} minutes, which moves the bill by "
            f"{hidden_eur / days:+.2f} {problem.currency} a day. That is billed under every controller, "
            "though a battery would change it. Shorter steps, as far as there are any, mend this: see "
            "step_minutes."
        )
    reading_min = max(files.readings[key].interval_s for key in files.flow_keys) / 60
    if problem.peaks and reading_min != house.step_minutes:
        yield (
            f"The peak is the highest mean over a step of {house.step_minutes} minutes, and the readings are "
            f"{reading_min:g} minutes long. Set step_minutes to the time over which your supplier measures "
            "it, with readings that are as fine."
        )
