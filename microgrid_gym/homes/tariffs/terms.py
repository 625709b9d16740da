"""A tariff's terms, in one form for the keys of a house file and for a file of OpenEI's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microgrid_gym.schema.calendar import SHAPE, When, first_hour
from microgrid_gym.schema.sources import PriceSource
from microgrid_gym.support.arrays import Array


class Rate(NamedTuple):
    key: str  # what an error calls it
    when: When
    amount: float


@dataclass(frozen=True)
class Side:
    """The price of imports, or of exports, before VAT."""

    key: str  # of `base`
    base: float | tuple[float, ...] | PriceSource | None  # outside `prices`
    prices: tuple[Rate, ...] = ()
    additions: tuple[Rate, ...] = ()

    @cached_property
    def price_table(self) -> Array:
        """(months, days, minutes), with NaN where `base` applies."""
        table = np.full(SHAPE, np.nan)
        for rate in self.prices:
            inside = rate.when.table()
            if (twice := inside & ~np.isnan(table)).any():
                earlier = next(
                    each for each in self.prices if each.when.table()[tuple(np.argwhere(twice)[0])]
                )
                raise ValueError(
                    f"{rate.key}, from {rate.when.from_hour:g} to {rate.when.to_hour:g} h, overlaps an "
                    f"earlier period: it and {earlier.key} both give a price {first_hour(twice)}"
                )
            table[inside] = rate.amount
        return table

    @cached_property
    def addition_table(self) -> Array:
        return sum((rate.amount * rate.when.table() for rate in self.additions), np.zeros(SHAPE))

    def unpriced_hour(self) -> str | None:
        """In words, the first hour that no period gives a price."""
        return first_hour(is_open) if (is_open := np.isnan(self.price_table)).any() else None


class PeakTerms(NamedTuple):
    """One charge on a month's highest import. Its rates, which are a kW and month, agree within a month."""

    rates: tuple[Rate, ...]
    least_kw: float = 0.0


class Terms(NamedTuple):
    imports: Side
    exports: Side
    vat: float = 0.0
    standing_per_day: float = 0.0
    standing_per_month: float = 0.0
    peaks: tuple[PeakTerms, ...] = ()
    title: str = ""  # of a tariff from a file
    cautions: tuple[str, ...] = ()

    def what_needs_dates(self) -> str | None:
        """The key of a part that only recorded days can bill."""
        if self.title:
            return "tariff.urdb"
        if self.peaks:
            return "tariff.peak"
        rates = [rate for side in (self.imports, self.exports) for rate in (*side.prices, *side.additions)]
        return next((rate.key for rate in rates if rate.when[2:] != When()[2:]), None)
