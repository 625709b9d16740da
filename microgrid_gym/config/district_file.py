"""From a district file to its problem."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt, ValidationError

from microgrid_gym.config.building import at_price_level, build_grid, build_problem
from microgrid_gym.model.district.problem import MAX_HOUSES, District
from microgrid_gym.model.problem import Problem
from microgrid_gym.presets.seasons import SEASONS
from microgrid_gym.schema import house as schema
from microgrid_gym.schema.errors import explain
from microgrid_gym.schema.fields import File, Section, text
from microgrid_gym.schema.toml_files import anchored, read_toml
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike

FORMAT_VERSION = 1
_SHARED = ("grid", "tariff", "weather", "currency")


class _Entry(Section):
    file: File
    count: StrictInt = Field(
        default=1, ge=1, le=MAX_HOUSES, description=f"a whole number from 1 to {MAX_HOUSES:,}"
    )


class DistrictKeys(Section):
    format_version: Literal[1] = Field(
        default=1, description=f"{FORMAT_VERSION}, the version that this release reads"
    )
    name: str | None = text()
    currency: str | None = text()
    grid: schema.Grid = schema.Grid()
    tariff: schema.Tariff = schema.Tariff()
    weather: schema.Weather = schema.Weather()
    houses: Annotated[
        tuple[_Entry, ...],
        Field(min_length=1, description="one or more [[houses]], each with a file and a count"),
    ]


def _validate(keys: Mapping[str, Any]) -> DistrictKeys:
    try:
        return DistrictKeys(**keys)
    except ValidationError as error:
        raise ValueError(explain(DistrictKeys, error)) from None


def district_from(config: PathLike | Mapping[str, Any], season: str | None) -> District:
    """Build a district from the path of its file, or from a mapping of the same keys.

    `season` applies if `config` names no weather.
    """
    if isinstance(config, str | os.PathLike):
        path = Path(config)
        if not path.is_file():
            raise FileNotFoundError(f"there is no district file {path}")
        keys = anchored(read_toml(path, FORMAT_VERSION, _validate), path.parent.absolute())
    elif isinstance(config, Mapping):
        keys = _validate(config)
    else:
        raise TypeError(f"config must be the path of a district file or a mapping, not {config!r}")
    total = sum(entry.count for entry in keys.houses)
    if total > MAX_HOUSES:
        raise ValueError(f"a district has at most {MAX_HOUSES:,} houses, and this one has {total:,}")
    if season is not None:
        check_choice("season", season, SEASONS)
        if keys.weather.epw or keys.weather.season not in (None, season):
            raise ValueError(f"the district file has its own [weather]: leave out season={season!r}")

    files = list(dict.fromkeys(entry.file for entry in keys.houses))
    stems = [file.stem for file in files]
    kinds = [_build_kind(file, keys, season or "summer") for file in files]
    for i, (file, kind) in enumerate(zip(files, kinds, strict=True)):
        if (kind.step_h, kind.steps) != (kinds[0].step_h, kinds[0].steps):
            raise ValueError(
                f"the houses of a district need the same step_minutes and days, but {files[0].name} has "
                f"{_describe_steps(kinds[0])}, and {file.name} has {_describe_steps(kind)}"
            )
        kinds[i] = replace(kind, name=file.stem if stems.count(file.stem) == 1 else f"{file.stem} ({i})")
    kind_of = []
    for entry in keys.houses:
        kind_of += [files.index(entry.file)] * entry.count
    shared = schema.House(grid=keys.grid, tariff=keys.tariff, currency=keys.currency)
    grid = build_grid(at_price_level(shared, kinds[0].price_level))
    return District(name=keys.name or "your district", kinds=tuple(kinds), kind_of=tuple(kind_of), grid=grid)


def _describe_steps(kind: Problem) -> str:
    return f"{kind.steps} steps of {60 * kind.step_h:g} minutes"


def _build_kind(file: Path, keys: DistrictKeys, season: str) -> Problem:
    """Build one kind of house, under the district's tariff, weather and currency, and with no limits."""
    house = schema.House.read(file)
    overridden = [
        name
        for name in _SHARED
        if getattr(house, name) not in (getattr(keys, name), getattr(schema.House(), name))
    ]
    if sections := " and ".join(f"[{name}]" for name in overridden):
        warnings.warn(
            f"{file.name} has its own {sections}, but in a district only the district file's count",
            stacklevel=2,
        )
    house = house.model_copy(
        update={
            "grid": schema.Grid(),
            "tariff": keys.tariff,
            "weather": keys.weather,
            "currency": keys.currency,
        }
    )
    try:
        # Meter data serves only to fit the house's demand.
        return replace(build_problem(house, season), recorded=None)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
