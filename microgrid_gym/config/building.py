"""From the description of a house to its problem."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from microgrid_gym.config import series
from microgrid_gym.config.advice import warn_of_misfits
from microgrid_gym.config.demand import chain_for_days, pv_law, without_draws
from microgrid_gym.config.schema import House
from microgrid_gym.config.seasons import HOUSEHOLDS, START_C, household_chain
from microgrid_gym.config.weather import episode_weather
from microgrid_gym.model.conditions import Penalties
from microgrid_gym.model.devices import OPTIONAL_DEVICES, Battery, Envelope, Grid, Heater, Tank
from microgrid_gym.model.problem import Problem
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
    weather, sigma, recorded = episode_weather(house, season), 0.0, None
    start_c = Envelope.start_wall_c if house.weather.epw else START_C[season]
    parts = plant(house, start_c)

    if house.meter:
        from microgrid_gym.config.recorded import recorded_days  # it brings in pandas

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
        price_eur_per_kwh=series.import_prices(house),
        export_eur_per_kwh=series.export_prices(house),
        threshold_c=series.threshold_c(house),
        pv_sigma=next(each for each in (pv_sigma, house.pv.sigma, sigma) if each is not None),
        random_start=house.random_start if random_start is None else random_start,
        recorded=recorded,
        **parts,
    )
    warn_of_misfits(house, problem)
    return with_ceiling(problem, house.comfort.ceiling_c)


def with_ceiling(problem: Problem, ceiling_c: float | None) -> Problem:
    if ceiling_c is None or not problem.heater.power_kw:
        return problem
    return replace(problem, ceiling_c=problem.heater.ceilings_c(problem.conditions, ceiling_c))


def plant(house: House, start_c: float) -> dict[str, Any]:
    """The fields of a `Problem` that no series and no law of chance enters."""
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
        "grid": Grid(**house.grid.model_dump(exclude_none=True)),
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
