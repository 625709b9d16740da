"""One function for houses of many kinds, from the devices' own code.

A device hands each of its constants to the `Arithmetic` as it binds its step. So binding each kind once
lists that kind's constants, in an order that all kinds share. A last binding is then given, in place of each
constant, an array with a value for each house.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from microgrid_gym.model.devices.base import ARRAYS, Arithmetic
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

Bound = TypeVar("Bound")


class _SeriesByKind:
    """A table of (steps, kinds), which gives a step's value for each house."""

    def __init__(self, table: Any, kind_of: Array) -> None:
        self._table, self._kind_of = table, kind_of

    def __getitem__(self, t: Any) -> Any:
        return self._table[t][self._kind_of]


def for_all_houses(
    district: District, bind: Callable[[Problem, Arithmetic], Bound], arithmetic: Arithmetic
) -> Bound:
    """`bind`'s function, for arrays whose last axis runs over the houses. They share the step's number."""
    by_constant = zip(*(_constants(kind, bind) for kind in district.padded), strict=True)
    kind_of = np.array(district.kind_of)

    def constant(_: Any) -> Any:
        return np.array(next(by_constant), float)[kind_of]

    def series(_: Any) -> Any:
        table = np.column_stack(next(by_constant))
        if (table == table[:, :1]).all():
            return arithmetic.series(table[:, 0])
        return _SeriesByKind(arithmetic.series(table), kind_of)

    return bind(district.padded[0], arithmetic._replace(limit=constant, factor=constant, series=series))


def _constants(kind: Problem, bind: Callable[[Problem, Arithmetic], Any]) -> list[Any]:
    noted = []

    def note(value: Any) -> Any:
        noted.append(value)
        return value

    bind(kind, ARRAYS._replace(limit=note, factor=note, series=note))
    return noted
