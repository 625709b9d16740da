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


def number(default: Any, unit: str, low: float, high: float) -> Any:
    return Field(default, ge=low, le=high, description=f"a number from {low:g} to {high:g} {unit}".rstrip())


def amount(default: Any, unit: str) -> Any:
    """Money. `House` holds it to `MAX_PRICE` if that is in euros."""
    return Field(
        default, ge=0, le=MAX_AMOUNT, description=f"a number from 0 to {MAX_PRICE:g} {unit}{_IN_OTHERS}"
    )


def limit_kw() -> Any:
    return Field(None, ge=0, allow_inf_nan=True, description="a number of at least 0 kW, or inf")


def one_of(default: Any, *choices: Any) -> Any:
    return Field(default, description=f"one of {', '.join(map(repr, choices))}")


def text(default: Any = None) -> Any:
    return Field(default, description="text in quotes")


def _no_number(value: Any) -> Any:
    if isinstance(value, int | float):  # pydantic would read it as seconds since 1970
        raise ValueError(f"must be a date such as 2024-06-21, not {value!r}")
    return value


def _hours(value: Any) -> Any:
    """06:30, with or without quotes, is the hour 6.5."""
    if isinstance(value, datetime.time):
        return value.hour + value.minute / 60
    if (
        isinstance(value, str)
        and len(parts := value.split(":")) == 2
        and all(map(str.isdecimal, parts))
        and int(parts[1]) < 60
    ):
        return int(parts[0]) + int(parts[1]) / 60
    return value


def _no_times(value: Any) -> Any:
    if is_dated_series(value):  # pydantic would take its values, and drop its times
        raise ValueError("takes no times: give a Series as tariff.prices or tariff.export_prices")
    return value


Number = StrictFloat
Flag = Annotated[StrictBool, Field(description="true or false")]
Date = Annotated[
    datetime.date | None, BeforeValidator(_no_number), Field(description="a date such as 2024-06-21")
]
Hour = Annotated[
    StrictFloat, BeforeValidator(_hours), Field(ge=0, le=24, description="a time of day from 0 to 24 h")
]
Price = Annotated[_Price, Field(description=f"a number {_PRICES}")]
Prices = Annotated[
    _Price | tuple[_Price, ...] | None,
    BeforeValidator(_no_times),
    Field(description=f"a number, or a list of numbers, {_PRICES}"),
]
File = Annotated[Path, Field(description="the path of a file, in quotes")]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _within(self, name: str, low: float, high: float, unit: str, why: str) -> None:
        if (value := getattr(self, name)) is not None and not low <= value <= high:
            raise ValueError(f"{name} must be from {low:g} to {high:g} {unit} ({why}), not {value:g}")


class Device(Section):
    present: Flag = True

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        """`battery = false`, or None in Python, means that there is none."""
        return {"present": bool(value)} if value is None or isinstance(value, bool) else value
