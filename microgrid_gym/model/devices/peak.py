"""A charge on each calendar month's highest import. That highest import so far is a stock."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.model.devices.base import Field, Now, State, Stock
from microgrid_gym.model.devices.block import Block
from microgrid_gym.support.arrays import Array, Frozen

MONTH_FIELD = Field("month_left_days", 0, 32, 0, 32)
MOST_HOURS_SHOWN = 96.0  # of the wait for a step that counts


@dataclass(frozen=True, slots=True)
class PeakParams:
    name: str  # a house may have several peak charges, so it is the start of each one's keys
    least_kw: Value


def step_peak(xp: Backend, peak: PeakParams, now: Now, state: State) -> None:
    """After the grid's step, raise the month's peak if the import is above it, and bill the rise.

    An episode that plays only a part of a month pays that part of the charge, `now["month_share"]`.
    """
    key = f"{peak.name}_kw"
    eur_per_kw = now[f"{peak.name}_eur_per_kw"]
    import_kw = xp.relu(state["grid_kw"]) + now[f"{peak.name}_both_ways_kw"]
    rise_kw = (eur_per_kw > 0) * xp.relu(import_kw - state[key])
    state[key] = xp.where(now[f"{peak.name}_ends_month"] > 0, peak.least_kw, state[key] + rise_kw)
    state["bill"] = state["bill"] + now.get("month_share", 1.0) * eur_per_kw * rise_kw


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
        return Stock(
            name=f"{self.name}_kw",
            start=self.least_kw,
            low=0.0,
            high=np.inf,
            random_start=(self.least_kw, self.least_kw),
            kwh_per_unit=0.0,
            spread=1.0,
        )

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

    def params(self) -> PeakParams:
        return PeakParams(self.name, self.least_kw)

    def series(self) -> dict[str, Array]:
        return {
            f"{self.name}_eur_per_kw": self.eur_per_kw,
            f"{self.name}_ends_month": self.ends_month,
            f"{self.name}_both_ways_kw": self.both_ways_kw,
        }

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
