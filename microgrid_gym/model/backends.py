"""The few operations that let one step function serve Python floats, NumPy batches and JAX alike.

By convention a backend is called `xp`. JAX's is in `microgrid_gym.jax.backend`.
"""

import math
import operator
from collections.abc import Iterable, Mapping
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from microgrid_gym.support.arrays import Array, aligned_array

Value = Any  # a float, or a NumPy or JAX array with one value for each house


class Column(NamedTuple):
    """A field of the observation that shows (value − offset) / scale, for the value under `key`."""

    place: int
    key: str
    offset: float
    scale: float
    highest: float = math.inf  # a larger value is shown as this one


class Columns:
    """The fields of an observation that change as an episode is played, in the forms that backends need."""

    def __init__(self, columns: Iterable[Column]) -> None:
        self.all = list(columns)
        # Plain tuples are the quickest to unpack, and a product is quicker than a quotient.
        self.scalings = [(column.place, column.key, column.offset, 1 / column.scale) for column in self.all]
        self.caps = [
            (column.place, (column.highest - column.offset) / column.scale)
            for column in self.all
            if column.highest < math.inf
        ]
        places = [column.place for column in self.all]
        self.span = slice(min(places), max(places) + 1)


class Backend(Protocol):
    """All that a device's step may use, besides +, −, × and ÷."""

    def maximum(self, first: Value, second: Value, /) -> Value: ...

    def minimum(self, first: Value, second: Value, /) -> Value: ...

    def clip(self, value: Value, lowest: Value, highest: Value, /) -> Value: ...

    def relu(self, value: Value, /) -> Value:
        """The larger of the value and zero."""

    def where(self, condition: Value, if_true: Value, if_false: Value, /) -> Value: ...

    def fill(self, known: Value, columns: Columns, values: Mapping[str, Value], /) -> Value:
        """A copy of an observation, with these columns filled in from `values`.

        The fields are on the first axis, and `known` may lack the axes that run over the houses.
        """


class ArrayBackend(Backend, Protocol):
    """A backend that can also look up tables, and so draw days."""

    shape: tuple[int, ...]  # of a value that has an entry for each house

    def take(self, table: Array, index: Value, /) -> Value:
        """`table[index]`, for an index that may be traced."""

    def search(self, ascending: Array, value: Value, /) -> Value:
        """How many entries of a sorted table are at most the value."""

    def to_int(self, value: Value, /) -> Value: ...

    def full(self, value: Value, /) -> Value:
        """A new array that has this value for each house."""


class FloatBackend:
    """For one house. These methods take half the time of Python's `max` and `min`."""

    def maximum(self, first: float, second: float) -> float:
        return first if first > second else second

    def minimum(self, first: float, second: float) -> float:
        return first if first < second else second

    def clip(self, value: float, lowest: float, highest: float) -> float:
        if value < lowest:
            return lowest
        return value if value < highest else highest

    def relu(self, value: float) -> float:
        return value if value > 0.0 else 0.0

    def where(self, condition: bool, if_true: float, if_false: float) -> float:
        return if_true if condition else if_false

    def fill(self, known: Array, columns: Columns, values: Mapping[str, float]) -> Array:
        observation = known.copy()
        # A memoryview takes single numbers in half the time that an array does.
        fields: Any = observation.data
        for place, key, offset, factor in columns.scalings:
            fields[place] = (values[key] - offset) * factor
        if columns.caps:
            for place, highest in columns.caps:
                fields[place] = min(fields[place], highest)
        return observation


class NumpyBackend:
    """For a batch of houses whose values have this `shape`. With the default, they may have any."""

    maximum = staticmethod(np.maximum)
    minimum = staticmethod(np.minimum)
    take: Any = staticmethod(operator.getitem)

    def __init__(self, shape: tuple[int, ...] = ()) -> None:
        self.shape = shape
        # NumPy compares two rows in less than half the time that it takes for a row and a number.
        zero = aligned_array(shape[0]) if len(shape) == 1 else np.zeros(())
        self.relu: Any = partial(np.maximum, zero)
        self._scalings: dict[Columns, tuple[Array, Array]] = {}

    def clip(self, value: Value, lowest: Value, highest: Value) -> Value:
        return np.minimum(np.maximum(value, lowest), highest)  # quicker than np.clip

    def where(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        if isinstance(condition, bool):
            return if_true if condition else if_false
        return np.where(condition, if_true, if_false)

    def fill(self, known: Array, columns: Columns, values: Mapping[str, Value]) -> Array:
        fields = np.empty((len(known), *self.shape), np.float32)
        while known.ndim < fields.ndim:
            known = known[:, None]
        fields[...] = known
        for place, key, offset, _ in columns.scalings:
            fields[place] = values[key] - offset if offset else values[key]
        factors, highest = self._scalings.get(columns) or self._make_scaling(columns)
        changing = fields[columns.span]
        changing *= factors
        if columns.caps:
            np.minimum(changing, highest, out=changing)
        return fields

    def _make_scaling(self, columns: Columns) -> tuple[Array, Array]:
        """Factors and caps for all of `columns.span` at once. Full arrays are quicker than broadcasts."""
        factors = np.ones((columns.span.stop, *self.shape), np.float32)
        highest = np.full_like(factors, np.inf)
        for column in columns.all:
            factors[column.place] = 1 / column.scale
        for place, cap in columns.caps:
            highest[place] = cap
        self._scalings[columns] = factors[columns.span], highest[columns.span]
        return self._scalings[columns]

    def search(self, ascending: Array, value: Value) -> Value:
        return ascending.searchsorted(value, side="right")

    def to_int(self, value: Value) -> Value:
        return value.astype(np.intp)

    def full(self, value: Value) -> Array:
        values = np.empty(self.shape)
        values[...] = value
        return values


FLOATS = FloatBackend()
ARRAYS = NumpyBackend()


def library_of(*values: Value) -> ModuleType:
    """`jax.numpy` if any of a house's numbers is JAX's, and otherwise `numpy`."""
    for value in values:
        if not isinstance(value, int | float | np.ndarray | np.generic):
            return value.__array_namespace__()
    return np
