"""From the description of a house to its problem."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from microgrid_gym.config.demand import chain_for_days, fit_pv, without_draws
from microgrid_gym.config.weather import episode_weather
from microgrid_gym.homes.cautions.advice import PAPER_PRICE_EUR_PER_KWH, warn_of_misfits
from microgrid_gym.homes.tariffs.reading import terms_of
from microgrid_gym.homes.tariffs.series import episode_series
from microgrid_gym.homes.tariffs.words import doubts
from microgrid_gym.model.conditions import Penalties
from microgrid_gym.model.devices import OPTIONAL_DEVICES, Battery, Envelope, Grid, Heater, Tank
from microgrid_gym.model.hours import touches
from microgrid_gym.model.problem import Problem
from microgrid_gym.presets.seasons import HOUSEHOLDS, START_C, household_chain
from microgrid_gym.schema.fields import Section
from microgrid_gym.schema.house import House
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike

HouseConfig = PathLike | House | Mapping[str, Any]
AnySection = TypeVar("AnySection", bound=Section)


def as_house(config: HouseConfig) -> House:
    """Return the `House` that a path, a mapping of keys or a `House` describes."""
    if isinstance(config, str | os.PathLike):
        return House.read(config)
    if isinstance(config, House):
        return config
    if isinstance(config, Mapping):
        return House(**config)
    raise TypeError(f"config must be the path of a TOML file, a House or a mapping, not {config!r}")


def build_problem(
    config: HouseConfig,
    season: str = "summer",
    household: str | None = None,
    pv_sigma: float | None = None,
    random_start: bool | None = None,
) -> Problem:
    """Build the problem of a house on generated days.

    `season` applies if `config` names no weather. The other arguments, unless None, override `config`.
    """
    house = as_house(config)
    season = house.weather.season or season
    if household is None:
        household = house.household
    check_choice("household", household, HOUSEHOLDS)
    terms = terms_of(house)
    tariff: dict[str, Any] = episode_series(house, terms)
    for doubt in doubts(house, terms, is_recorded=False):
        warnings.warn(doubt, stacklevel=2)
    weather = episode_weather(house, season)
    start_c = Envelope.start_wall_c if house.weather.epw else START_C[season]
    parts = plant(house, start_c, price_level(house, tariff["price_eur_per_kwh"]))

    recorded = None
    fitted_pv_sigma = 0.0
    if house.meter:
        from microgrid_gym.homes.recorded import recorded_days  # it brings in pandas

        recorded = recorded_days(house, house.meter)
        load_kw, hot_water_kwh, pv_kw = recorded.earlier_days
        demand = chain_for_days(load_kw, hot_water_kwh)
        if house.meter.has_output:
            mean_kw, fitted_pv_sigma = fit_pv(pv_kw)
            weather = replace(weather, pv_kw=np.tile(mean_kw, house.days))
        else:
            recorded = replace(recorded, has_pv=False)
    else:
        demand = household_chain(household, house.step_minutes)
        if not parts["tank"].capacity_kwh:
            demand = without_draws(demand)

    if pv_sigma is None:
        pv_sigma = fitted_pv_sigma if house.pv.sigma is None else house.pv.sigma

    problem = Problem(
        weather=weather,
        demand=demand,
        threshold_c=threshold_c(house, np.arange(0, 24 * house.days, house.step_minutes / 60)),
        pv_sigma=pv_sigma,
        random_start=house.random_start if random_start is None else random_start,
        recorded=recorded,
        **tariff,
        **parts,
    )
    warn_of_misfits(house, problem)
    return with_ceiling(problem, house.comfort.ceiling_c)


def with_ceiling(problem: Problem, ceiling_c: float | None) -> Problem:
    """Return the problem with a limit on how warm its heater may make the house, if it has one."""
    if ceiling_c is None or not problem.heater.power_kw:
        return problem
    return replace(problem, ceiling_c=problem.building.ceilings_c(problem.conditions, ceiling_c))


def threshold_c(house: House, clock_h: Array) -> Array:
    """Return the comfort threshold of each step that starts at `clock_h`.

    A step that has any comfort minutes is a comfort step: an average would be a threshold nobody gave.
    """
    comfort = house.comfort
    is_comfort = touches(clock_h, house.step_minutes / 60, comfort.from_hour, comfort.to_hour)
    return np.where(is_comfort, comfort.threshold_c, comfort.setback_c)


def price_level(house: House, known_prices: Array) -> float:
    """Return the factor by which default amounts of money grow in the house's currency: 1 for euros."""
    level = np.abs(known_prices).mean() / PAPER_PRICE_EUR_PER_KWH
    return 1.0 if house.is_in_euros else max(float(f"{level:.2g}"), 1.0)


def _at_level(section: AnySection, level: float) -> AnySection:
    """Scale the amounts of money that the section leaves at their defaults."""
    unset = [name for name in type(section).model_fields if name not in section.model_fields_set]
    scaled = {name: level * getattr(section, name) for name in unset if "eur_per" in name}
    return section.model_copy(update=scaled)


def at_price_level(house: House, level: float) -> House:
    """Return the house with its default amounts of money multiplied by `level`."""
    if level == 1:
        return house
    sections = {"penalties": house.penalties, "grid": house.grid, "ev": house.ev}
    scaled = {name: _at_level(section, level) for name, section in sections.items() if section is not None}
    return house.model_copy(update=scaled)


def plant(house: House, start_c: float, level: float) -> dict[str, Any]:
    """Return the keywords of a `Problem` that describe the house itself, without its series or demand."""
    house = at_price_level(house, level)
    tank = _build_tank(house)
    heater = Heater(**house.heater.model_dump(exclude={"present"}))
    if not house.heater.present:
        heater = replace(heater, power_kw=0.0)
    envelope = house.envelope.model_dump(
        include={field.name for field in fields(Envelope)}, exclude_none=True
    )
    parts = {
        "name": house.name or "your house",
        "step_h": house.step_minutes / 60,
        "measure_first": house.measure_first,
        "battery": build_battery(house),
        "tank": tank,
        "heater": heater,
        "grid": build_grid(house),
        "currency": house.currency_label,
        "price_level": level,
        "envelope": Envelope(**{"start_wall_c": start_c, "start_indoor_c": start_c} | envelope),
        # The needs that an absent device would serve are no part of the problem.
        "penalties": Penalties(
            discomfort_eur_per_k_h=house.penalties.discomfort_eur_per_k_h * bool(heater.power_kw),
            shortage_eur_per_kwh=house.penalties.shortage_eur_per_kwh * bool(tank.capacity_kwh),
            final_eur_per_kwh=house.penalties.final_eur_per_kwh,
        ),
    }
    for name, device_class in OPTIONAL_DEVICES.items():
        section = getattr(house, name)
        if section and section.present:
            parts[name] = device_class(**section.model_dump(exclude={"present"}, exclude_none=True))
    return parts


def build_grid(house: House) -> Grid:
    """Build the grid connection, with VAT on its charge for excess imports."""
    grid = Grid(**house.grid.model_dump(exclude_none=True))
    return replace(grid, excess_eur_per_kwh=(1 + house.tariff.vat) * grid.excess_eur_per_kwh)


def build_battery(house: House) -> Battery:
    """Build the battery. A house without one gets a battery of size zero."""
    keys = house.battery
    if not keys.present or not keys.capacity_kwh:
        return Battery(capacity_kwh=0.0, minimum_kwh=0.0, start_kwh=0.0, power_kw=0.0)
    # An unlimited power becomes the one that fills it in a step, which keeps the action's scale useful.
    filling_kw = (keys.capacity_kwh - keys.lowest_kwh) / keys.charge_efficiency * 60 / house.step_minutes
    power_kw = filling_kw if keys.power_kw > 1e4 else keys.power_kw
    start_kwh = keys.lowest_kwh if keys.start_kwh is None else keys.start_kwh
    return Battery(
        capacity_kwh=keys.capacity_kwh,
        minimum_kwh=keys.lowest_kwh,
        start_kwh=start_kwh,
        power_kw=power_kw,
        charge_efficiency=keys.charge_efficiency,
        discharge_efficiency=keys.discharge_efficiency,
        wear_eur_per_kwh=keys.wear_eur_per_kwh,
    )


def _build_tank(house: House) -> Tank:
    keys = house.tank
    if not keys.present or not keys.capacity_kwh:
        return Tank(capacity_kwh=0.0, start_kwh=0.0, power_kw=0.0)
    start_kwh = min(Tank.start_kwh, keys.capacity_kwh) if keys.start_kwh is None else keys.start_kwh
    return Tank(
        capacity_kwh=keys.capacity_kwh,
        start_kwh=start_kwh,
        power_kw=keys.power_kw,
        efficiency=keys.efficiency,
        cop=keys.cop,
    )
