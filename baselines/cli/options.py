"""The options that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import gymnasium
from typer import Argument, Option

from microgrid_gym.envs.ids import DISTRICT_ID, ENV_IDS, HOUSE_ID
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import check_writable

HouseName = Annotated[
    str, Argument(metavar="HOUSE", help="winter, spring, summer, or a house's or district's .toml.")
]
Houses = Annotated[int | None, Option(help="Take the season's default district of so many houses.")]
Household = Annotated[str | None, Option(help="single (the default) or family.")]
PvSigma = Annotated[float | None, Option(help="Relative PV noise at the end of the day.")]
RandomStart = Annotated[bool, Option("--random-start", help="Draw the starting stocks.")]
Episodes = Annotated[
    int | None, Option(min=1, help="Episodes to score on. Default: 1,000 days' worth, or a district's 200.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on stdout.")]
Results = Annotated[Path | None, Option(help="Write the results to this .json, or the summary to this .csv.")]
Workers = Annotated[int | None, Option(min=1, help="Local processes. Default: a core each, where that pays.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def make_env(
    house: str, household: str | None, pv_sigma: float | None, random_start: bool, houses: int | None = None
) -> Any:
    from microgrid_gym.schema.toml_files import is_district_file

    settings = {"household": household, "pv_sigma": pv_sigma, "random_start": random_start or None}
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    is_file = house.lower() not in ENV_IDS and is_district_file(Path(house))
    if houses is not None or is_file:
        if given:
            raise ValueError(
                f"a district takes no --{next(iter(given)).replace('_', '-')}: set it in its house files"
            )
        if is_file:
            return gymnasium.make(DISTRICT_ID, config=house, houses=houses)
        check_choice("with --houses, the season", house.lower(), ENV_IDS)
        return gymnasium.make(DISTRICT_ID, season=house.lower(), houses=houses)
    if (env_id := ENV_IDS.get(house.lower(), house)) in ENV_IDS.values():
        return gymnasium.make(env_id, **given)
    if not house.lower().endswith(".toml") and not Path(house).is_file():
        raise ValueError(f"unknown house {house!r}: give {', '.join(ENV_IDS)} or the path of a .toml file")
    return gymnasium.make(HOUSE_ID, config=house, **given)


def check_results_path(out: Path | None) -> None:
    if out:
        check_choice(f"the ending of {out}", out.suffix.lower(), (".json", ".csv"))
        check_writable(out)


def save(results: Any, out: Path | None) -> None:
    if out:
        (results.to_json if out.suffix.lower() == ".json" else results.to_csv)(out)


def show(results: Any, as_json: bool) -> None:
    print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if as_json else results)
