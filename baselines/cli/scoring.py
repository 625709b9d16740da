"""`microgrid compare` and `microgrid study`."""

import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.cli.options import (
    AsJson,
    Episodes,
    Household,
    HouseName,
    Houses,
    PvSigma,
    RandomStart,
    Results,
    Scheduler,
    Workers,
    check_results_path,
    make_env,
    save,
    show,
)
from baselines.progress import say
from microgrid_gym.config.day_files import read_days
from microgrid_gym.model.days import assessment_days
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.checks import check_choice

_AGENTS_HELP = (
    "Comma-separated: rule, timer, mpc, sddp, markov-sddp, scenario-mpc, hybrid-mpc, ppo, imitation, "
    "gradient (a network that learnt through the model), idle-battery, self-consumption, "
    "oracle (perfect foresight), a saved agent's path, or module:Class. Default: rule,mpc,sddp. "
    "For a district: rule, timer, selfish, mpc, dadp, gradient and oracle, and by default rule,timer,dadp."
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
    out: Results = None,
    shipped: Annotated[
        bool, Option(help="Use the shipped cuts where they match, instead of training.")
    ] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    houses: Houses = None,
) -> None:
    """Score agents on the same days."""
    from baselines.agents.registry import build_agents
    from baselines.scoring import comparison

    env = make_env(house, household, pv_sigma, random_start, houses)
    problem = env.unwrapped.problem
    is_district = isinstance(problem, District)
    usual = "rule,timer,dadp" if is_district else "rule,mpc,sddp"
    names = [name.strip() for name in (usual if agents is None else agents).split(",")]
    if is_district and (days or not shipped):
        raise ValueError("--days and --no-shipped are for one house, and not for a district")
    is_recorded = not is_district and problem.recorded is not None
    own_house = is_recorded or (agents is None and not is_district and env.spec.kwargs.get("config"))
    if own_house and problem.battery.power_kw and "idle-battery" not in names:
        names.insert(0, "idle-battery")
    if reference is not None:
        check_choice("--reference", reference, names)
    if plot:
        from baselines.reporting.comparison import plot_overview
        from baselines.reporting.figures import check_picture, save_figure

        check_picture(plot)
    check_results_path(out)
    if is_recorded and not days:
        assessment_days(problem, episodes)  # too many episodes should fail before any training

    with redirect_stdout(sys.stderr):  # a user's agent may print
        scenarios = read_days(days) if days else None
        built: Any = names if is_district else build_agents(names, env, shipped)
        results = comparison.compare(
            env,
            built,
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

    page = run_study(out, quick, days or [], workers, scheduler, shlex.join(["microgrid", *sys.argv[1:]]))
    say("The report is ready:")
    print(page)
