"""Running independent jobs in this process, on the local cores, or on a Dask cluster."""

import os
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from baselines.pickling import PickledCall
from baselines.progress import say
from baselines.solvers.helper import follow_parent
from microgrid_gym.support.checks import check_count

if TYPE_CHECKING:
    from distributed import Client, Future

Key = TypeVar("Key")
Result = TypeVar("Result")

MAX_WORKERS = 1024
_WAVE_BYTES = 256 * 1024**2  # of pickled jobs that wait for the local cores at one time
_WAVE_JOBS_PER_WORKER = 2  # at least, however large they are
_CONNECT_TIMEOUT_S = 10
_POLL_EVERY_S = 1.0


def worker_count(workers: int | None) -> int:
    """Return `workers` if it is given, or else the number of cores."""
    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
        return workers
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def run_tasks(
    jobs: Iterable[tuple[Key, Callable[[], Result]]],
    workers: int,
    scheduler: str | None = None,
    name_of: Callable[[Key], str] = str,
) -> Iterator[Iterator[tuple[Key, Result]]]:
    """Start the jobs, and yield an iterator of each one's key and result as it finishes.

    Jobs and results are sent by pickle, never by disk. `jobs` is read, and each job is pickled, in the
    calling thread alone. So the caller may go on using the objects that the jobs refer to.

    Args:
        jobs: Each is a key and a function without arguments.
        workers: The number of local processes. With 1, the jobs run in this one, as they are iterated over.
        scheduler: The address of a Dask cluster to use instead.
        name_of: What a message calls the job of a key.
    """
    finished: Generator[tuple[Key, Result], None, None] | _LocalPool[Key, Result]
    if scheduler is not None:
        finished = _run_on_cluster(iter(jobs), scheduler, name_of)
    elif workers == 1:
        finished = (_run(key, job) for key, job in jobs)
    else:
        finished = _LocalPool(iter(jobs), workers)
    try:
        yield iter(finished)
    finally:
        finished.close()


def _run(key: Key, job: Callable[[], Result], parent: int | None = None) -> tuple[Key, Result]:
    if parent is not None and parent != os.getpid():
        follow_parent(parent)
    if isinstance(job, PickledCall):
        job = job.load()  # this imports its libraries, and only those that are loaded can be limited
    # One thread, as the last digits of a matrix product depend on their number.
    with threadpool_limits(1):
        return key, job()


class _LocalPool(Generic[Key, Result]):
    """Runs jobs on the local cores. They start at once, and work while the caller does something else.

    joblib would draw from an iterator of jobs in a thread of its own. So it is handed lists of pickled jobs,
    in waves that keep the memory bounded. Nearly always, one wave holds them all.
    """

    def __init__(self, jobs: Iterator[tuple[Key, Callable[[], Result]]], workers: int) -> None:
        self._jobs = jobs
        self._workers = workers
        self._wave = self._start_wave()

    def _start_wave(self) -> Generator[tuple[Key, Result], None, None] | None:
        from joblib import Parallel, delayed

        calls = []
        n_bytes = 0
        for key, job in self._jobs:
            pickled = PickledCall(job)
            calls.append(delayed(_run)(key, pickled, os.getpid()))
            n_bytes += pickled.n_bytes
            if n_bytes >= _WAVE_BYTES and len(calls) >= _WAVE_JOBS_PER_WORKER * self._workers:
                break
        if not calls:
            return None
        pool = Parallel(
            n_jobs=self._workers,
            backend="loky",
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
        )
        return pool(calls)

    def __iter__(self) -> Iterator[tuple[Key, Result]]:
        while self._wave is not None:
            # With `yield from`, dropping this iterator would close the wave, and joblib would warn.
            for finished in self._wave:  # noqa: UP028
                yield finished
            self._wave = self._start_wave()

    def close(self) -> None:
        """Stop any jobs that are still running."""
        if self._wave is not None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # after an error, joblib warns that results were not used
                self._wave.close()


def _run_on_cluster(
    jobs: Iterator[tuple[Key, Callable[[], Result]]], address: str, name_of: Callable[[Key], str]
) -> Generator[tuple[Key, Result], None, None]:
    with _connect(address) as client:
        running: dict[Future, Key] = {}
        had_workers = True
        while True:
            threads = sum(client.nthreads().values())
            if had_workers and not threads:
                say(f"The cluster at {address} has no workers: waiting for one. Ctrl-C stops.")
            had_workers = bool(threads)

            # A few jobs a worker are enough, and keep this process's memory flat.
            free_places = max(2 * max(threads, 1) - len(running), 0)
            for key, job in islice(jobs, free_places):
                label = f"{name_of(key)}-{uuid.uuid4().hex}"  # Dask's own logs and dashboard show this
                running[client.submit(_run, None, PickledCall(job), key=label)] = key
            if not running:
                return
            yield from _collect_finished(client, running, name_of)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a scheduler needs Dask: in the checkout, run pip install '.[dask]'") from None
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None


def _collect_finished(
    client: "Client", running: "dict[Future, Key]", name_of: Callable[[Key], str]
) -> Iterator[tuple[Key, Any]]:
    """Wait a moment, then yield each job that has finished, and take it out of `running`."""
    from distributed import KilledWorker, wait

    try:
        with client.as_current():
            done = wait(list(running), timeout=_POLL_EVERY_S, return_when="FIRST_COMPLETED").done
    except TimeoutError:
        return
    for future in done:
        try:
            _, result = future.result(timeout=_CONNECT_TIMEOUT_S)
        except TimeoutError:  # its worker has died meanwhile, and the scheduler computes it again
            continue
        except KilledWorker:
            raise ChildProcessError(
                f"{name_of(running[future])} killed each worker that ran it: it may need more memory"
            ) from None
        yield running.pop(future), result
