"""The paper's study, repeated and extended: independent tasks, then a report."""

from pathlib import Path


def run_study(
    folder: Path, quick: bool, days: list[Path], workers: int | None, scheduler: str | None, command: str
) -> Path:
    """Run the tasks that `folder` has no result for, write the report there, and return the page's path."""
    # Workers import this package for its tasks, and need none of the plotting.
    from baselines.scoring.workers import worker_count
    from baselines.study.plan import FULL, QUICK, read_recorded
    from baselines.study.report import write_report
    from baselines.study.store import Study

    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, but the study needs a folder")
    size = QUICK if quick else FULL
    files = [read_recorded(path, size) for path in days]
    study = Study(folder / "tasks", size, files)
    study.complete(worker_count(workers), scheduler)
    return write_report(study, folder, command)
