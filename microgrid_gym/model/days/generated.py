"""Days that are drawn from the demand's Markov chain, with noise on the PV output if the house has any."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.source import RandomNumbers, StepwiseDays
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.sampling import DemandSampler, join_samplers
from microgrid_gym.model.series import StepTable
from microgrid_gym.model.weather import noisy_pv_kw
from microgrid_gym.support.arrays import Array


class GeneratedDays(StepwiseDays):
    """Draws each step when it is needed: first the demand, and then any noise on the PV output.

    Its cursor is the regime of the demand, as a row of the sampler's tables.

    Args:
        kinds: Each kind of house.
        kind_of: Each house's place in `kinds`. It is not needed for one kind.
    """

    def __init__(self, kinds: Sequence[Problem], kind_of: Array | None = None) -> None:
        kind_of = np.zeros(1, int) if kind_of is None else kind_of
        flags = [bool(kind.measure_first) for kind in kinds]
        measure_first = flags[0] if len(set(flags)) == 1 else np.array(flags)[kind_of]
        super().__init__(kinds[0].steps, measure_first)
        self.hours = kinds[0].hours
        self.has_pv_noise = any(kind.pv_sigma for kind in kinds)
        self._pv_forecast_kw = StepTable.stack([kind.weather.pv_kw for kind in kinds], kind_of)
        self._pv_deviation_kw = StepTable.stack([kind.pv_deviation_kw for kind in kinds], kind_of)
        places: dict[DemandChain, int] = {}
        self._chain_of = np.array([places.setdefault(kind.demand, len(places)) for kind in kinds])[kind_of]
        self._chains = list(places)

    @cached_property
    def sampler(self) -> DemandSampler:
        """It takes a moment to build, and a replay never needs it."""
        return join_samplers([chain.sampler for chain in self._chains], self._chain_of)

    @cached_property
    def _hour_starts(self) -> Array:
        return self.sampler.hour_starts[self.hours]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def draw_start(self, xp: ArrayBackend, rng: RandomNumbers) -> tuple[Value, Value]:
        return self.sampler.start(xp, rng.random(xp.shape))

    def draw_step(
        self, xp: ArrayBackend, t: Value, cursor: Value, rng: RandomNumbers
    ) -> tuple[Value, Measurements]:
        cursor, load_kw, draw_kwh = self.sampler.step(
            xp, xp.take(self._hour_starts, t), cursor, rng.random(xp.shape)
        )
        return cursor, Measurements(load_kw, draw_kwh, self.draw_pv_kw(xp, t, rng))

    def draw_pv_kw(self, xp: ArrayBackend, t: Value, rng: RandomNumbers) -> Value:
        """Step t's PV output."""
        forecast_kw = self._pv_forecast_kw.at(xp, t)
        if not self.has_pv_noise:
            return xp.full(forecast_kw)
        return noisy_pv_kw(xp, forecast_kw, self._pv_deviation_kw.at(xp, t), rng.standard_normal(xp.shape))
