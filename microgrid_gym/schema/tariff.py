"""The keys of `[tariff]`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from microgrid_gym.schema.calendar import DAYS, MONTHS, When, parse
from microgrid_gym.schema.fields import (
    MAX_AMOUNT,
    File,
    Hour,
    Number,
    Price,
    Prices,
    Section,
    amount,
    number,
    one_of,
)
from microgrid_gym.schema.sources import PriceSource


def _names_of(names: tuple[str, ...]) -> AfterValidator:
    """Make a validator that accepts only ranges of `names`, and leaves the text as it is."""

    def check(text: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        parse(text, names)
        return text

    return AfterValidator(check)


_Names = str | tuple[str, ...] | None
_Days = Annotated[_Names, _names_of(DAYS), Field(description='days such as "mon-fri" or "sat, sun"')]
_Months = Annotated[_Names, _names_of(MONTHS), Field(description='months such as "nov-mar" or "jun, aug"')]
_PERIODS = "a list of {from_hour, to_hour, days, months, price_eur_per_kwh or add_eur_per_kwh}"


class _Timed(Section):
    from_hour: Hour = 0.0
    to_hour: Hour = 24.0
    days: _Days = None
    months: _Months = None

    @model_validator(mode="after")
    def _check_both_hours(self) -> Self:
        missing = {"from_hour", "to_hour"} - self.model_fields_set
        if len(missing) == 1:
            raise ValueError(f"{missing.pop()} is missing: give both hours, or neither for the whole day")
        return self

    @property
    def when(self) -> When:
        return When(
            from_hour=self.from_hour,
            to_hour=self.to_hour,
            days=parse(self.days, DAYS),
            months=parse(self.months, MONTHS),
        )


class Period(_Timed):
    price_eur_per_kwh: Price | None = Field(default=None, description="a price")
    add_eur_per_kwh: Price | None = Field(default=None, description="a price")

    @model_validator(mode="after")
    def _check_one_price(self) -> Self:
        if self.price_eur_per_kwh is None and self.add_eur_per_kwh is None:
            raise ValueError("price_eur_per_kwh is missing: give it, or add_eur_per_kwh")
        if self.price_eur_per_kwh is not None and self.add_eur_per_kwh is not None:
            raise ValueError(f"price_eur_per_kwh and add_eur_per_kwh both apply {self.when}: give one")
        return self


class PeakCharge(_Timed):
    eur_per_kw_month: Number = Field(gt=0, le=MAX_AMOUNT, description="a number above 0 €/kW a month")
    least_kw: Number = number(0.0, "kW", 0, 1000)


class Tariff(Section):
    price_eur_per_kwh: Prices = None
    periods: tuple[Period, ...] = Field(default=(), description=_PERIODS)
    export_eur_per_kwh: Prices = None
    export_periods: tuple[Period, ...] = Field(default=(), description=_PERIODS)
    series_minutes: Literal[15, 30, 60] | None = one_of(None, 15, 30, 60)
    prices: PriceSource | None = None
    export_prices: PriceSource | None = None
    known_from_hour: Hour = 13.0
    vat: Number = number(0.0, "(a share: 0.25 is 25 %)", 0, 1)
    standing_eur_per_day: Number = amount(0.0, "€ a day")
    peak: PeakCharge | None = None
    urdb: File | None = Field(default=None, description="the path of a JSON file, in quotes")

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.prices and (_any_sets_a_price(self.periods) or self.price_eur_per_kwh is not None):
            raise ValueError(
                "prices gives the import price already: remove it, or price_eur_per_kwh and periods. For a "
                "fee on top of it, give a period add_eur_per_kwh in place of its price"
            )
        if self.export_prices and self.export_eur_per_kwh is not None:
            raise ValueError("export_prices and export_eur_per_kwh both give the export price: remove one")
        if self.export_prices and _any_sets_a_price(self.export_periods):
            raise ValueError(
                "export_prices gives the export price already: export_periods can only add to it"
            )
        given = [
            name for name, field in type(self).model_fields.items() if getattr(self, name) != field.default
        ]
        if self.urdb and given != ["urdb"]:
            raise ValueError(f"urdb gives the whole tariff: remove it, or {given[0]}")
        return self


def _any_sets_a_price(periods: tuple[Period, ...]) -> bool:
    """Whether any period replaces the price, rather than adding to it."""
    return any(period.price_eur_per_kwh is not None for period in periods)
