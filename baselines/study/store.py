"""Tasks' results on disk, and the view of them that the report reads."""

from importlib.metadata import version
from pathlib import Path

from baselines.progress import progress_bar, say
from baselines.scoring.bounds.certificate import shipped_certificate
from baselines.scoring.comparison import best_powers_kw, describe
from baselines.scoring.results import Results, Score
from baselines.scoring.workers import run_tasks
from baselines.store.archive import read_archive, write_archive
from baselines.study.plan import AGENTS, RecordedFile, Size, plan
from baselines.study.tasks import MEAN, TRACED, Task
from microgrid_gym.support.arrays import Array

FORMAT_VERSION = 1


class Study:
    def __init__(self, folder: Path, size: Size, files: list[RecordedFile]) -> None:
        self.size, self.files, self.tasks, self._folder = size, files, plan(size, files), folder
        self._done: dict[Task, dict[str, Array]] = {}

    def complete(self, workers: int, scheduler: str | None) -> None:
        """Run the tasks that have no stored result, and store each as it finishes."""
        self._folder.mkdir(parents=True, exist_ok=True)
        paths = {task: self._folder / f"{task.name}.npz" for task in self.tasks}
        for task, path in paths.items():
            if path.exists():
                try:
                    with read_archive(path, "study task", FORMAT_VERSION) as (_, arrays):
                        self._done[task] = arrays
                except ValueError as error:
                    say(f"Doing a task again: {error}")
        missing = [task for task in self.tasks if task not in self._done]
        say(f"{len(self._done)} of {len(self.tasks)} tasks are stored already.")
        if not missing:
            return
        with (
            progress_bar("Study", len(self.tasks)) as update,
            run_tasks(
                enumerate(missing), workers, scheduler, lambda i: f"the task {missing[i].name}"
            ) as finished,
        ):
            update(len(self._done), "tasks")
            for i, arrays in finished:
                header = {"task": repr(missing[i]), "release": version("microgrid-gym")}
                write_archive(paths[missing[i]], "study task", FORMAT_VERSION, header, arrays)
                self._done[missing[i]] = arrays
                update(len(self._done), "tasks")

    def _select(self, experiments: str, season: str, level: float) -> list[Task]:
        return [
            task
            for task in self.tasks
            if task.experiment in experiments.split() and (task.season, task.level) == (season, level)
        ]

    def results(self, experiments: str, season: str = "summer", level: float = 0) -> Results:
        """One or more experiments, separated by spaces, as `compare` would have returned them."""
        tasks, parts = self._select(experiments, season, level), dict[str, list[Score]]()
        for task in sorted(tasks, key=lambda task: ([*AGENTS, task.agent].index(task.agent), task.first)):
            done = self._done[task]
            steps = {key: done[key] for key in TRACED if key in done} or None
            means = {key.removeprefix(MEAN): done[key] for key in done if key.startswith(MEAN)} or None
            offline_s, decision_ms = done["times"].tolist()
            parts.setdefault(task.agent, []).append(
                Score(
                    done["costs"], done["gaps"], offline_s, decision_ms, task.agent == "oracle", steps, means
                )
            )
        recorded = tasks[0].days is not None
        facts = describe(
            tasks[0].problem,
            "recorded" if recorded else "assessment",
            None,
            "the days are replayed" * recorded,
        )
        return Results(
            {name: Score.join(each) for name, each in parts.items()},
            facts,
            "sddp" if "sddp" in parts else None,
            best_powers_kw=best_powers_kw(shipped_certificate(season)),
        )

    def history(self, experiment: str, season: str, agent: str, level: float = 0) -> Array:
        """A row an iteration: seconds, value."""
        return next(
            self._done[task]["history"]
            for task in self._select(experiment, season, level)
            if task.agent == agent
        )

    def lower_bound(self, season: str) -> float:
        return shipped_certificate(season).lower_bound
