"""The default district, and the way to any other."""

from dataclasses import replace
from typing import Any

import numpy as np

from microgrid_gym.model.devices import Battery, Grid
from microgrid_gym.model.district.problem import MAX_HOUSES, District
from microgrid_gym.model.problem import Problem
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.checks import check_count

LIMIT_KW_A_HOUSE = 2.5
DEFAULT_HOUSES = 12


def build_district(season: str | District | None, houses: int | None, config: Any) -> District:
    if isinstance(season, District):
        if houses is not None or config is not None:
            raise ValueError("a District is complete, so houses and config cannot be set as well")
        return season
    if config is None:
        return default_district(
            "winter" if season is None else season, DEFAULT_HOUSES if houses is None else houses
        )
    if houses is not None:
        raise ValueError("a district file says how many houses there are: leave out houses")
    from microgrid_gym.config.district_file import district_from  # it brings in pydantic

    return district_from(config, season)


def default_district(season: str, houses: int) -> District:
    check_count("houses", houses, 1, MAX_HOUSES)
    single, family = season_problem(season, "single"), season_problem(season, "family")
    kinds = (
        replace(single, name="single, panels, battery"),
        replace(family, name="family, panels", battery=Battery(0.0, 0.0, 0.0, 0.0)),
        _bare(single, "single"),
        _bare(family, "family"),
    )
    kind_of = tuple(i % len(kinds) for i in range(houses))
    return District(f"{season} district", kinds[:houses], kind_of, Grid(LIMIT_KW_A_HOUSE * houses))


def _bare(house: Problem, name: str) -> Problem:
    weather = replace(house.weather, pv_kw=np.zeros(house.steps))
    return replace(house, name=name, weather=weather, battery=Battery(0.0, 0.0, 0.0, 0.0))
