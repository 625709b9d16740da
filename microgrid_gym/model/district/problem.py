"""The frozen description of a district."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from microgrid_gym.model.devices import Car, Grid
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array, Frozen
from microgrid_gym.support.fingerprint import fingerprint

MAX_HOUSES = 10_000
_NO_CAR = Car(capacity_kwh=0.0, start_kwh=0.0, power_kw=0.0, ready_kwh=0.0, trip_kwh=0.0)
_NO_CEILING_C = 1e6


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

    @property
    def houses(self) -> int:
        """Their number."""
        return len(self.kind_of)

    @cached_property
    def members(self) -> list[Array]:
        """For each kind, the numbers of its houses."""
        kind_of = np.array(self.kind_of)
        return [np.flatnonzero(kind_of == kind) for kind in range(len(self.kinds))]

    def by_house(self, values: list) -> Array:
        """From a value for each kind, to one for each house."""
        return np.array(values)[np.array(self.kind_of)]

    @cached_property
    def padded(self) -> tuple[Problem, ...]:
        """The kinds, each with every part that any of them has. What it lacked has no size, and no effect."""
        kinds, padded = self.kinds, []
        has_car = any(each.ev for each in kinds)
        wears = any(each.battery.wear_eur_per_kwh is not None for each in kinds)
        has_ceiling = any(each.ceiling_c is not None for each in kinds)
        for kind in kinds:
            if has_car and not kind.ev:
                kind = replace(kind, ev=_NO_CAR)
            if wears and kind.battery.wear_eur_per_kwh is None:
                kind = replace(kind, battery=replace(kind.battery, wear_eur_per_kwh=0.0))
            if has_ceiling and kind.ceiling_c is None:
                kind = replace(kind, ceiling_c=np.full(kind.steps, _NO_CEILING_C))
            padded.append(kind)
        return tuple(padded)

    @cached_property
    def connection(self) -> Problem:
        """A problem that stands for the connection: only its grid, its prices and its steps mean anything."""
        return replace(self.padded[0], grid=self.grid)

    @property
    def layout(self) -> Layout:
        """The stocks, actions, costs and own observation fields that every house has here."""
        return self.connection.layout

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
        return float(self.by_house([each.layout.most_given_kw for each in self.kinds]).sum())

    @cached_property
    def export_limits_kw(self) -> Array:
        return self.grid.export_limits_kw(self.connection.export_eur_per_kwh)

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
        least_load_kw = self.by_house([each.demand.load_kw.min() for each in self.kinds]).sum()
        is_held_back = self.most_given_kw > self.export_limits_kw.min() + least_load_kw
        if is_held_back and not all(each.measure_first for each in self.kinds):
            return (
                "the batteries can give more than may be exported, and are then held back by loads that were "
                "not known yet (measure_first = true in every house mends that)"
            )
        return None

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every number that a controller may use."""
        digests = "".join([*(each.fingerprint for each in self.kinds), fingerprint(self.grid)])
        return fingerprint([*self.kind_of, *digests.encode()])

    def answers_to(self, stored: str) -> bool:
        return stored == self.fingerprint

    def __str__(self) -> str:
        return f"{self.name}, {self.houses:,} house{'s' * (self.houses > 1)}"

    __repr__ = __str__
