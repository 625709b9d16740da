"""Readings as intervals, and their resampling to whole days."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from microgrid_gym.homes.meters.clock import DAY_S, Clock
from microgrid_gym.homes.meters.currencies import named_currency
from microgrid_gym.homes.meters.units import Unit
from microgrid_gym.support.arrays import Array


class Intervals(NamedTuple):
    """One column or register, in time order."""

    name: str
    start_s: Array
    end_s: Array
    value: Array  # kWh or litres in the interval, or its price a kWh
    detailed: Array  # False where a counter gives only the total over a gap


@dataclass(frozen=True)
class Readings:
    """What `read_meter` understood.

    Attributes:
        series: The chosen columns or registers, which are to be added up.
        unit: The file's unit. The series are in kWh, litres or €/kWh.
        interval_s: The usual length of a reading, in seconds.
        notes: What was assumed, and what was not used.
        unused: For each reason, the lines that hold a number which was not used.
    """

    file: str
    series: list[Intervals]
    unit: Unit
    clock: Clock
    interval_s: float
    cumulative: bool
    counts: Mapping[str, float]
    notes: list[str]
    unused: dict[str, list[int]] = field(default_factory=dict)

    @property
    def total(self) -> float:
        """The sum of all the readings, in kWh or litres."""
        return float(sum(series.value.sum() for series in self.series))

    @property
    def currency(self) -> str | None:
        """The code or sign in the series' names, if they have one."""
        return named_currency(" ".join(series.name for series in self.series))

    @property
    def span_s(self) -> tuple[float, float]:
        """The instants at which the readings start and end."""
        return min(series.start_s[0] for series in self.series), max(
            series.end_s.max() for series in self.series
        )

    def signed_part(self, part: str) -> "Readings":
        """Return a net flow's "positive" readings, or the size of its "negative" ones, with zeros between."""
        if len(self.series) > 1:
            raise ValueError(f"{self.file}: part takes one signed column, not {len(self.series)}")
        sign = 1 if part == "positive" else -1
        whole = self.series[0]
        return replace(self, series=[whole._replace(value=(sign * whole.value).clip(0))])

    def gaps(self) -> tuple[Array, Array]:
        """Return the starts and the ends of the stretches that no series covers in detail."""
        first, last = self.span_s
        starts = np.sort(
            np.concatenate([*(series.start_s[series.detailed] for series in self.series), [last]])
        )
        ends = np.sort(np.concatenate([[first], *(series.end_s[series.detailed] for series in self.series)]))
        is_gap = starts > ends + 1
        return ends[is_gap], starts[is_gap]

    def between(self, edges_s: Array) -> tuple[Array, Array]:
        """Return the amount (or price × seconds) between each two edges, and the seconds that are covered."""
        amounts, covered_s = np.zeros((2, len(edges_s) - 1))
        for series in self.series:
            length_s = series.end_s - series.start_s
            is_price = self.unit.quantity == "price"
            amounts += _spread(series, series.value * length_s if is_price else series.value, edges_s)
            covered_s += _spread(series, length_s, edges_s)
        return amounts, covered_s

    def rates_so_far(self, edges_s: Array, max_gap_minutes: float) -> Array:
        """Return the amount a second, or the mean price, between each two of evenly spaced edges.

        None depends on a later reading. A gap goes on at the rate before it. If a counter then tells what
        flowed in the gap, the difference is made up from that step on.
        """
        rates = self._rates_held(edges_s)
        if not self.cumulative:
            return rates
        starts_s, ends_s = self.gaps()
        is_short = ends_s - starts_s <= 60 * max_gap_minutes
        is_open = np.zeros(len(rates), bool)  # the step ends inside such a gap
        for start_s, end_s in zip(starts_s[is_short], ends_s[is_short], strict=True):
            is_open[edges_s[1:].searchsorted(start_s, "right") : edges_s[1:].searchsorted(end_s)] = True
        if not is_open.any():
            return rates
        in_detail = [
            Intervals(series.name, *(part[series.detailed] for part in series[1:])) for series in self.series
        ]
        guesses = replace(self, series=[series for series in in_detail if len(series.value)])._rates_held(
            edges_s
        )
        owed = 0.0
        for i in range(int(is_open.argmax()), len(rates)):
            if is_open[i] or owed:
                due = rates[i] + owed
                rates[i] = guesses[i] if is_open[i] else max(due, 0.0)
                owed = due - rates[i]
        return rates

    def _rates_held(self, edges_s: Array) -> Array:
        """Return each step's rate. A step that no reading covers keeps that of the last covered one."""
        amounts, covered_s = self.between(edges_s)
        is_seen = covered_s > 1e-3
        covered_s = covered_s.clip(None, edges_s[1] - edges_s[0])
        last_seen = np.maximum.accumulate(np.where(is_seen, np.arange(len(amounts)), 0))
        return (amounts / np.where(is_seen, covered_s, np.inf))[last_seen]

    def by_day(
        self, step_minutes: int, max_gap_minutes: float = 60, *, looks_ahead: bool = True
    ) -> tuple[Array, Array]:
        """Return every date in the period, and a row for each: the amount in each step, or the mean price.

        A day that is incomplete, or touches a longer gap, is a row of NaN. Shorter gaps are bridged from both
        sides, or without `looks_ahead` as `rates_so_far` does it. When the clocks change, the repeated hour
        holds the amounts of both, and the skipped hour holds none.
        """
        step_s = 60 * step_minutes
        first_s, last_s = self.span_s
        # Resample to ticks of real time first, and then add those up by the house's clock.
        edges_s = np.arange(
            (first_s // DAY_S - 1) * DAY_S,
            (last_s // DAY_S + 2) * DAY_S + 1,
            900.0 if step_s % 900 == 0 else step_s,
        )
        is_price = self.unit.quantity == "price"
        amounts, covered_s = self.between(edges_s)

        # What is missing from a step is taken to have gone on at the rate around it.
        tick_s = edges_s[1] - edges_s[0]
        seen = np.flatnonzero(covered_s > 1e-3)
        covered_s = covered_s.clip(None, tick_s)
        rate = np.interp(np.arange(len(amounts)), seen, amounts[seen] / covered_s[seen])
        inside_s = np.diff(edges_s.clip(first_s, last_s))
        amounts += rate * (inside_s - covered_s).clip(0)
        if not looks_ahead:
            amounts = self.rates_so_far(edges_s, max_gap_minutes) * inside_s

        first_day, last_day = (self.clock.local(np.array([first_s, last_s - 1])) // DAY_S).astype(int)
        size = (last_day + 1 - first_day) * DAY_S // step_s
        local_s = self.clock.local(edges_s[:-1])
        slot = ((local_s - first_day * DAY_S) // step_s).astype(int)
        within = (slot >= 0) & (slot < size)
        steps = np.bincount(slot[within], weights=amounts[within], minlength=size) * 1.0
        known_s = np.bincount(slot[within], weights=inside_s[within], minlength=size) * 1.0
        if is_price:
            steps = np.interp(
                np.arange(size), np.flatnonzero(known_s), steps[known_s > 0] / known_s[known_s > 0]
            )
        rows = steps.reshape(-1, DAY_S // step_s)

        starts_s, ends_s = self.gaps()
        is_long = ends_s - starts_s > 60 * max_gap_minutes
        lost = [
            *zip(self.clock.local(starts_s[is_long]), self.clock.local(ends_s[is_long], "left"), strict=True)
        ]
        local_first_s, local_last_s = self.clock.local(np.array([first_s, last_s]))
        lost.append((first_day * DAY_S, local_first_s))
        lost.append((local_last_s, (last_day + 1) * DAY_S))
        for start_s, end_s in lost:
            if end_s > start_s + 1:
                rows[int(start_s // DAY_S) - first_day : int((end_s - 1) // DAY_S) - first_day + 1] = np.nan
        return np.arange(first_day, last_day + 1).astype("datetime64[D]"), rows


def _spread(intervals: Intervals, amounts: Array, edges_s: Array) -> Array:
    """Return the amount between each two edges, if it flowed evenly within its interval."""
    before = np.concatenate([[0], amounts.cumsum()])
    i = (intervals.start_s.searchsorted(edges_s, "right") - 1).clip(0)
    share = ((edges_s - intervals.start_s[i]) / (intervals.end_s[i] - intervals.start_s[i])).clip(0, 1)
    return np.diff(before[i] + share * amounts[i])
