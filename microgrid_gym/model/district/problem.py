"""The frozen description of a district."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.devices import OPTIONAL_DEVICES, Device, Grid
from microgrid_gym.model.district.fields import DistrictFields
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array, Frozen
from microgrid_gym.support.fingerprint import fingerprint

MAX_HOUSES = 10_000


@dataclass(frozen=True, eq=False)
class District(Frozen):
    """Houses that share one connection and one bill. An environment has it as `env.unwrapped.problem`.

    Attributes:
        kinds: A `Problem` for each kind of house, as it would be alone: with the district's weather and
            prices, and no limits.
        kind_of: Each house's place in `kinds`.
        grid: The connection. Its limits are for all the houses together.
    """

    name: str
    kinds: tuple[Problem, ...]
    kind_of: tuple[int, ...]
    grid: Grid

    is_recorded = False

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise TypeError(f"grid must be a Grid, such as Grid(import_limit_kw=30), not {self.grid!r}")
        if not self.kinds or not all(isinstance(kind, Problem) for kind in self.kinds):
            raise TypeError(
                "kinds must hold a Problem for each kind of house: an environment's unwrapped.problem"
            )
        if set(self.kind_of) != set(range(len(self.kinds))):
            raise ValueError(f"kind_of must use each number from 0 to {len(self.kinds) - 1}, and no other")
        for number, kind in enumerate(self.kinds):
            if fault := _misfit(kind, self.kinds[0]):
                raise ValueError(f"kind {number} ({kind.name}) {fault}")
        names = [kind.name for kind in self.kinds]
        if len(set(names)) < len(names):  # results tell the kinds apart by name
            kinds = (replace(kind, name=f"{kind.name} ({number})") for number, kind in enumerate(self.kinds))
            object.__setattr__(self, "kinds", tuple(kinds))
        super().__post_init__()

    @property
    def houses(self) -> int:
        """Their number."""
        return len(self.kind_of)

    @cached_property
    def members(self) -> list[Array]:
        """For each kind, the numbers of its houses."""
        kind_of = np.array(self.kind_of)
        return [np.flatnonzero(kind_of == kind) for kind in range(len(self.kinds))]

    def by_house(self, values: Sequence[ArrayLike]) -> Array:
        """From a value for each kind, to one for each house."""
        return np.array(values)[np.array(self.kind_of)]

    @cached_property
    def padded(self) -> tuple[Problem, ...]:
        """The kinds, each with a stand-in for every device that only other kinds have."""
        optional = {
            name: getattr(kind, name)
            for name in OPTIONAL_DEVICES
            for kind in self.kinds
            if getattr(kind, name)
        }
        extra = {device.action().name: device for kind in self.kinds for device in kind.extra_devices}
        padded = []
        for kind in self.kinds:
            lacking: dict[str, Any] = {
                name: _stand_in(device, kind) for name, device in optional.items() if not getattr(kind, name)
            }
            own = {device.action().name: device for device in kind.extra_devices}
            extra_devices = tuple(own.get(name) or _stand_in(device, kind) for name, device in extra.items())
            padded.append(replace(kind, extra_devices=extra_devices, **lacking))
        return tuple(padded)

    @cached_property
    def connection(self) -> Problem:
        """A problem that stands for the connection: only its grid, its prices and its steps mean anything."""
        return replace(self.padded[0], grid=self.grid)

    @cached_property
    def layout(self) -> Layout:
        """The stocks, actions, costs and own observation fields that every house has here."""
        return Layout(self.connection, *self.padded)

    @cached_property
    def fields(self) -> DistrictFields:
        """All the fields of a house's observation, with those that show its neighbours."""
        return DistrictFields(self.layout, self.kinds, self.padded)

    @property
    def steps(self) -> int:
        """The number of steps in an episode."""
        return self.kinds[0].steps

    @property
    def steps_per_day(self) -> int:
        return self.kinds[0].steps_per_day

    @property
    def step_h(self) -> float:
        return self.kinds[0].step_h

    @cached_property
    def most_given_kw(self) -> float:
        """By all the batteries and cars together."""
        return float(self.by_house([kind.layout.most_given_kw for kind in self.kinds]).sum())

    @cached_property
    def export_limits_kw(self) -> Array:
        return self.grid.export_limits_kw(self.connection.export_eur_per_kwh)

    @cached_property
    def limits_outflow(self) -> bool:
        """Whether the batteries or a car can ask to give more power than has anywhere to go."""
        return (
            any(kind.limits_outflow for kind in self.kinds)
            or self.export_limits_kw.min() < self.most_given_kw
        )

    @cached_property
    def inexactness(self) -> str | None:
        """Why an LP is only an approximation of this district, so that it has no bound; or None."""
        if reason := self.grid.inexactness(self.connection.conditions):
            return reason
        for kind in self.kinds:
            # A negative export price is none where the district curtails.
            as_earned = kind.with_conditions(export_eur_per_kwh=self.connection.earned_eur_per_kwh)
            if as_earned.inexactness:
                return f"in {kind.name}, {as_earned.inexactness}"
        least_load_kw = self.by_house([kind.demand.load_kw.min() for kind in self.kinds]).sum()
        is_held_back = self.most_given_kw > self.export_limits_kw.min() + least_load_kw
        if is_held_back and not all(kind.measure_first for kind in self.kinds):
            return (
                "the batteries can give more than may be exported, and are then held back by loads that were "
                "not known yet (measure_first = true in every house mends that)"
            )
        return None

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every number that a controller may use."""
        digests = "".join([*(kind.fingerprint for kind in self.kinds), fingerprint(self.grid)])
        return fingerprint([*self.kind_of, *digests.encode()])

    def answers_to(self, stored: str) -> bool:
        return stored == self.fingerprint

    def __str__(self) -> str:
        return f"{self.name}, {self.houses:,} house{'s' * (self.houses > 1)}"

    __repr__ = __str__


def _misfit(kind: Problem, first: Problem) -> str | None:
    """Why a house cannot share the first kind's connection, if it cannot."""
    if (kind.steps, kind.step_h) != (first.steps, first.step_h):
        return "has other steps than kind 0"
    if kind.is_recorded or kind.peaks:
        return "is of recorded days, and a district's days are generated"
    if min(kind.grid.import_limit_kw, kind.grid.export_limit_kw) < np.inf or kind.grid.curtail:
        return "has grid limits of its own: in a district only the connection has any, in `grid`"
    for name in ("price_eur_per_kwh", "export_eur_per_kwh", "standing_eur", "currency"):
        if not np.array_equal(getattr(kind, name), getattr(first, name)):
            return f"differs from kind 0 in {name}, but a district has one bill, and so one tariff"
    return None


def _stand_in(device: Device, house: Problem) -> Device:
    """`device.absent()`, once a trial of every step has shown that it has no effect in this house."""
    absent = device.absent()
    conditions = house.conditions
    stocks = {stock.name: stock.start for stock in absent.stocks(conditions)}
    before = house.layout.idle_state(house.start) | dict.fromkeys(absent.extra_costs(), 0.0) | stocks
    before |= {"load_kw": 1.0, "hot_water_kwh": 1.0, "pv_kw": 1.0}
    for action in (-1.0, 1.0):
        after = dict(before)
        with np.errstate(all="ignore"):
            power_kw = absent.step(
                ARRAYS, absent.params(conditions), absent.series(conditions), after, action
            )
        if np.any(power_kw) or any(np.any(after[key] != before[key]) for key in before):
            raise ValueError(
                f"only some houses have the device {device.action().name!r}, and its stand-in for the others "
                f"has an effect: let {type(device).__name__}.absent() return one that has none"
            )
    return absent
