"""Running independent tasks here, on the local cores, or on a Dask cluster."""

import os
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from baselines.progress import say
from baselines.solvers.helper import follow_parent
from microgrid_gym.support.checks import check_count

Key = TypeVar("Key")
MAX_WORKERS = 1024
_CONNECT_TIMEOUT_S = 10
_LOOK_EVERY_S = 1.0


def worker_count(workers: int | None) -> int:
    """`workers` if given, else the number of cores."""
    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
        return workers
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def run_tasks(
    tasks: Iterable[tuple[Key, Callable[[], Any]]],
    workers: int,
    scheduler: str | None = None,
    name_of: Callable[[Key], str] = str,
) -> Iterator[Iterator[tuple[Key, Any]]]:
    """Start the tasks, and yield an iterator of each one's key and result as it finishes.

    Tasks and results travel by pickle, never by disk. `name_of` says what a message calls a task.
    """
    finished: Any
    if scheduler is not None:
        finished = _on_cluster(iter(tasks), scheduler, name_of)
    elif workers == 1:
        finished = (_run(key, task) for key, task in tasks)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(workers, "loky", return_as="generator_unordered", batch_size=1, max_nbytes=None)
        finished = pool(delayed(_run)(key, task, os.getpid()) for key, task in tasks)
    try:
        yield finished
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # after an error, joblib warns that results were not used
            finished.close()


def _run(key: Key, task: Callable[[], Any], parent: int | None = None) -> tuple[Key, Any]:
    if parent is not None and parent != os.getpid():
        follow_parent(parent)
    # One thread, as the last digits of a matrix product depend on their number.
    with threadpool_limits(1):
        return key, task()


def _on_cluster(
    tasks: Iterator[tuple[Key, Callable[[], Any]]], address: str, name_of: Callable[[Key], str]
) -> Iterator[tuple[Key, Any]]:
    try:
        from distributed import Client, KilledWorker, wait
    except ImportError:
        raise ImportError("a scheduler needs Dask: in the checkout, run pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None

    with client:
        running: dict[Any, Key] = {}
        had_workers = True
        while True:
            threads = sum(client.nthreads().values())
            if had_workers and not threads:
                say(f"The cluster at {address} has no workers: waiting for one. Ctrl-C stops.")
            had_workers = bool(threads)
            # A few tasks a worker are enough, and keep this process's memory flat.
            for key, task in islice(tasks, max(2 * max(threads, 1) - len(running), 0)):
                label = f"{name_of(key)}-{uuid.uuid4().hex}"  # Dask's own logs and dashboard show this
                running[client.submit(_run, None, _Opaque(task), key=label)] = key
            if not running:
                return
            try:
                with client.as_current():
                    done = wait(list(running), _LOOK_EVERY_S, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in done:
                try:
                    result = future.result(_CONNECT_TIMEOUT_S)[1]
                except TimeoutError:  # its worker has died meanwhile, and the scheduler computes it again
                    continue
                except KilledWorker:
                    raise ChildProcessError(
                        f"{name_of(running[future])} killed each worker that ran it: it may need more memory"
                    ) from None
                yield running.pop(future), result


class _Opaque:
    """Keeps Dask from searching a task's arguments for tasks of its own."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()
