"""A second process, which takes work as soon as it has started."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, Self

from threadpoolctl import threadpool_limits

from baselines.pickling import PickledCall


class Helper:
    """A context manager that runs work in a second process.

    Until that process is ready, and wherever there is no core to spare, work is done in this one.
    """

    def __enter__(self) -> Self:
        self._pool: Any = None
        self._ready: Any = None
        return self

    def launch(self, module: str) -> None:
        """Start the process, if that has not been done, and have it import the module of the work."""
        if self._pool is None and _has_spare_core():
            from joblib.externals.loky import ProcessPoolExecutor  # it needs no guard in a user's script

            self._pool = ProcessPoolExecutor(1, initializer=follow_parent, initargs=(os.getpid(),))
            self._ready = self._pool.submit(_prepare, module)

    def start(self, work: Callable[[], Any]) -> Callable[[], Any]:
        """Hand `work` to the process if it is ready. Return a function that waits for the result."""
        if self._ready is None or not self._ready.done() or self._ready.exception():
            return work
        return self._pool.submit(PickledCall(work)).result

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


def _has_spare_core() -> bool:
    """Whether a second process would get a core. In a worker of a pool or a cluster it would not."""
    from joblib import cpu_count

    is_main = multiprocessing.current_process().name == "MainProcess"
    return is_main and threading.current_thread() is threading.main_thread() and cpu_count() > 1


def _prepare(module: str) -> None:
    import_module(module)
    threadpool_limits(1)  # the last digits of a matrix product depend on the number of threads


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it. joblib's workers would outlive a parent that is killed.

    The parent gives its own id, as it may be gone by the time that this process could ask for it.
    """
    if any(thread.name == "orphan-watch" for thread in threading.enumerate()):
        return

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, name="orphan-watch", daemon=True).start()


def _wait_for_end(parent: int) -> None:
    with suppress(OSError):  # there is no such process
        if sys.platform == "win32":  # there, getppid() never changes, and kill() has no harmless signal
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                os.kill(parent, 0)  # signal 0 only asks whether it exists
                time.sleep(0.5)
