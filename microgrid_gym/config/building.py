"""From the description of a house to its problem."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from microgrid_gym.config.demand import chain_for_days, pv_law, without_draws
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
from microgrid_gym.schema.house import House
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice


def as_house(config: Any) -> House:
    """`config` is a path, a `House` or a mapping."""
    if isinstance(config, str | os.PathLike):
        return House.read(config)
    if isinstance(config, House):
        return config
    if isinstance(config, Mapping):
        return House(**config)
    raise TypeError(f"config must be the path of a TOML file, a House or a mapping, not {config!r}")


def build_problem(
    config: Any,
    season: str = "summer",
    household: str | None = None,
    pv_sigma: float | None = None,
    random_start: bool | None = None,
) -> Problem:
    """`season` applies if `config` names no weather. The other arguments override it."""
    house = as_house(config)
    season, household = house.weather.season or season, house.household if household is None else household
    check_choice("household", household, HOUSEHOLDS)
    terms = terms_of(house)
    tariff: dict[str, Any] = episode_series(house, terms)
    for doubt in doubts(house, terms, is_recorded=False):
        warnings.warn(doubt, stacklevel=2)
    weather, sigma, recorded = episode_weather(house, season), 0.0, None
    start_c = Envelope.start_wall_c if house.weather.epw else START_C[season]
    parts = plant(house, start_c, price_level(house, tariff["price_eur_per_kwh"]))

    if house.meter:
        from microgrid_gym.homes.recorded import recorded_days  # it brings in pandas

        recorded = recorded_days(house, house.meter)
        demand = chain_for_days(*recorded.earlier_days[:2])
        if house.meter.has_output:
            mean_kw, sigma = pv_law(recorded.earlier_days[2])
            weather = replace(weather, pv_kw=np.tile(mean_kw, house.days))
        else:
            recorded = replace(recorded, has_pv=False)
    else:
        demand = household_chain(household, house.step_minutes)
        demand = demand if parts["tank"].capacity_kwh else without_draws(demand)

    problem = Problem(
        weather=weather,
        demand=demand,
        threshold_c=threshold_c(house, np.arange(0, 24 * house.days, house.step_minutes / 60)),
        pv_sigma=next(each for each in (pv_sigma, house.pv.sigma, sigma) if each is not None),
        random_start=house.random_start if random_start is None else random_start,
        recorded=recorded,
        **tariff,
        **parts,
    )
    warn_of_misfits(house, problem)
    return with_ceiling(problem, house.comfort.ceiling_c)


def with_ceiling(problem: Problem, ceiling_c: float | None) -> Problem:
    if ceiling_c is None or not problem.heater.power_kw:
        return problem
    return replace(problem, ceiling_c=problem.heater.ceilings_c(problem.conditions, ceiling_c))


def threshold_c(house: House, clock_h: Array) -> Array:
    """A step that has any comfort minutes is a comfort step: an average would be a threshold nobody gave."""
    comfort = house.comfort
    is_comfort = touches(clock_h, house.step_minutes / 60, comfort.from_hour, comfort.to_hour)
    return np.where(is_comfort, comfort.threshold_c, comfort.setback_c)


def price_level(house: House, known_prices: Array) -> float:
    """In another currency than the euro, by how much the defaults that are money grow."""
    level = np.abs(known_prices).mean() / PAPER_PRICE_EUR_PER_KWH
    return 1.0 if house.is_in_euros else max(float(f"{level:.2g}"), 1.0)


def _at_level(section: Any, level: float) -> Any:
    if section is None:
        return None
    unset = [name for name in type(section).model_fields if name not in section.model_fields_set]
    return section.model_copy(
        update={name: level * getattr(section, name) for name in unset if "eur_per" in name}
    )


def at_price_level(house: House, level: float) -> House:
    if level == 1:
        return house
    return house.model_copy(
        update={name: _at_level(getattr(house, name), level) for name in ("penalties", "grid", "ev")}
    )


def plant(house: House, start_c: float, level: float) -> dict[str, Any]:
    """The fields of a `Problem` that no series and no law of chance enters."""
    house = at_price_level(house, level)
    tank, heater = _tank(house), Heater(**house.heater.model_dump(exclude={"present"}))
    if not house.heater.present:
        heater = replace(heater, power_kw=0.0)
    envelope = house.envelope.model_dump(include={each.name for each in fields(Envelope)}, exclude_none=True)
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
            house.penalties.discomfort_eur_per_k_h * bool(heater.power_kw),
            house.penalties.shortage_eur_per_kwh * bool(tank.capacity_kwh),
            house.penalties.final_eur_per_kwh,
        ),
    }
    for name, kind in OPTIONAL_DEVICES.items():
        asked = getattr(house, name)
        if asked and asked.present:
            parts[name] = kind(**asked.model_dump(exclude={"present"}, exclude_none=True))
    return parts


def build_grid(house: House) -> Grid:
    grid = Grid(**house.grid.model_dump(exclude_none=True))
    return replace(grid, excess_eur_per_kwh=(1 + house.tariff.vat) * grid.excess_eur_per_kwh)


def build_battery(house: House) -> Battery:
    asked = house.battery
    if not asked.present or not asked.capacity_kwh:
        return Battery(0.0, 0.0, 0.0, 0.0)
    # Any power that fills it in one step is as good as none, and keeps the action's scale useful.
    filling_kw = (asked.capacity_kwh - asked.lowest_kwh) / asked.charge_efficiency * 60 / house.step_minutes
    power_kw = filling_kw if asked.power_kw > 1e4 else asked.power_kw
    start_kwh = asked.lowest_kwh if asked.start_kwh is None else asked.start_kwh
    return Battery(
        asked.capacity_kwh,
        asked.lowest_kwh,
        start_kwh,
        power_kw,
        asked.charge_efficiency,
        asked.discharge_efficiency,
        asked.wear_eur_per_kwh,
    )


def _tank(house: House) -> Tank:
    asked = house.tank
    if not asked.present or not asked.capacity_kwh:
        return Tank(0.0, 0.0, 0.0)
    start_kwh = min(Tank.start_kwh, asked.capacity_kwh) if asked.start_kwh is None else asked.start_kwh
    return Tank(asked.capacity_kwh, start_kwh, asked.power_kw, asked.efficiency, asked.cop)
