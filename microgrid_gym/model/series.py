"""The numbers that change with time and that no action changes, such as prices and the weather."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.model.devices.base import Now
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

UNLIMITED_KW = 1e6
_MOST_VALUES_BY_HOUSE = 4_000_000  # a larger table stays by kind, and is spread over the houses in each step


class StepTable:
    """An array with the steps on its first axis. If houses differ in it, they are on its last axis."""

    def __init__(self, values: Array, kind_of: Array | None = None) -> None:
        self.values = values
        self.is_by_kind = kind_of is not None
        self._kind_of = kind_of

    @classmethod
    def stack(cls, by_kind: Sequence[Array], kind_of: Array) -> Self:
        """One table for all houses, from one for each kind. `kind_of` gives each house's kind."""
        if all(np.array_equal(values, by_kind[0]) for values in by_kind[1:]):
            return cls(by_kind[0])
        table = np.stack(by_kind, axis=-1)
        if by_kind[0].size * len(kind_of) <= max(_MOST_VALUES_BY_HOUSE, table.size):
            return cls(table.take(kind_of, axis=-1))
        return cls(table, kind_of)

    def at(self, xp: ArrayBackend, t: Value) -> Value:
        """Step t's values."""
        values = xp.take(self.values, t)
        return values if self._kind_of is None else values[..., self._kind_of]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes


class Series:
    """Tables by name, from which the core's step gets `now`."""

    def __init__(self, tables: dict[str, StepTable]) -> None:
        self.tables = tables

    @classmethod
    def of(cls, series: Mapping[str, Array]) -> Self:
        """For one house, or for houses that all share these series."""
        return cls({name: StepTable(values) for name, values in series.items()})

    @classmethod
    def stack(
        cls, by_kind: Sequence[Mapping[str, Array]], kind_of: Array, neutral: Mapping[str, float]
    ) -> Self:
        """For houses of several kinds. A kind that lacks a series gets its `neutral` value."""
        steps = len(next(iter(by_kind[0].values())))
        tables = {}
        for name in dict.fromkeys(name for series in by_kind for name in series):
            if name not in neutral and any(name not in series for series in by_kind):
                raise ValueError(
                    f"only some of these houses have the series {name!r}: add it to neutral_series"
                )
            filler = np.full(steps, neutral.get(name, np.nan))
            tables[name] = StepTable.stack([series.get(name, filler) for series in by_kind], kind_of)
        return cls(tables)

    def at(self, xp: ArrayBackend, t: Value) -> Now:
        """Step t's value of each series."""
        return {name: table.at(xp, t) for name, table in self.tables.items()}

    @cached_property
    def by_step(self) -> list[Now] | None:
        """`at` for every step, as views, which NumPy is quicker with. None if a table stays by kind."""
        if any(table.is_by_kind for table in self.tables.values()):
            return None
        steps = len(next(iter(self.tables.values())).values)
        return [{name: table.values[t, ...] for name, table in self.tables.items()} for t in range(steps)]

    def as_floats(self, steps: slice) -> list[Now]:
        """`now` for each of these steps of one house, in Python floats."""
        columns = [table.values[steps].tolist() for table in self.tables.values()]
        return [dict(zip(self.tables, row)) for row in zip(*columns, strict=True)]  # noqa: B905 (strict is slow)


def device_series(problem: Problem) -> dict[str, Array]:
    """The series of a house's own parts, without those of its connection to the grid."""
    series: dict[str, Array] = {}
    for part in problem.parts:
        for name, values in part.series(problem.conditions).items():
            if name in series:
                raise ValueError(f"two parts of this house have a series {name!r}: rename one")
            if np.shape(values) != (problem.steps,):
                raise ValueError(f"the series {name!r} needs a value for each of {problem.steps} steps")
            series[name] = values
    return series


def grid_series(problem: Problem, limits_outflow: bool) -> dict[str, Array]:
    """The series of the bill. With `limits_outflow`, the core's step holds batteries to the export limit."""
    series = problem.grid.series(problem.conditions)
    for peak in problem.peaks:
        series |= peak.series()
    if limits_outflow:
        limits_kw = problem.grid.export_limits_kw(problem.export_eur_per_kwh)
        series["outflow_limit_kw"] = limits_kw.clip(None, UNLIMITED_KW)
    return series


def neutral_series(problem: Problem) -> dict[str, float]:
    """For each series that a house may lack, the value that has no effect."""
    neutral = {"outflow_limit_kw": UNLIMITED_KW, **problem.grid.neutral_series}
    for part in problem.parts:
        neutral |= part.neutral_series
    return neutral
