"""From problems to the data on which the core runs: for one house, a house in each row, or a district."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from microgrid_gym.model import core
from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.model.devices import Grid
from microgrid_gym.model.devices.base import State
from microgrid_gym.model.devices.building import step_building
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.layout import Layout
from microgrid_gym.model.observation import known_in_advance
from microgrid_gym.model.own_devices import check_own_devices
from microgrid_gym.model.params import Params, house_params, stack
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.series import Series, StepTable, device_series, grid_series, neutral_series
from microgrid_gym.support.arrays import Array

_CONNECTION_SERIES = {*Grid.neutral_series, "outflow_limit_kw", "standing_share_eur", "month_share"}


@dataclass(frozen=True, eq=False)
class HouseSet:
    """The houses that are stepped together.

    Attributes:
        layout: The structure that they share.
        params: Their numbers: floats for one house, and otherwise arrays with a value for each house.
        series: Their prices, weather and timetables.
        known: For each step and for the end, the observation with only what is known in advance.
        has_random_start: Whether any of them draws its starting stocks.
    """

    layout: Layout
    params: Params
    series: Series
    known: StepTable
    has_random_start: bool

    @classmethod
    def of_house(cls, problem: Problem) -> Self:
        """One house, or any number of copies of it."""
        series = Series.of(_house_series(problem))
        check_own_devices(problem)
        return cls(
            layout=problem.layout,
            params=house_params(problem),
            series=series,
            known=StepTable(known_in_advance(problem)),
            has_random_start=problem.random_start,
        )

    @classmethod
    def of_rows(cls, kinds: Sequence[Problem], kind_of: Array) -> Self:
        """Houses that have nothing to do with each other. `kind_of` gives each row's place in `kinds`."""
        first_rows = np.unique(kind_of, return_index=True)[1]
        _check_alike(kinds, labels=[f"row {row}" for row in first_rows])
        series = [_house_series(kind) for kind in kinds]
        for kind in kinds:
            check_own_devices(kind)
        return cls(
            layout=Layout(*kinds),
            params=stack([house_params(kind) for kind in kinds], kind_of),
            series=Series.stack(series, kind_of, neutral_series(kinds[0])),
            known=StepTable.stack([known_in_advance(kind) for kind in kinds], kind_of),
            has_random_start=any(kind.random_start for kind in kinds),
        )

    @classmethod
    def of_district(cls, district: District) -> Self:
        """Houses behind one connection."""
        kinds = district.padded
        kind_of = np.array(district.kind_of)
        _check_alike(kinds, labels=[f"house_{houses[0]}" for houses in district.members])
        layout = copy.copy(district.layout)
        layout.district = district.fields.columns

        connection = grid_series(district.connection, district.limits_outflow)
        if "fixed_eur" in connection:
            connection["standing_share_eur"] = connection.pop("fixed_eur") / district.houses
        series = [_joined(device_series(kind), connection) for kind in kinds]
        for kind in district.kinds:
            check_own_devices(kind)
        return cls(
            layout=layout,
            params=stack([house_params(kind) for kind in kinds], kind_of),
            series=Series.stack(series, kind_of, neutral_series(kinds[0])),
            known=StepTable.stack(list(district.fields.known), kind_of),
            has_random_start=any(kind.random_start for kind in kinds),
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def with_numbers(self, problem: Problem) -> Self:
        """The same one house with this problem's numbers, which JAX may trace."""
        # A traced battery could be of any power, so every limit on what it gives has to be applied.
        has_export_limit = problem.grid.export_limits_kw(problem.export_eur_per_kwh).min() < np.inf
        limits_outflow = has_export_limit or any(
            action.reversible and not action.sells for action in self.layout.actions
        )
        series = _joined(device_series(problem), grid_series(problem, limits_outflow))
        return replace(self, params=house_params(problem), series=Series.of(series))

    def admitted_kw(self, xp: ArrayBackend, place: int, t: Value, stocks: State, action: Value) -> Value:
        """The power that the device at this place in the action would take in step t."""
        return core.admitted_kw(xp, self.layout, self.params, stocks, self.series.at(xp, t), place, action)

    def try_device(
        self, xp: ArrayBackend, place: int, t: Value, state: State, action: Value
    ) -> tuple[Value, State]:
        """Play step t for the building and one device alone. Returns its power, and the next state."""
        now = self.series.at(xp, t)
        state = state.copy()
        step_building(xp, self.params.building, now, state)
        return self.layout.device_steps[place](xp, self.params.devices[place], now, state, action), state

    def draw_stocks(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """The starting stocks for a batch of this shape, on a last axis. A fixed start draws nothing."""
        stocks = self.params.stocks
        lowest = np.stack(
            [np.broadcast_to(stock.lowest_start, shape) for stock in stocks], axis=-1, dtype=float
        )
        if not self.has_random_start:
            return lowest
        highest = np.stack(
            [np.broadcast_to(stock.highest_start, shape) for stock in stocks], axis=-1, dtype=float
        )
        return rng.uniform(lowest, highest)


def _house_series(problem: Problem) -> dict[str, Array]:
    return _joined(device_series(problem), grid_series(problem, problem.limits_outflow))


def _joined(of_devices: dict[str, Array], of_grid: dict[str, Array]) -> dict[str, Array]:
    for name in of_devices:
        if name in of_grid or name in _CONNECTION_SERIES:
            raise ValueError(f"the grid may have a series {name!r}, so a device's needs another name")
    return of_devices | of_grid


def _check_alike(kinds: Sequence[Problem], labels: Sequence[str]) -> None:
    """Refuse houses that one call of the core cannot step together."""
    first = _structure(kinds[0])
    for kind, label in zip(kinds[1:], labels[1:], strict=True):
        for what, own in _structure(kind).items():
            if own != first[what]:
                raise ValueError(
                    f"{label} and {labels[0]} cannot be stepped together, since their {what} differ: "
                    f"{_in_words(own)} against {_in_words(first[what])}"
                )


def _structure(problem: Problem) -> dict[str, tuple[Any, ...]]:
    return {
        "devices": problem.layout.action_names,
        "episodes": (f"{problem.steps} steps of {60 * problem.step_h:g} minutes",),
        "devices' step functions": problem.layout.device_steps,
        "stocks": problem.layout.stock_names,
        "observation fields": problem.layout.fields,
        "clocks": (f"from {problem.time_of_day_h[0]:g} h",),
    }


def _in_words(members: tuple[Any, ...]) -> str:
    return ", ".join(getattr(member, "__qualname__", str(member)) for member in members)
