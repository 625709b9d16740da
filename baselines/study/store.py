"""Tasks' results on disk, and the view of them that the report reads."""

from importlib.metadata import version
from pathlib import Path

from baselines.progress import progress_bar, say
from baselines.scoring.bounds.certificate import shipped_certificate
from baselines.scoring.house.task import best_powers_kw, describe
from baselines.scoring.results import Results
from baselines.scoring.score import Score
from baselines.scoring.workers import run_tasks
from baselines.store.archive import read_archive, write_archive
from baselines.study.plan import AGENTS, RecordedFile, Size, plan
from baselines.study.tasks import MEAN, TRACED, Task
from microgrid_gym.support.arrays import Array

KIND = "study task"
FORMAT_VERSION = 1


class Study:
    """The study's tasks and their results, of which `folder` holds a file each."""

    def __init__(self, folder: Path, size: Size, files: list[RecordedFile]) -> None:
        self.size = size
        self.files = files
        self.tasks = plan(size, files)
        self._folder = folder
        self._results: dict[Task, dict[str, Array]] = {}

    def complete(self, workers: int, scheduler: str | None) -> None:
        """Run the tasks that have no stored result, and store each as it finishes."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self._read_stored()
        missing = [task for task in self.tasks if task not in self._results]
        say(f"{len(self._results)} of {len(self.tasks)} tasks are stored already.")
        if not missing:
            return
        with (
            progress_bar("Study", len(self.tasks)) as update,
            run_tasks(
                enumerate(missing), workers, scheduler, lambda i: f"the task {missing[i].name}"
            ) as finished,
        ):
            update(len(self._results), "tasks")
            for index, arrays in finished:
                task = missing[index]
                header = {"task": repr(task), "release": version("microgrid-gym")}
                write_archive(self._path(task), KIND, FORMAT_VERSION, header, arrays)
                self._results[task] = arrays
                update(len(self._results), "tasks")

    def _path(self, task: Task) -> Path:
        return self._folder / f"{task.name}.npz"

    def _read_stored(self) -> None:
        for task in self.tasks:
            path = self._path(task)
            if not path.exists():
                continue
            try:
                with read_archive(path, KIND, FORMAT_VERSION) as (_, arrays):
                    self._results[task] = arrays
            except ValueError as error:
                say(f"Doing a task again: {error}")

    def _select(self, experiments: str, season: str, level: float) -> list[Task]:
        return [
            task
            for task in self.tasks
            if task.experiment in experiments.split() and task.season == season and task.level == level
        ]

    def results(self, experiments: str, season: str = "summer", level: float = 0) -> Results:
        """One or more experiments, separated by spaces, as `compare` would have returned them."""
        tasks = self._select(experiments, season, level)
        scores: dict[str, list[Score]] = {}
        for task in sorted(tasks, key=_order_in_tables):
            scores.setdefault(task.agent, []).append(self._score(task))
        if tasks[0].days is None:
            facts = describe(tasks[0].problem, "assessment", None, no_gap="")
        else:
            facts = describe(tasks[0].problem, "recorded", None, no_gap="the days are replayed")
        return Results(
            {agent: Score.join(parts) for agent, parts in scores.items()},
            facts,
            reference="sddp" if "sddp" in scores else None,
            best_powers_kw=best_powers_kw(shipped_certificate(season)),
        )

    def _score(self, task: Task) -> Score:
        arrays = self._results[task]
        steps = {key: arrays[key] for key in TRACED if key in arrays}
        means = {key.removeprefix(MEAN): values for key, values in arrays.items() if key.startswith(MEAN)}
        offline_s, decision_ms = arrays["times"].tolist()
        return Score(
            costs=arrays["costs"],
            gaps=arrays["gaps"],
            offline_s=offline_s,
            decision_ms=decision_ms,
            perfect_foresight=task.agent == "oracle",
            steps=steps or None,
            means=means or None,
        )

    def history(self, experiment: str, season: str, agent: str, level: float = 0) -> Array:
        """An SDDP's training, with a row an iteration: the seconds so far, and the value."""
        task = next(task for task in self._select(experiment, season, level) if task.agent == agent)
        return self._results[task]["history"]

    def lower_bound(self, season: str) -> float:
        """The shipped bound on a day's expected cost, in euros."""
        return shipped_certificate(season).lower_bound


def _order_in_tables(task: Task) -> tuple[int, int]:
    """By agent as in `AGENTS`, with any other last, and then by day."""
    rank = AGENTS.index(task.agent) if task.agent in AGENTS else len(AGENTS)
    return rank, task.first
