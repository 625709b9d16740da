"""The default district."""

from dataclasses import replace

import numpy as np

from microgrid_gym.model.devices import Battery, Grid
from microgrid_gym.model.district.problem import MAX_HOUSES, District
from microgrid_gym.model.problem import Problem
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.checks import check_count

LIMIT_KW_A_HOUSE = 2.5
DEFAULT_HOUSES = 12
_NO_BATTERY = Battery(capacity_kwh=0.0, minimum_kwh=0.0, start_kwh=0.0, power_kw=0.0)


def default_district(season: str, houses: int) -> District:
    """Four kinds of house in turn, behind a connection of 2.5 kW a house."""
    check_count("houses", houses, 1, MAX_HOUSES)
    single = season_problem(season, "single")
    family = season_problem(season, "family")
    kinds = (
        replace(single, name="single, panels, battery"),
        replace(family, name="family, panels", battery=_NO_BATTERY),
        _without_panels_or_battery(single, "single"),
        _without_panels_or_battery(family, "family"),
    )
    return District(
        name=f"{season} district",
        kinds=kinds[:houses],
        kind_of=tuple(house % len(kinds) for house in range(houses)),
        grid=Grid(import_limit_kw=LIMIT_KW_A_HOUSE * houses),
    )


def _without_panels_or_battery(house: Problem, name: str) -> Problem:
    weather = replace(house.weather, pv_kw=np.zeros(house.steps))
    return replace(house, name=name, weather=weather, battery=_NO_BATTERY)
