"""The list of tasks, in full and in small."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from baselines.study.tasks import Task
from microgrid_gym import optimisation_days
from microgrid_gym.config.day_files import read_days
from microgrid_gym.model.days import Days, checked_days, select_days
from microgrid_gym.presets.seasons import HOUSEHOLDS, SEASONS, season_problem

AGENTS = (
    "rule",
    "timer",
    "mpc",
    "sddp",
    "markov-sddp",
    "scenario-mpc",
    "hybrid-mpc",
    "paired",
    "ppo",
    "imitation",
    "gradient",
    "oracle",
)
SDDPS = ("sddp", "markov-sddp")
_MOST_DAYS_A_TASK = {"scenario-mpc": 250, "mpc": 2500}  # so that a task takes a few minutes at most


class Size(NamedTuple):
    """How large each experiment is."""

    days: int  # of the test set
    recorded_days: int | None  # of each file; None takes them all
    pv_days: int  # for each level of PV noise
    pv_sigmas: tuple[float, ...]
    points: tuple[int, ...]  # SDDP's quantisation sizes
    risk_weights: tuple[float, ...]
    iterations: int | None  # of SDDP's training; None takes the default stopping rule


FULL = Size(
    days=1000,
    recorded_days=None,
    pv_days=10_000,
    pv_sigmas=(0.0, 0.1, 0.2, 0.35, 0.5),
    points=(2, 5, 10, 20, 40),
    risk_weights=(0.0, 0.01, 0.05, 0.2),
    iterations=None,
)
QUICK = Size(
    days=50,
    recorded_days=15,
    pv_days=100,
    pv_sigmas=(0.0, 0.25, 0.5),
    points=(2, 10),
    risk_weights=(0.0, 0.05),
    iterations=6,
)


class RecordedFile(NamedTuple):
    """A file of recorded days."""

    name: str
    household: str  # on whose generated days the controllers are fitted
    days: Days


def read_recorded(path: Path, size: Size) -> RecordedFile:
    """Read a file's days, and choose the household whose mean load is nearest to theirs."""
    days = read_days(path)
    try:
        checked_days(season_problem("summer"), days, None)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    def distance_kw(household: str) -> float:
        generated = optimisation_days(season_problem("summer", household))
        return abs(generated["load_kw"].mean() - days["load_kw"].mean())

    nearest_household = min(HOUSEHOLDS, key=distance_kw)
    if size.recorded_days is not None:
        # A small study takes days from all over the file, which may be sorted by household.
        stride = max(len(days["load_kw"]) // size.recorded_days, 1)
        days = select_days(days, slice(0, stride * size.recorded_days, stride))
    return RecordedFile(name=path.name, household=nearest_household, days=days)


def plan(size: Size, files: list[RecordedFile]) -> list[Task]:
    """Every task of the study. The slow ones come first, so that no worker is left alone with one."""
    tasks: list[Task] = []
    for season in SEASONS:
        tasks += _season_tasks(size, season)
        for index, file in enumerate(files):
            tasks += _recorded_tasks(size, season, file, index)
    tasks += _pv_tasks(size)
    tasks += _setting_tasks(size)
    return sorted(
        tasks, key=lambda task: (task.agent != "scenario-mpc", task.experiment != "pv", task.train is None)
    )


def _season_tasks(size: Size, season: str) -> Iterator[Task]:
    """Every agent as shipped, MPC with its other way to break ties, and the SDDPs trained from scratch."""
    for agent in AGENTS:
        for first, last in _spans(agent, size.days):
            yield Task("main", season, agent, first=first, last=last)
    yield Task("ties", season, "mpc-spend", first=0, last=size.days)
    for agent in SDDPS:
        yield _with_training(Task("convergence", season, agent, first=0, last=size.days, batched=True), size)


def _recorded_tasks(size: Size, season: str, file: RecordedFile, index: int) -> Iterator[Task]:
    """Every agent on one file's days. The level is the file's index."""
    for agent in AGENTS:
        # The shipped cuts are for the single household.
        needs_training = file.household != "single" and agent in (*SDDPS, "hybrid-mpc")
        for first, last in _spans(agent, len(file.days["load_kw"])):
            task = Task(
                "recorded",
                season,
                agent,
                first=first,
                last=last,
                level=index,
                household=file.household,
                batched=agent in SDDPS,
                days=select_days(file.days, slice(first, last)),
            )
            yield _with_training(task, size) if needs_training else task


def _pv_tasks(size: Size) -> Iterator[Task]:
    """MPC and the SDDPs under each level of PV noise."""
    for sigma in size.pv_sigmas:
        for first, last in _spans("mpc", size.pv_days):
            yield Task("pv", "summer", "mpc", first=first, last=last, level=sigma, pv_sigma=sigma)
        for agent in SDDPS:
            task = Task("pv", "summer", agent, first=0, last=size.pv_days, level=sigma, pv_sigma=sigma)
            yield _with_training(replace(task, batched=True), size)


def _setting_tasks(size: Size) -> Iterator[Task]:
    """The paper's SDDP with each quantisation size, and with each weight on risk."""
    for points in size.points:
        task = Task("points", "summer", "sddp", first=0, last=size.days, level=points)
        yield _with_training(task, size, points=points)
    for weight in size.risk_weights:
        task = Task("risk", "summer", "sddp", first=0, last=size.days, level=weight, batched=True)
        yield _with_training(task, size, risk_weight=weight)


def _with_training(task: Task, size: Size, **settings: float) -> Task:
    """The same task, with an SDDP trained on these settings in place of the shipped one."""
    return replace(task, train=tuple(settings.items()), iterations=size.iterations)


def _spans(agent: str, days: int) -> list[tuple[int, int]]:
    """Split an agent's days into tasks, as (first, last) with the last left out."""
    length = _MOST_DAYS_A_TASK.get(agent, days)
    return [(first, min(first + length, days)) for first in range(0, days, length)]
