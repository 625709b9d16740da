"""The Markov chain that generates load and hot-water draws."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from microgrid_gym._arrays import Array, Frozen

FORMAT_VERSION = 1


class _AliasTables(NamedTuple):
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
        cumulative = self._start_weights.cumsum()
        index = cumulative.searchsorted(uniform * cumulative[-1], side="right")
        return index // self.load_kw.shape[2], self.load_kw[-1].take(index)

    def sample_step(
        self, hour: Array | int, last_regime: Array, uniform: Array
    ) -> tuple[Array, Array, Array]:
        """The regime, load and draw of one step, one for each number in [0, 1). Arguments broadcast."""
        tables = self._alias_tables
        position = uniform * float(tables.width)
        slot = last_regime * tables.width + position.astype(np.intp)
        slot += hour * (self.regimes * tables.width)
        index = slot + slot + (position >= tables.keep_below.take(slot))
        return tables.regime.take(index), tables.load_kw.take(index), tables.draw_kwh.take(index)

    def sample_days(self, hours: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """The load before midnight, the loads and the draws, from (days, 1 + steps) numbers in [0, 1)."""
        regime, previous_kw = self.sample_start(uniform[:, 0])
        load_kw, draw_kwh = np.empty((2, len(uniform), len(hours)))
        for t, hour in enumerate(hours):
            regime, load_kw[:, t], draw_kwh[:, t] = self.sample_step(hour, regime, uniform[:, t + 1])
        return previous_kw, load_kw, draw_kwh

    def sample_day(self, hours: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """`sample_days` for one day: draws every step for every last regime at once, then walks through."""
        start, previous_kw = self.sample_start(uniform[0])
        regimes, load_kw, draw_kwh = self.sample_step(
            hours[:, None], np.arange(self.regimes), uniform[1:, None]
        )
        regime, path = int(start), []
        following = regimes.ravel().tolist()
        for row in range(0, regimes.size, self.regimes):
            path.append(row + regime)
            regime = following[row + regime]
        index = np.array(path)
        return previous_kw, load_kw.take(index), draw_kwh.take(index)

    @cached_property
    def _start_weights(self) -> Array:
        return (self.start_probability[:, None] * self.load_probability[-1]).ravel()

    @cached_property
    def _alias_tables(self) -> _AliasTables:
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
        return _AliasTables(
            width,
            (keep + np.arange(width)).ravel(),
            regime.ravel(),
            self.load_kw[hour, regime, level].ravel(),
            self.draw_kwh[draw].ravel(),
        )

    def to_json(self) -> str:
        tables = [f'"{name}": {json.dumps(table.tolist())}' for name, table in self._fields().items()]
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
