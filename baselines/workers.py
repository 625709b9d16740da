"""Running independent tasks here, on the local cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from baselines._progress import say
from microgrid_gym._checks import check_count

Key = TypeVar("Key")
MAX_WORKERS = 1024
_CONNECT_TIMEOUT_S = 10


def worker_count(workers: int | None) -> int:
    """`workers` if given, else the number of cores."""
    from joblib import cpu_count

    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
    return workers or cpu_count()


def run_tasks(
    tasks: Iterable[tuple[Key, Callable[[], Any]]], workers: int, scheduler: str | None = None
) -> Iterator[tuple[Key, Any]]:
    """Yield each task's key and result as it finishes. Tasks and results travel by pickle, never by disk."""
    if scheduler is not None:
        yield from _on_cluster(iter(tasks), scheduler)
    elif workers == 1:
        yield from (_run(key, task) for key, task in tasks)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from pool(delayed(_run)(key, task, os.getpid()) for key, task in tasks)


def _run(key: Key, task: Callable[[], Any], parent: int | None = None) -> tuple[Key, Any]:
    if parent not in (None, os.getpid()) and not any(
        each.name == "orphan-watch" for each in threading.enumerate()
    ):
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        threading.Thread(target=_exit_with, args=(os.getppid(),), name="orphan-watch", daemon=True).start()
    # One thread, as the last digits of a matrix product depend on their number.
    with threadpool_limits(1):
        return key, task()


def _exit_with(parent: int) -> None:
    """joblib's workers would outlive a killed parent, and take the cores from the next run."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _on_cluster(tasks: Iterator[tuple[Key, Callable[[], Any]]], address: str) -> Iterator[tuple[Key, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError("a scheduler needs Dask: in the checkout, run pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None

    with client:
        if not client.nthreads():
            say(f"The cluster at {address} has no workers yet: waiting for one.")
        running: dict[Any, Any] = {}
        finished = as_completed(loop=client.loop)

        def top_up() -> None:
            # A few tasks a worker are enough, and keep this process's memory flat.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for key, task in islice(tasks, max(room, 0)):
                future = client.submit(_run, None, _Opaque(task), pure=False)
                running[future] = key
                finished.add(future)

        top_up()
        for future in finished:
            # If its worker has died meanwhile, the scheduler computes this again.
            yield running.pop(future), future.result()[1]
            top_up()


class _Opaque:
    """Keeps Dask from searching a task's arguments for tasks of its own."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()
