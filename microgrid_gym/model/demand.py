"""The Markov chain that generates load and hot-water draws."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array, Frozen

FORMAT_VERSION = 1
LOAD_DECIMALS = 5
_MOST_TIES_COMBINED = 8
_LAST_BITS = 32  # how far apart two machines' sums may be, in units of the last place


class AliasTables(NamedTuple):
    """Walker's tables, flattened: a row is an (hour, last regime), a slot is an outcome of the step."""

    width: int
    keep_below: Array
    regime: Array  # these three hold two entries a slot: its own outcome, then its alias
    load_kw: Array
    draw_kwh: Array


@dataclass(frozen=True, eq=False)
class DemandChain(Frozen):
    """The regime is the band of the step's load. Given hour and regime, load and draw are independent.

    Every law here has a finite support, so expectations under it are exact.
    """

    edges_kw: Array  # (regimes - 1,)
    start_probability: Array  # (regimes,), for the step before midnight
    transition: Array  # (24, last regime, regime)
    load_kw: Array  # (24, regimes, levels)
    load_probability: Array  # (24, regimes, levels)
    draw_kwh: Array  # (draws,)
    draw_probability: Array  # (24, regimes, draws)
    unrounded_load_kw: Array | None = field(default=None, metadata={"fingerprint": "never"})

    @property
    def regimes(self) -> int:
        return len(self.start_probability)

    def regime_of(self, load_kw: Array | float) -> Array:
        return np.asarray(self.edges_kw.searchsorted(load_kw, side="right"))

    def regime_shares(self, hours: Array) -> Array:
        """The probability of each regime before the first step and in every step: (1 + steps, regimes)."""
        return np.array(list(accumulate(self.transition[hours], np.matmul, initial=self.start_probability)))

    @cached_property
    def mean_start_load_kw(self) -> float:
        return math.fsum((self._start_weights * self.load_kw[-1].ravel()).tolist())

    def sample_start(self, uniform: Array) -> tuple[Array, Array]:
        """The regime and load of the step before midnight, one for each number in [0, 1)."""
        cumulative = self.start_cumulative
        index = cumulative.searchsorted(uniform * cumulative[-1], side="right")
        return index // self.load_kw.shape[2], self.load_kw[-1].take(index)

    def sample_step(
        self, hour: Array | int, last_regime: Array, uniform: Array
    ) -> tuple[Array, Array, Array]:
        """The regime, load and draw of one step, one for each number in [0, 1). Arguments broadcast."""
        tables = self.alias_tables
        position = uniform * float(tables.width)
        slot = (hour * self.regimes + last_regime) * tables.width + position.astype(np.intp)
        index = slot + slot + (position >= tables.keep_below.take(slot))
        return tables.regime.take(index), tables.load_kw.take(index), tables.draw_kwh.take(index)

    def walk(self, hour: int, row: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """`sample_step` in fewer operations. It takes and gives `row_of(regime)`, and uses up `uniform`."""
        width, keep_below, next_row, load_kw, draw_kwh = self._tables_by_hour[hour]
        uniform *= width
        slot = uniform.astype(np.intp)
        slot += row
        is_alias = uniform >= keep_below[slot]
        slot += slot
        slot += is_alias
        return next_row[slot], load_kw[slot], draw_kwh[slot]

    def row_of(self, regime: Array) -> Array:
        return regime * self.alias_tables.width

    @cached_property
    def _tables_by_hour(self) -> list[tuple[Array, ...]]:
        width, keep_below, regime, load_kw, draw_kwh = self.alias_tables
        parts = (each.reshape(24, -1) for each in (keep_below, self.row_of(regime), load_kw, draw_kwh))
        return [(np.array(float(width)), *hourly) for hourly in zip(*parts, strict=True)]

    def sample_days(self, hours: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """The load before midnight, the loads and the draws, from (days, 1 + steps) numbers in [0, 1)."""
        regime, previous_kw = self.sample_start(uniform[:, 0])
        row, (load_kw, draw_kwh) = self.row_of(regime), np.empty((2, len(uniform), len(hours)))
        for t, hour in enumerate(hours):
            row, load_kw[:, t], draw_kwh[:, t] = self.walk(hour, row, uniform[:, t + 1].copy())
        return previous_kw, load_kw, draw_kwh

    def sample_day(self, hours: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """`sample_days` for one day: draws every step for every last regime at once, then walks through."""
        start, previous_kw = self.sample_start(uniform[0])
        regimes, load_kw, draw_kwh = self.sample_step(
            hours[:, None], np.arange(self.regimes), uniform[1:, None]
        )
        # Cell (step, last regime) leads to the cell (next step, regime). Both are counted row by row.
        following = (regimes + self.regimes * np.arange(1, len(hours) + 1)[:, None]).ravel().tolist()
        cell, path = int(start), []
        while cell < regimes.size:
            path.append(cell)
            cell = following[cell]
        index = np.array(path)
        return previous_kw, load_kw.take(index), draw_kwh.take(index)

    @cached_property
    def _start_weights(self) -> Array:
        return (self.start_probability[:, None] * self.load_probability[-1]).ravel()

    @cached_property
    def start_cumulative(self) -> Array:
        return self._start_weights.cumsum()

    @cached_property
    def alias_tables(self) -> AliasTables:
        joint = (
            self.transition[:, :, :, None, None]
            * self.load_probability[:, None, :, :, None]
            * self.draw_probability[:, None, :, None, :]
        )
        width = joint[0, 0].size
        rows = [_alias_row(row) for row in joint.reshape(-1, width).tolist()]
        keep, alias = (np.array(part) for part in zip(*rows, strict=True))
        outcome = np.stack(np.broadcast_arrays(np.arange(width), alias), axis=-1)
        regime, level, draw = np.unravel_index(outcome, joint.shape[2:])
        hour = (np.arange(len(rows)) // self.regimes)[:, None, None]
        return AliasTables(
            width,
            (keep + np.arange(width)).ravel(),
            regime.ravel(),
            self.load_kw[hour, regime, level].ravel(),
            self.draw_kwh[draw].ravel(),
        )

    def other_roundings(self) -> Iterator["DemandChain"]:
        """The chains that the first release may have fitted in this one's place, on any machine.

        It scaled the loads by a factor whose last bits differed between machines, and then rounded them. So
        a load that lay on a tie could go either way.
        """
        if self.unrounded_load_kw is None:
            return
        factors = 1 + np.arange(-_LAST_BITS, _LAST_BITS + 1) * np.finfo(float).epsneg
        rounded = [(self.unrounded_load_kw * factor).round(LOAD_DECIMALS) for factor in factors]
        lowest, highest = rounded[0], rounded[-1]
        ties = np.flatnonzero(lowest != highest)
        if len(ties) <= _MOST_TIES_COMBINED:
            for rounds_up in product((False, True), repeat=len(ties)):
                rounded.append(lowest.copy())
                rounded[-1].flat[ties] = np.where(rounds_up, highest.flat[ties], lowest.flat[ties])
        for load_kw in np.unique(rounded, axis=0):
            yield replace(self, load_kw=load_kw)

    def to_json(self) -> str:
        stored = {name: table for name, table in self.as_dict().items() if table is not None}
        tables = [f'"{name}": {json.dumps(table.tolist())}' for name, table in stored.items()]
        return "{\n" + ",\n".join([f'"format_version": {FORMAT_VERSION}', *tables]) + "\n}\n"

    @classmethod
    def from_json(cls, text: str) -> "DemandChain":
        tables = json.loads(text)
        if (version := tables.pop("format_version", None)) != FORMAT_VERSION:
            raise ValueError(
                f"demand tables have format version {version}; this release reads {FORMAT_VERSION}"
            )
        return cls(**{name: np.array(table) for name, table in tables.items()})


def _alias_row(probability: list[float]) -> tuple[list[float], list[int]]:
    """Vose's method, in Python floats so that the fixed sets do not depend on how NumPy sums."""
    size, total = len(probability), math.fsum(probability)
    keep = [size * p / total for p in probability]
    alias = list(range(size))
    small = [i for i in alias if keep[i] < 1]
    large = [i for i in alias if keep[i] >= 1]
    while small and large:
        poor, rich = small.pop(), large[-1]
        alias[poor] = rich
        keep[rich] -= 1 - keep[poor]
        if keep[rich] < 1:
            small.append(large.pop())
    return keep, alias
