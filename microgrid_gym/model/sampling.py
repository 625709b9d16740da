"""From uniform random numbers to loads and hot-water draws, by Walker's alias method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.support.arrays import Array

_HOURS = 24


class DemandSampler(NamedTuple):
    """The lookup tables of one demand chain, or of several side by side.

    For each hour and each last regime there is a row of `width` slots, one for each outcome of the step. A
    random number picks a slot, and its fraction picks the slot's own outcome or its alias. A house's regime
    is carried as the first slot of its row.
    """

    width: Value
    hour_starts: Array  # (hours,): the first slot of each
    keep_below: Array  # (hours × slots,)
    next_row: Array  # these three are (hours × slots × 2,): a slot's own outcome, and then its alias
    load_kw: Array
    draw_kwh: Array
    start_cumulative: Array  # these three have an entry for each outcome of the step before midnight
    start_row: Array
    start_load_kw: Array
    start_offset: Value  # these three say where a house's own chain lies in `start_cumulative`
    start_total: Value
    last_start: Value

    def start(self, xp: ArrayBackend, uniform: Value) -> tuple[Value, Value]:
        """The row and the load of the step before midnight, for each number in [0, 1)."""
        outcome = xp.search(self.start_cumulative, self.start_offset + uniform * self.start_total)
        outcome = xp.minimum(outcome, self.last_start)
        return xp.take(self.start_row, outcome), xp.take(self.start_load_kw, outcome)

    def step(
        self, xp: ArrayBackend, hour_start: Value, row: Value, uniform: Value
    ) -> tuple[Value, Value, Value]:
        """The next row, the load and the draw of one step in that hour, for each number in [0, 1)."""
        position = uniform * self.width
        slot = xp.to_int(position) + row
        slot += hour_start
        outcome = slot + slot
        outcome += position >= xp.take(self.keep_below, slot)
        return (
            xp.take(self.next_row, outcome),
            xp.take(self.load_kw, outcome),
            xp.take(self.draw_kwh, outcome),
        )

    def walk(self, hours: Array, row: int, uniform: Array) -> tuple[Array, Array]:
        """One house's loads and draws in these hours. It is `step` again, with no NumPy call in the loop."""
        positions = uniform * self.width
        slots_in_first_row = self.hour_starts[hours] + positions.astype(np.intp)
        keep_below = self.keep_below.data
        next_row = self.next_row.data
        outcomes = []
        for slot, position in zip(slots_in_first_row.tolist(), positions.tolist(), strict=True):
            slot += row
            outcome = slot + slot + 1 if position >= keep_below[slot] else slot + slot
            row = next_row[outcome]
            outcomes.append(outcome)
        picked = np.array(outcomes, np.intp)
        return self.load_kw[picked], self.draw_kwh[picked]


def build_sampler(joint: Array, start_weights: Array, load_kw: Array, draw_kwh: Array) -> DemandSampler:
    """The sampler of one chain.

    Args:
        joint: The probabilities, as (hours, last regime, regime, load level, draw).
        start_weights: Those of the step before midnight, as (regime × load level,).
        load_kw: (hours, regimes, load levels).
        draw_kwh: (draws,).
    """
    regimes, levels = load_kw.shape[1:]
    width = joint[0, 0].size
    rows = [_alias_row(row) for row in joint.reshape(-1, width).tolist()]
    keep, alias = (np.array(part) for part in zip(*rows, strict=True))
    outcome = np.stack(np.broadcast_arrays(np.arange(width), alias), axis=-1)  # (rows, width, 2)
    regime, level, draw = np.unravel_index(outcome, joint.shape[2:])
    hour = (np.arange(len(rows)) // regimes)[:, None, None]
    start_cumulative = start_weights.cumsum()
    return DemandSampler(
        width=float(width),
        hour_starts=regimes * width * np.arange(_HOURS),
        keep_below=(keep + np.arange(width)).ravel(),
        next_row=width * regime.ravel(),
        load_kw=load_kw[hour, regime, level].ravel(),
        draw_kwh=draw_kwh[draw].ravel(),
        start_cumulative=start_cumulative,
        start_row=width * (np.arange(len(start_weights)) // levels),
        start_load_kw=load_kw[-1].ravel(),
        start_offset=0.0,
        start_total=float(start_cumulative[-1]),
        last_start=len(start_weights) - 1,
    )


def join_samplers(samplers: Sequence[DemandSampler], sampler_of: Array) -> DemandSampler:
    """One sampler for houses with different chains. `sampler_of` gives each house's place in `samplers`."""
    if len(samplers) == 1:
        return samplers[0]
    slots = np.array([len(sampler.keep_below) // _HOURS for sampler in samplers])
    first_slots = slots.cumsum() - slots
    start_offsets = 2.0 * np.arange(len(samplers))  # each chain's probabilities add up to 1
    start_counts = np.array([len(sampler.start_row) for sampler in samplers])
    places = range(len(samplers))

    def hour_by_hour(tables: list[Array]) -> Array:
        return np.hstack([table.reshape(_HOURS, -1) for table in tables]).ravel()

    return DemandSampler(
        width=np.array([sampler.width for sampler in samplers])[sampler_of],
        hour_starts=slots.sum() * np.arange(_HOURS),
        keep_below=hour_by_hour([sampler.keep_below for sampler in samplers]),
        next_row=hour_by_hour([samplers[place].next_row + first_slots[place] for place in places]),
        load_kw=hour_by_hour([sampler.load_kw for sampler in samplers]),
        draw_kwh=hour_by_hour([sampler.draw_kwh for sampler in samplers]),
        start_cumulative=np.hstack(
            [samplers[place].start_cumulative + start_offsets[place] for place in places]
        ),
        start_row=np.hstack([samplers[place].start_row + first_slots[place] for place in places]),
        start_load_kw=np.hstack([sampler.start_load_kw for sampler in samplers]),
        start_offset=start_offsets[sampler_of],
        start_total=np.array([sampler.start_total for sampler in samplers])[sampler_of],
        last_start=(start_counts.cumsum() - 1)[sampler_of],
    )


def _alias_row(probability: list[float]) -> tuple[list[float], list[int]]:
    """Vose's method, in Python floats so that the fixed sets do not depend on how NumPy sums."""
    size = len(probability)
    total = math.fsum(probability)
    keep = [size * share / total for share in probability]
    alias = list(range(size))
    small = [slot for slot in alias if keep[slot] < 1]
    large = [slot for slot in alias if keep[slot] >= 1]
    while small and large:
        poor = small.pop()
        rich = large[-1]
        alias[poor] = rich
        keep[rich] -= 1 - keep[poor]
        if keep[rich] < 1:
            small.append(large.pop())
    return keep, alias
