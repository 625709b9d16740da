"""What the report says, in order."""

import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from baselines.progress import progress_bar
from baselines.reporting import comparison as plots
from baselines.study import figures, paper, tables
from baselines.study.claims import claims, learning_answer
from baselines.study.page import Page
from baselines.study.plan import FULL
from baselines.study.store import Study
from microgrid_gym.presets.seasons import SEASONS

_PACKAGES = ("microgrid-gym", "gymnasium", "highspy", "numpy", "scipy", "pandas", "matplotlib")


def write_report(study: Study, folder: Path, command: str) -> Path:
    """Write the page, its figures and its tables into `folder`, and return the page's path."""
    page = Page(folder, title="Controlling a domestic microgrid: the study repeated")
    sections = (_verdicts, _learning, _costs, _days, _uncertainty, _solvers, _recorded)
    with progress_bar("Writing the report", len(sections)) as update:
        for done, add_section in enumerate(sections, start=1):
            add_section(page, study)
            update(done, "sections")
    _provenance(page, command)
    return page.write()


def _verdicts(page: Page, study: Study) -> None:
    page.text(
        "This repeats the experiments of Pacaud, Carpentier, Chancelier and De Lara (arXiv 2205.07700) on "
        f"microgrid-gym, and adds its other agents. Costs are in euros a day over {study.size.days:,} "
        "assessment days, on which nothing was fitted; ± marks a 95 % interval. The total cost is the bill "
        "plus discomfort, hot-water shortage and the final cost."
    )
    if study.size != FULL:
        page.text(
            "This is the quick version: few days, and little training. It checks the set-up. Do not cite "
            "its figures or its verdicts."
        )
    page.section("The paper's claims")
    table = claims(study)
    page.text(
        f"{(table['Verdict'] == 'holds').sum()} of {len(table)} hold here. The weather and the demand are "
        "rebuilt from published totals, so figures can be near the paper's but not equal. docs/study.md "
        "explains the claims that fail."
    )
    page.table(
        "claims",
        table,
        "Each claim, judged from the figures below. Undecided means that the interval includes zero.",
    )


def _learning(page: Page, study: Study) -> None:
    page.section("Reinforcement learning against SDDP")
    page.text(
        "The paper ends by asking how reinforcement learning compares. The agent paired is model-free: it "
        "learnt from observations and rewards alone, in a simulator that can repeat a day. "
        + learning_answer(study)
    )
    page.table(
        "learning",
        tables.learning(study),
        "The gap of paired less each rival's, day by day. Below zero, paired is ahead.",
    )


def _costs(page: Page, study: Study) -> None:
    page.section("Costs and gaps")
    page.table(
        "costs",
        tables.costs(study),
        "Every agent as shipped. The gap is its distance above a bound that no causal policy can beat. The "
        "network gradient learnt through the model, and imitation had a teacher: neither is model-free RL.",
    )
    for season in SEASONS:
        page.figure(
            f"gaps-{season}",
            plots.plot_gaps(study.results("main", season)),
            f"Gaps in {season}, on a logarithmic axis above 0.001 €.",
        )
    for season in SEASONS:
        results = study.results("main", season)
        if shown := [name for name in ("mpc", "sddp", "paired") if name in results.regret]:
            page.figure(
                f"regret-{season}",
                plots.plot_regret(results, shown),
                f"When each gap arises in {season}, and what the agents do then.",
            )
    page.section("Time")
    page.table(
        "times",
        tables.times(study),
        "Means over the seasons, with many days played at once. The paper's times are from another machine "
        "and solver.",
    )
    page.figure(
        "cost-against-time",
        plots.plot_cost_against_time(study.results("main")),
        "Cost against time a decision, in summer.",
    )


def _days(page: Page, study: Study) -> None:
    page.section("Demand")
    page.figure(
        "demand", figures.demand(), "Load and hot water of the single household, from the optimisation days."
    )
    page.section("Day by day")
    for season in SEASONS:
        results = study.results("main", season)
        won = results.paired("sddp", "mpc")["days_won"]
        quoted = f" (the paper: {paper.SUMMER_DAYS_WON:.0%})" if season == "summer" else ""
        page.figure(
            f"differences-{season}",
            plots.plot_differences(results),
            f"In {season} SDDP beats MPC on {won:.0%} of days{quoted}.",
        )
    for season in reversed(SEASONS):
        figure = plots.plot_trajectories(study.results("main", season), ["sddp", "mpc"])
        page.figure(
            f"trajectories-{season}",
            figure,
            f"Stocks in {season}: ten days, with the mean and the middle 90 % of up to 125.",
        )


def _uncertainty(page: Page, study: Study) -> None:
    page.section("Uncertain PV")
    page.figure("pv-band", figures.pv_band(), f"Summer PV output with σ_T = {paper.PV_SIGMA_SHOWN:g}.")
    caption = f"Summer cost against PV noise: {study.size.pv_days:,} days a level, and a new fit for each."
    page.figure("pv-uncertainty", figures.pv_uncertainty(study), caption)
    page.table("pv-uncertainty", tables.pv_uncertainty(study), caption)


def _solvers(page: Page, study: Study) -> None:
    page.section("Convergence")
    page.figure(
        "convergence",
        figures.convergence(study),
        "Training from scratch. Only Markov SDDP's value bounds the environment.",
    )
    page.table("convergence", tables.convergence(study), "The policies at the end of those runs.")
    page.section("Settings")
    page.figure(
        "quantisation",
        figures.quantisation(study),
        "The paper's SDDP against its quantisation size, in summer.",
    )
    page.table("quantisation", tables.quantisation(study), "The same, in figures.")
    page.figure(
        "ties",
        figures.ties(study),
        "Surplus is free, so MPC has many optimal plans on a summer day. Two ways to choose.",
    )
    page.table("ties", tables.ties(study), "MPC under each way of breaking ties.")
    page.table(
        "risk",
        tables.risk(study),
        "Risk-averse SDDP in summer: at each step, this weight goes to the worst 5 % of outcomes.",
    )


def _recorded(page: Page, study: Study) -> None:
    if not study.files:
        return
    page.section("Recorded days")
    page.text(
        "These days did not come from the generator, so no gap applies. Controllers are fitted on generated "
        "days of the household whose mean load is nearest the file's, and the networks are the shipped ones. "
        "The generator was itself fitted on StROBe's days: for those files this tests its form, and is no "
        "test on unseen data."
    )
    sizes = ", ".join(f"{file.name}: {len(file.days['load_kw']):,} days" for file in study.files)
    page.table("recorded", tables.recorded(study), f"Every agent on recorded days ({sizes}).")


def _provenance(page: Page, command: str) -> None:
    page.section("How this was made")
    facts = {
        "Command": command,
        "Seeds": "SDDP, quantisation and scenario MPC: 0. Days: the fixed optimisation and assessment sets.",
        "Python": platform.python_version(),
        "System": f"{platform.system()} {platform.machine()}",
        **{name: version(name) for name in _PACKAGES},
    }
    page.table(
        "provenance",
        pd.DataFrame(facts.items(), columns=["Item", "Value"]),
        "The command, the seeds and the versions.",
    )
