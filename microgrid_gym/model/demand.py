"""The Markov chain that generates load and hot-water draws."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.sampling import DemandSampler, build_sampler
from microgrid_gym.support.arrays import Array, Frozen

FORMAT_VERSION = 1
LOAD_DECIMALS = 5


@dataclass(frozen=True, eq=False)
class DemandChain(Frozen):
    """The regime is the band of the step's load. Given hour and regime, load and draw are independent.

    Every distribution here has a finite support, so expectations under it are exact.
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

    @cached_property
    def _start_weights(self) -> Array:
        return (self.start_probability[:, None] * self.load_probability[-1]).ravel()

    @cached_property
    def sampler(self) -> DemandSampler:
        """The tables from which every environment draws its days."""
        joint = (
            self.transition[:, :, :, None, None]
            * self.load_probability[:, None, :, :, None]
            * self.draw_probability[:, None, :, None, :]
        )
        return build_sampler(joint, self._start_weights, self.load_kw, self.draw_kwh)

    def sample_step(
        self, hour: Array | int, last_regime: Array, uniform: Array
    ) -> tuple[Array, Array, Array]:
        """The regime, load and draw of one step, one for each number in [0, 1). Arguments broadcast."""
        width = int(self.sampler.width)
        row, load_kw, draw_kwh = self.sampler.step(
            ARRAYS, self.sampler.hour_starts[hour], last_regime * width, uniform
        )
        return row // width, load_kw, draw_kwh

    def sample_days(self, hours: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """The load before midnight, the loads and the draws, from (days, 1 + steps) numbers in [0, 1)."""
        row, previous_kw = self.sampler.start(ARRAYS, uniform[:, 0])
        load_kw, draw_kwh = np.empty((2, len(uniform), len(hours)))
        for t, hour_start in enumerate(self.sampler.hour_starts[hours]):
            row, load_kw[:, t], draw_kwh[:, t] = self.sampler.step(ARRAYS, hour_start, row, uniform[:, t + 1])
        return previous_kw, load_kw, draw_kwh

    def sample_day(self, hours: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """`sample_days` for one day, from (1 + steps,) numbers."""
        first_row, previous_kw = self.sampler.start(ARRAYS, uniform[0])
        return previous_kw, *self.sampler.walk(hours, int(first_row), uniform[1:])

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
