"""From the keywords of `gym.make` and the options of `reset` to checked problems and days.

House files bring in pydantic and pandas, which the three seasons do not need. So they are imported late.
"""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.presets.district import DEFAULT_HOUSES, default_district
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from microgrid_gym.schema.house import House

HouseConfig: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | House | Problem | None"
DistrictConfig: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | District | None
Options: TypeAlias = Mapping[str, Any] | None


def build_problem(season: str | Problem | None, config: HouseConfig, **settings: object) -> Problem:
    """The house of a season or of a house file. Either argument may also be a finished problem."""
    _refuse_list(config)
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    if isinstance(config, Problem):
        if isinstance(season, str):
            raise ValueError("a Problem has its own weather, so give it to Microgrid-v0, and not to a season")
        return build_problem(config, season, **given)
    if isinstance(season, Problem):
        if given or config is not None:
            raise ValueError(
                f"a Problem is complete, so {', '.join(given) or 'config'} cannot be set as well"
            )
        return season
    if config is not None:
        from microgrid_gym.config import building

        return building.build_problem(config, season or "summer", **given)
    if season is None:
        raise ValueError(
            "Microgrid-v0 needs config=: the path of a house file (microgrid init writes one) or a House"
        )
    return season_problem(season, **given)


def build_rows(
    season: str | Problem | None,
    config: "HouseConfig | Sequence[HouseConfig]",
    num_envs: int,
    **settings: object,
) -> tuple[list[Problem], Array]:
    """The distinct houses of a vector environment, and each row's place among them."""
    if not isinstance(config, list | tuple):
        return [build_problem(season, config, **settings)], np.zeros(num_envs, int)  # type: ignore[arg-type]
    if len(config) != num_envs:
        raise ValueError(
            f"a list in config needs a house for each row: it has {len(config)}, and num_envs is {num_envs}"
        )
    kinds: list[Problem] = []
    places: dict[object, int] = {}
    kind_of = []
    for row, house in enumerate(config):
        key = house if isinstance(house, str | os.PathLike) else id(house)
        if key not in places:
            places[key] = len(kinds)
            try:
                kinds.append(build_problem(season, house, **settings))
            except (ValueError, TypeError, FileNotFoundError) as error:
                category = next(
                    kind for kind in (ValueError, TypeError, FileNotFoundError) if isinstance(error, kind)
                )
                raise category(f"row {row}: {error}") from None
        kind_of.append(places[key])
    return kinds, np.array(kind_of)


def build_recorded_days(config: "HouseConfig | Timeline", days: int | None) -> RecordedDays:
    """A home's days, or a synthetic year's. `days` is the length of an episode, if not the house file's."""
    _refuse_list(config)
    if isinstance(config, Timeline):
        return RecordedDays(config, 1 if days is None else days)
    if isinstance(config, Problem):
        raise TypeError("a Problem holds no readings: recorded days need a house file with meter data")
    if config is None:
        from microgrid_gym.config.synthetic import synthetic_timeline

        return RecordedDays(synthetic_timeline(), 1 if days is None else days)
    from microgrid_gym.config.building import as_house
    from microgrid_gym.config.timeline import build_timeline

    house = as_house(config)
    timeline = build_timeline(house)
    return RecordedDays(timeline, house.days if days is None else days, **timeline.episode_plant)


def build_district(season: str | District | None, houses: int | None, config: DistrictConfig) -> District:
    """A season's default district, or that of a district file."""
    _refuse_list(config)
    if isinstance(config, District) and season is None:
        return build_district(config, houses, None)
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
    if isinstance(config, District):
        raise ValueError("a District has its own weather: leave out season")
    from microgrid_gym.config.district_file import district_from

    return district_from(config, season)


def _refuse_list(config: object) -> None:
    if isinstance(config, list | tuple):
        raise TypeError(
            "config is a list, which only the native gym.make_vec takes, for Microgrid-v0 or a season. "
            "In JAX, vary the house with params.with_house"
        )


def checked_final_key(final_key: object, layout: Layout) -> str:
    """The key under which `info` has the final cost."""
    if not isinstance(final_key, str) or final_key in set(layout.info_keys) - {"final"}:
        raise ValueError(f"final_key must be a name that info does not have already, not {final_key!r}")
    return final_key


def checked_options(options: Options, known: str) -> Mapping[str, Any]:
    """The options of `reset`, which knows only one. Minari also hands on options that are its own."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a mapping, not {type(options).__name__}")
    for name in options:
        if name != known and not str(name).startswith("minari_"):
            raise ValueError(f"unknown reset option {name!r}; the only option is {known!r}")
    return options


def requested_start(days: RecordedDays, options: Options) -> int | None:
    """The first step of the recorded episode that the options of `reset` ask for, if they do."""
    days.check_episodes()
    date = checked_options(options, "date").get("date")
    return None if date is None else days.first_step_of(date)
