"""Progress and messages, always on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_EVERY_S = 5.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str, total: int | None, enabled: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `update(done, note)`. A terminal gets a bar; a log gets a line every few seconds."""
    if enabled and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

        text = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[note]}", markup=False)
        columns = text[0], BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), text[1]
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, transient=True) as bar:
            task = bar.add_task(title, total=total, note="")
            yield lambda done, note="": bar.update(task, completed=done, note=note)
        return

    due = time.monotonic() + 1

    def update(done: int, note: str = "") -> None:
        nonlocal due
        if enabled and time.monotonic() >= due:
            due = time.monotonic() + _LINE_EVERY_S
            say(f"{title}: {done:,}{f' of {total:,}' if total else ''} {note}".rstrip())

    yield update
