"""The list of tasks, in full and in small."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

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
    "ppo",
    "imitation",
    "gradient",
    "oracle",
)
SDDPS = ("sddp", "markov-sddp")
_SCENARIO_MPC_DAYS, _MPC_DAYS = 250, 2500  # in a task: a few minutes at most


class Size(NamedTuple):
    days: int
    recorded_days: int | None
    pv_days: int
    pv_sigmas: tuple[float, ...]
    points: tuple[int, ...]
    risk_weights: tuple[float, ...]
    iterations: int | None  # None: the default stopping rule


FULL = Size(1000, None, 10_000, (0.0, 0.1, 0.2, 0.35, 0.5), (2, 5, 10, 20, 40), (0.0, 0.01, 0.05, 0.2), None)
QUICK = Size(50, 15, 100, (0.0, 0.25, 0.5), (2, 10), (0.0, 0.05), 6)


class RecordedFile(NamedTuple):
    name: str
    household: str
    days: Days


def read_recorded(path: Path, size: Size) -> RecordedFile:
    """The file's days, with the household whose mean load is nearest: controllers are fitted on that one."""
    days = read_days(path)
    try:
        checked_days(season_problem("summer"), days, None)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    means_kw = {
        each: optimisation_days(season_problem("summer", each))["load_kw"].mean() for each in HOUSEHOLDS
    }
    household = min(HOUSEHOLDS, key=lambda each: abs(means_kw[each] - days["load_kw"].mean()))
    # A small study takes days from all over the file, which may be sorted by household.
    stride = max(len(days["load_kw"]) // size.recorded_days, 1) if size.recorded_days else 1
    return RecordedFile(
        path.name,
        household,
        select_days(select_days(days, slice(None, None, stride)), slice(size.recorded_days)),
    )


def plan(size: Size, files: list[RecordedFile]) -> list[Task]:
    """The slow tasks come first, so that no worker is left alone with one at the end."""
    return sorted(
        _tasks(size, files),
        key=lambda task: (task.agent != "scenario-mpc", task.experiment != "pv", task.train is None),
    )


def _spans(agent: str, days: int) -> list[tuple[int, int]]:
    length = {"scenario-mpc": _SCENARIO_MPC_DAYS, "mpc": _MPC_DAYS}.get(agent, days)
    return [(first, min(first + length, days)) for first in range(0, days, length)]


def _tasks(size: Size, files: list[RecordedFile]) -> Iterator[Task]:
    def trained(**settings: Any) -> dict[str, Any]:
        return {"train": tuple(settings.items()), "iterations": size.iterations}

    for season in SEASONS:
        yield from (
            Task("main", season, agent, *span) for agent in AGENTS for span in _spans(agent, size.days)
        )
        yield Task("ties", season, "mpc-spend", 0, size.days)
        yield from (
            Task("convergence", season, agent, 0, size.days, batched=True, **trained()) for agent in SDDPS
        )
        for i, file in enumerate(files):
            for agent in AGENTS:
                options = trained() if file.household != "single" and agent in (*SDDPS, "hybrid-mpc") else {}
                for first, last in _spans(agent, len(file.days["load_kw"])):
                    days = select_days(file.days, slice(first, last))
                    yield Task(
                        "recorded",
                        season,
                        agent,
                        first,
                        last,
                        i,
                        file.household,
                        days=days,
                        batched=agent in SDDPS,
                        **options,
                    )
    for sigma in size.pv_sigmas:
        yield from (
            Task("pv", "summer", "mpc", *span, sigma, pv_sigma=sigma) for span in _spans("mpc", size.pv_days)
        )
        yield from (
            Task("pv", "summer", agent, 0, size.pv_days, sigma, pv_sigma=sigma, batched=True, **trained())
            for agent in SDDPS
        )
    for points in size.points:
        yield Task("points", "summer", "sddp", 0, size.days, points, **trained(points=points))
    for weight in size.risk_weights:
        yield Task(
            "risk", "summer", "sddp", 0, size.days, weight, batched=True, **trained(risk_weight=weight)
        )
