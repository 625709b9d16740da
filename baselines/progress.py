"""Progress and messages, always on stderr."""

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

_FIRST_LINE_AFTER_S = 1.0
_LINE_EVERY_S = 5.0


class Update(Protocol):
    """Reports how many units of work are done, with a note to show after the count."""

    def __call__(self, done: int, note: str = "") -> None: ...


def say(message: str) -> None:
    """Print a line on stderr, which leaves stdout to the results."""
    print(message, file=sys.stderr, flush=True)


def progress_bar(title: str, total: int | None, enabled: bool = True) -> AbstractContextManager[Update]:
    """A context that gives an `Update`. A terminal gets a bar; a log gets a line every few seconds."""
    if enabled and sys.stderr.isatty():
        return _terminal_bar(title, total)
    return _log_lines(title, total, enabled)


@contextmanager
def _terminal_bar(title: str, total: int | None) -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True),
        redirect_stdout=False,
        transient=True,
    ) as bar:
        task = bar.add_task(title, total=total, note="")

        def update(done: int, note: str = "") -> None:
            bar.update(task, completed=done, note=note)

        yield update


@contextmanager
def _log_lines(title: str, total: int | None, enabled: bool) -> Iterator[Update]:
    of_total = f" of {total:,}" if total else ""
    next_line_at = time.monotonic() + _FIRST_LINE_AFTER_S

    def update(done: int, note: str = "") -> None:
        nonlocal next_line_at
        if enabled and time.monotonic() >= next_line_at:
            next_line_at = time.monotonic() + _LINE_EVERY_S
            say(f"{title}: {done:,}{of_total} {note}".rstrip())

    yield update
