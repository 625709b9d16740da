"""A tariff's terms, in one form for the keys of a house file and for a file of OpenEI's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microgrid_gym.schema.calendar import SHAPE, When, first_hour
from microgrid_gym.schema.sources import PriceSource
from microgrid_gym.support.arrays import Array

# The price outside all periods: one number, a list that repeats, a file, or none.
BasePrice = float | tuple[float, ...] | PriceSource | None


class Rate(NamedTuple):
    """An amount of money, and when it applies."""

    key: str  # what an error calls it
    when: When
    amount: float


@dataclass(frozen=True)
class Side:
    """The price of imports, or of exports, before VAT."""

    key: str  # of `base`
    base: BasePrice  # applies outside `prices`
    prices: tuple[Rate, ...] = ()
    additions: tuple[Rate, ...] = ()

    @cached_property
    def price_table(self) -> Array:
        """The periods' prices, with shape (months, days, minutes), and NaN where `base` applies."""
        table = np.full(SHAPE, np.nan)
        for rate in self.prices:
            inside = rate.when.table()
            twice = inside & ~np.isnan(table)
            if twice.any():
                first_minute = tuple(np.argwhere(twice)[0])
                earlier = next(other for other in self.prices if other.when.table()[first_minute])
                raise ValueError(
                    f"{rate.key}, from {rate.when.from_hour:g} to {rate.when.to_hour:g} h, overlaps an "
                    f"earlier period: it and {earlier.key} both give a price {first_hour(twice)}"
                )
            table[inside] = rate.amount
        return table

    @cached_property
    def addition_table(self) -> Array:
        """The sum of the additions, with shape (months, days, minutes)."""
        return sum((rate.amount * rate.when.table() for rate in self.additions), np.zeros(SHAPE))

    def unpriced_hour(self) -> str | None:
        """Describe the first hour to which no period gives a price, or return None if there is none."""
        is_unpriced = np.isnan(self.price_table)
        return first_hour(is_unpriced) if is_unpriced.any() else None


class PeakTerms(NamedTuple):
    """One charge on a month's highest import. Its rates are for a kW and month, and agree within a month."""

    rates: tuple[Rate, ...]
    least_kw: float = 0.0


class Terms(NamedTuple):
    """All that a tariff charges and pays. Amounts are before VAT."""

    imports: Side
    exports: Side
    vat: float = 0.0
    standing_per_day: float = 0.0
    standing_per_month: float = 0.0
    peaks: tuple[PeakTerms, ...] = ()
    title: str = ""  # of a tariff from a file
    cautions: tuple[str, ...] = ()

    def what_needs_dates(self) -> str | None:
        """Return the key of a part that only recorded days can bill, or None if there is none."""
        if self.title:
            return "tariff.urdb"
        if self.peaks:
            return "tariff.peak"
        always = When()
        for side in (self.imports, self.exports):
            for rate in (*side.prices, *side.additions):
                if rate.when.days != always.days or rate.when.months != always.months:
                    return rate.key
        return None
