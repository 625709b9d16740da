"""`microgrid compare` and `microgrid study`."""

import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.cli.options import (
    AsJson,
    Episodes,
    Household,
    HouseName,
    Houses,
    PvSigma,
    RandomStart,
    ResultsPath,
    Scheduler,
    Workers,
    check_results_path,
    make_env,
    problem_in,
    save,
    show,
)
from baselines.progress import say
from microgrid_gym.config.day_files import read_days
from microgrid_gym.model.days import assessment_days
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.checks import check_choice

_HOUSE_AGENTS = "rule,mpc,sddp"
_DISTRICT_AGENTS = "rule,timer,dadp"
_AGENTS_HELP = (
    "Comma-separated: the names below, a saved agent's path, or module:Class. The oracle has perfect "
    f"foresight, and gradient is a network that learnt through the model. Default: {_HOUSE_AGENTS}, or for a "
    f"district {_DISTRICT_AGENTS}."
)


def compare(
    house: HouseName,
    agents: Annotated[str | None, Option(help=_AGENTS_HELP)] = None,
    episodes: Episodes = None,
    household: Household = None,
    pv_sigma: PvSigma = None,
    random_start: RandomStart = False,
    days: Annotated[Path | None, Option(help="Score on the recorded days in this .npz file.")] = None,
    reference: Annotated[str | None, Option(help="The agent that differences are taken from.")] = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(help="Draw costs and regret in this .png, .pdf or .svg file.")
    ] = None,
    out: ResultsPath = None,
    shipped: Annotated[
        bool, Option(help="Use the shipped cuts where they match, instead of training.")
    ] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    houses: Houses = None,
) -> None:
    """Score agents on the same days."""
    from baselines.agents.building import build_agents, by_label
    from baselines.scoring import comparison

    env = make_env(house, household=household, pv_sigma=pv_sigma, random_start=random_start, houses=houses)
    problem = problem_in(env)
    if isinstance(problem, District):
        if days or not shipped:
            raise ValueError("--days and --no-shipped are for one house, and not for a district")
        specs = by_label(_DISTRICT_AGENTS if agents is None else agents)
    else:
        specs = by_label(_HOUSE_AGENTS if agents is None else agents)
        has_meter_data = problem.recorded is not None
        is_from_file = env.spec is not None and bool(env.spec.kwargs.get("config"))
        # An owner wants to know what the battery saves.
        is_for_owner = has_meter_data or (is_from_file and agents is None)
        if is_for_owner and problem.battery.power_kw and "idle-battery" not in specs:
            specs = {"idle-battery": "idle-battery", **specs}
        if has_meter_data and not days:
            assessment_days(problem, episodes)  # too many episodes should fail before any training

    if reference is not None:
        check_choice("--reference", reference, specs)
    if plot:
        from baselines.reporting.comparison import plot_overview
        from baselines.reporting.figures import check_picture, save_figure

        check_picture(plot)
    check_results_path(out)

    with redirect_stdout(sys.stderr):  # a user's agent may print
        scenarios = read_days(days) if days else None
        results = comparison.compare(
            env,
            specs if shipped else build_agents(specs, env, use_shipped=False),
            episodes,
            scenarios=scenarios,
            reference=reference,
            workers=workers,
            scheduler=scheduler,
        )
    show(results, as_json)
    save(results, out)
    if plot:
        save_figure(plot_overview(results), plot)


def study(
    out: Annotated[Path, Option(help="The folder for the report. Run again with it to go on after a stop.")],
    quick: Annotated[bool, Option("--quick", help="A small version of every experiment.")] = False,
    days: Annotated[
        list[Path] | None, Option(help="Also score on the recorded days in this .npz file. May be repeated.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Repeat the paper's experiments with every agent, and write a report."""
    from baselines.study import run_study

    command = shlex.join(["microgrid", *sys.argv[1:]])
    page = run_study(out, quick, days or [], workers=workers, scheduler=scheduler, command=command)
    say("The report is ready:")
    print(page)
