"""A charge on each calendar month's highest import. That highest import so far is a stock."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from microgrid_gym.model.devices.base import Arithmetic, Field, State, Stock, Value
from microgrid_gym.model.devices.block import Block
from microgrid_gym.support.arrays import Array, Frozen

MONTH_FIELD = Field("month_left_days", 0, 32, 0, 32)
MOST_HOURS_SHOWN = 96.0  # of the wait for a step that counts


@dataclass(frozen=True, eq=False)
class Peak(Frozen):
    """Each array has a value a step. The stock starts each month at `least_kw`, which is paid in any case.

    Attributes:
        eur_per_kw: What a rise costs for a whole month. It is zero in a step that does not count.
        ends_month: 1 in a month's last step.
        both_ways_kw: What the meter imports in a step beyond its net flow.
    """

    name: str
    least_kw: float
    eur_per_kw: Array
    ends_month: Array
    month_left_days: Array
    counts_in_h: Array
    both_ways_kw: Array = field(metadata={"fingerprint": "never"})

    @property
    def stock(self) -> Stock:
        return Stock(f"{self.name}_kw", self.least_kw, 0.0, np.inf, (self.least_kw,) * 2, 0.0, 1.0)

    @property
    def fields(self) -> tuple[Field, ...]:
        return (
            Field(self.stock.name, 0, 4, 0, 4000),
            Field(f"{self.name}_eur_per_kw", 0, 8, 0, 8),
            Field(f"{self.name}_counts_in_h", 0, 24, 0, MOST_HOURS_SHOWN),
        )

    def known_fields(self) -> dict[str, Array]:
        _, price, wait = self.fields
        return {
            price.name: self.eur_per_kw,
            wait.name: self.counts_in_h,
            MONTH_FIELD.name: self.month_left_days,
        }

    def at_steps(self, steps: Array | slice) -> Self:
        series = {
            name: values[steps] for name, values in self.as_dict().items() if isinstance(values, np.ndarray)
        }
        return replace(self, **series)  # type: ignore[arg-type]

    def without_readings(self) -> Self:
        """What can be known in advance."""
        return replace(self, both_ways_kw=np.zeros(len(self.eur_per_kw)))

    def bind_step(self, arithmetic: Arithmetic) -> Callable[[Any, State, Value], Value]:
        """It follows the grid's step, and returns what it adds to the bill.

        In place of an action it takes the share of the month that is played.
        """
        maximum, zero, key = arithmetic.maximum, arithmetic.limit(0), self.stock.name
        series = self.eur_per_kw, 1.0 * (self.eur_per_kw > 0), self.ends_month, self.both_ways_kw
        eur_per_kw, counts, ends_month, both_ways_kw = map(arithmetic.series, series)

        def step(t: Any, state: State, month_share: Value) -> Value:
            import_kw = maximum(state["grid_kw"], zero) + both_ways_kw[t]
            rise_kw = counts[t] * maximum(import_kw - state[key], zero)
            state[key] = (1 - ends_month[t]) * (state[key] + rise_kw) + ends_month[t] * self.least_kw
            charge = month_share * eur_per_kw[t] * rise_kw
            state["bill"] = state["bill"] + charge
            return charge

        return step

    def add_to_lp(self, t: int, lp: Block) -> None:
        """It comes after every device, as it needs their whole use."""
        rise = lp.helper(f"{self.name} rise")
        highest = lp.stock(self.stock.name) + rise
        if self.eur_per_kw[t]:
            lp.require(highest - lp.use_kw - lp.shift_kw - self.both_ways_kw[t] * lp.one)
            lp.require(highest - self.both_ways_kw[t] * lp.one)
            lp.pay(self.eur_per_kw[t] * rise)
        else:  # every step has the same rows, so that an LP is built in one go
            lp.require(-rise)
            lp.require(lp.one)
        lp.leave(self.stock.name, self.least_kw * lp.one if self.ends_month[t] else highest)
