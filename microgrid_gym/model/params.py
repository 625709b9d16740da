"""A house's numbers as data, and the same for many houses: an array in the place of each number."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from microgrid_gym.model.backends import Value
from microgrid_gym.model.devices.building import BuildingParams
from microgrid_gym.model.devices.peak import PeakParams
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


@dataclass(frozen=True, slots=True)
class StockParams:
    start: Value  # the nominal one, to which the final cost refers
    final_eur_per_unit: Value
    lowest_start: Value  # these two are the same as `start`, unless the house has a random start
    highest_start: Value


@dataclass(frozen=True, slots=True)
class ActionParams:
    full_kw: Value  # the power at an action of 1, or 1 for a device with no power
    is_reversible: Value  # 1 or 0
    sells: Value  # 0 if what it gives may not leave the house


@dataclass(frozen=True, slots=True)
class Params:
    """Every number of a house that is the same in all steps. Each tuple is in the order of its `Layout`.

    A number is a float, an array with a value for each house, or a value that JAX traces.
    """

    building: BuildingParams
    devices: tuple[Any, ...]  # what each device's `params` returns
    actions: tuple[ActionParams, ...]
    stocks: tuple[StockParams, ...]
    peaks: tuple[PeakParams, ...]


def house_params(problem: Problem) -> Params:
    """The numbers of one house. This is plain arithmetic, so JAX can trace it."""
    conditions = problem.conditions
    stocks = [stock for part in problem.parts for stock in part.stocks(conditions)]
    stocks += [peak.stock for peak in problem.peaks]
    actions = [device.action() for device in problem.devices]
    return Params(
        building=problem.building.params(conditions),
        devices=tuple(device.params(conditions) for device in problem.devices),
        actions=tuple(
            ActionParams(
                full_kw=action.power_kw + 1.0 * (action.power_kw == 0),
                is_reversible=float(action.reversible),
                sells=float(action.sells),
            )
            for action in actions
        ),
        stocks=tuple(
            StockParams(
                start=stock.start,
                final_eur_per_unit=problem.penalties.final_eur_per_kwh * stock.kwh_per_unit,
                lowest_start=stock.random_start[0] if problem.random_start else stock.start,
                highest_start=stock.random_start[1] if problem.random_start else stock.start,
            )
            for stock in stocks
        ),
        peaks=tuple(peak.params() for peak in problem.peaks),
    )


def stack(by_kind: Sequence[Any], kind_of: Array, path: str = "params") -> Any:
    """One object like those in `by_kind`, with an array over the houses for each number that differs.

    Args:
        by_kind: For each kind of house, numbers in nested dataclasses, tuples, dicts or namespaces.
        kind_of: Each house's place in `by_kind`.
        path: Names the object in an error.
    """
    first = by_kind[0]
    if all(isinstance(value, Real | np.bool_) for value in by_kind):
        # NumPy multiplies quickest by an array of no dimensions, but clips quickest to a full row.
        is_shared = len(set(by_kind)) == 1 and not path.endswith(("empty_kwh", "full_kwh"))
        return np.array(first) if is_shared else np.array(by_kind)[kind_of]

    members = [_members(value) for value in by_kind]
    if not members[0]:
        if all(value is first or np.array_equal(value, first) for value in by_kind):
            return first
        raise ValueError(f"{path} differs between these houses, and only a single number may do that")
    if any(own.keys() != members[0].keys() for own in members):
        raise ValueError(f"{path} must have the same fields in all these houses")

    stacked = {name: stack([own[name] for own in members], kind_of, f"{path}.{name}") for name in members[0]}
    if type(first) in (tuple, list):
        return type(first)(stacked.values())
    return stacked if isinstance(first, Mapping) else type(first)(**stacked)


def _members(value: Any) -> dict[Any, Any]:
    """What a container holds, by name or by place. It is empty for anything else."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, SimpleNamespace):
        return vars(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple | list):
        return dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    return {}
