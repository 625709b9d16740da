"""Preparing work for another process."""

import pickle
from collections.abc import Callable
from typing import Generic, TypeVar

import cloudpickle

Result = TypeVar("Result")


class PickledCall(Generic[Result]):
    """A function and all that it refers to, pickled at once and in the calling thread.

    Give a pool this, and never the function itself. A pool pickles its work later, in a thread of its own.
    Meanwhile the caller goes on, and fills the caches of the very problem or bound that is being pickled.
    That fails with "dictionary changed size during iteration", and only now and then.

    Attributes:
        n_bytes: The size of the pickle.
    """

    def __init__(self, function: Callable[[], Result]) -> None:
        self._pickle = cloudpickle.dumps(function)
        self.n_bytes = len(self._pickle)

    def load(self) -> Callable[[], Result]:
        """Return a copy of the function."""
        return pickle.loads(self._pickle)

    def __call__(self) -> Result:
        function = self.load()
        return function()
