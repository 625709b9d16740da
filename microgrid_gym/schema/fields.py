"""Kinds of value in a house file. A field's description is what an error says that it must be."""

import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictFloat, model_validator

from microgrid_gym.support.series_text import is_dated_series

MAX_PRICE = 100.0  # in euros
MAX_AMOUNT = 1e8  # in any other currency
_Price = Annotated[StrictFloat, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
_IN_OTHERS = " (more in another currency)"
_PRICES = f"from {-MAX_PRICE:g} to {MAX_PRICE:g} €/kWh{_IN_OTHERS}"


def number(default: float | None, unit: str, low: float, high: float) -> Any:
    """A field for a number from `low` to `high`."""
    return Field(default, ge=low, le=high, description=f"a number from {low:g} to {high:g} {unit}".rstrip())


def amount(default: float | None, unit: str) -> Any:
    """A field for an amount of money. If that is in euros, `House` also checks it against `MAX_PRICE`."""
    return Field(
        default, ge=0, le=MAX_AMOUNT, description=f"a number from 0 to {MAX_PRICE:g} {unit}{_IN_OTHERS}"
    )


def limit_kw() -> Any:
    """A field for an optional limit on power."""
    return Field(None, ge=0, allow_inf_nan=True, description="a number of at least 0 kW, or inf")


def one_of(default: object, *choices: object) -> Any:
    """A field for a `Literal`, whose error lists the choices."""
    return Field(default, description=f"one of {', '.join(map(repr, choices))}")


def text(default: str | None = None) -> Any:
    return Field(default, description="text in quotes")


def _refuse_number(value: object) -> object:
    if isinstance(value, int | float):  # pydantic would read it as seconds since 1970
        raise ValueError(f"must be a date such as 2024-06-21, not {value!r}")
    return value


def _time_as_hours(value: object) -> object:
    """Read a time of day such as 06:30, with or without quotes, as the hour 6.5."""
    if isinstance(value, datetime.time):
        return value.hour + value.minute / 60
    if isinstance(value, str):
        hours, _, minutes = value.partition(":")
        if hours.isdecimal() and minutes.isdecimal() and int(minutes) < 60:
            return int(hours) + int(minutes) / 60
    return value


def _refuse_dated_series(value: object) -> object:
    if is_dated_series(value):  # pydantic would take its values, and drop its times
        raise ValueError("takes no times: give a Series as tariff.prices or tariff.export_prices")
    return value


Number = StrictFloat
Flag = Annotated[StrictBool, Field(description="true or false")]
Date = Annotated[
    datetime.date | None, BeforeValidator(_refuse_number), Field(description="a date such as 2024-06-21")
]
Hour = Annotated[
    StrictFloat,
    BeforeValidator(_time_as_hours),
    Field(ge=0, le=24, description="a time of day from 0 to 24 h"),
]
Price = Annotated[_Price, Field(description=f"a number {_PRICES}")]
Prices = Annotated[
    _Price | tuple[_Price, ...] | None,
    BeforeValidator(_refuse_dated_series),
    Field(description=f"a number, or a list of numbers, {_PRICES}"),
]
File = Annotated[Path, Field(description="the path of a file, in quotes")]


class Section(BaseModel):
    """A table of a TOML file. It is frozen, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _check_range(self, name: str, low: float, high: float, unit: str, why: str) -> None:
        """Check the key `name`, if it is set, against a range that depends on other keys."""
        value = getattr(self, name)
        if value is not None and not low <= value <= high:
            raise ValueError(f"{name} must be from {low:g} to {high:g} {unit} ({why}), not {value:g}")


class Device(Section):
    """A section for a device, which a house may lack."""

    present: Flag = True

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: object) -> object:
        """`battery = false`, or None in Python, means that there is none."""
        return {"present": bool(value)} if value is None or isinstance(value, bool) else value
