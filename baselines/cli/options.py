"""The options that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gymnasium
from typer import Argument, Option

from microgrid_gym import Problem
from microgrid_gym.envs.ids import DISTRICT_ID, ENV_IDS, HOUSE_ID
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import check_writable

if TYPE_CHECKING:
    from baselines.homes.savings_results import Savings
    from baselines.scoring.backtest_results import Backtest
    from baselines.scoring.results import Results

HouseName = Annotated[
    str, Argument(metavar="HOUSE", help="winter, spring, summer, or a house's or district's .toml.")
]
Houses = Annotated[
    int | None,
    Option(
        help="Take the season's default district of so many houses. "
        "Bounds ship for 12 and 48. Any other size works one out first, in about a minute."
    ),
]
Household = Annotated[str | None, Option(help="single (the default) or family.")]
PvSigma = Annotated[float | None, Option(help="Relative PV noise at the end of the day.")]
RandomStart = Annotated[bool, Option("--random-start", help="Draw the starting stocks.")]
Episodes = Annotated[
    int | None, Option(min=1, help="Episodes to score on. Default: 1,000 days' worth, or a district's 200.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on stdout.")]
ResultsPath = Annotated[
    Path | None, Option(help="Write the results to this .json, or the summary to this .csv.")
]
Workers = Annotated[int | None, Option(min=1, help="Local processes. Default: a core each, where that pays.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def make_env(
    house: str,
    *,
    household: str | None,
    pv_sigma: float | None,
    random_start: bool,
    houses: int | None = None,
) -> gymnasium.Env:
    """Make the environment that a command's HOUSE argument and options describe."""
    from microgrid_gym.schema.toml_files import is_district_file

    settings = {"household": household, "pv_sigma": pv_sigma, "random_start": random_start or None}
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    season = house.lower()

    is_district_path = season not in ENV_IDS and is_district_file(Path(house))
    if houses is not None or is_district_path:
        if given:
            option = next(iter(given)).replace("_", "-")
            raise ValueError(f"a district takes no --{option}: set it in its house files")
        if is_district_path:
            return gymnasium.make(DISTRICT_ID, config=house, houses=houses)
        check_choice("with --houses, the season", season, ENV_IDS)
        return gymnasium.make(DISTRICT_ID, season=season, houses=houses)

    env_id = ENV_IDS.get(season, house)
    if env_id in ENV_IDS.values():
        return gymnasium.make(env_id, **given)
    if not house.lower().endswith(".toml") and not Path(house).is_file():
        raise ValueError(f"unknown house {house!r}: give {', '.join(ENV_IDS)} or the path of a .toml file")
    return gymnasium.make(HOUSE_ID, config=house, **given)


def problem_in(env: gymnasium.Env) -> Problem | District:
    """Return the problem of one of our environments."""
    return env.get_wrapper_attr("problem")


def check_results_path(out: Path | None) -> None:
    """Raise an error now if `--out` could not be written later."""
    if out:
        check_choice(f"the ending of {out}", out.suffix.lower(), (".json", ".csv"))
        check_writable(out)


def save(results: "Results | Backtest", out: Path | None) -> None:
    """Write the results to `--out`, in the format that its ending names."""
    if out is None:
        return
    if out.suffix.lower() == ".json":
        results.to_json(out)
    else:
        results.to_csv(out)


def show(results: "Results | Backtest | Savings", as_json: bool) -> None:
    """Print the results on stdout, as a table or as JSON."""
    print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if as_json else results)
