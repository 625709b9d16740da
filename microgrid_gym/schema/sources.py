"""The keys with which a house file names a file of readings or prices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from microgrid_gym.schema.fields import Date, Flag, Number, Price, Section, number, one_of, text
from microgrid_gym.support.series_text import SeriesText, is_series

_Names = Annotated[str | tuple[str, ...] | None, Field(description="a name in quotes, or a list of them")]


def _series_as_text(value: object) -> object:
    if not is_series(value):
        return value
    try:
        return SeriesText.of(value)
    except ValueError as error:
        raise ValueError(f"cannot be used: {error}") from None


class Source(Section):
    """A meter file or a pandas Series, with the options of `microgrid inspect`."""

    file: Annotated[
        Path | SeriesText,
        BeforeValidator(_series_as_text),
        Field(description="the path of a file, in quotes"),
    ]
    scale: Number = number(1.0, "(a factor)", -1e6, 1e6)
    part: Literal["positive", "negative"] | None = one_of(None, "positive", "negative")  # of a signed flow
    column: _Names = None
    unit: str | None = text()
    date_order: Literal["dmy", "mdy", "ymd"] | None = one_of(None, "dmy", "mdy", "ymd")
    stamps: Literal["start", "end"] | None = one_of(None, "start", "end")
    values: Literal["interval", "cumulative"] | None = one_of(None, "interval", "cumulative")
    decimal: Literal["point", "comma"] | None = one_of(None, "point", "comma")
    duplicates: Literal["first", "last", "sum"] | None = one_of(None, "first", "last", "sum")
    blanks: Literal["gap", "zero"] | None = one_of(None, "gap", "zero")
    encoding: str | None = text()
    sheet: str | None = text()
    file_timezone: str | None = text()
    time_column: _Names = None
    time_format: str | None = text()
    year: StrictInt | None = Field(default=None, ge=1970, le=2199, description="a year from 1970 to 2199")
    date: Date = None
    header_row: StrictInt | None = Field(default=None, ge=1, description="a line's number, from 1")
    transpose: Flag = False

    @model_validator(mode="before")
    @classmethod
    def _bare_series(cls, value: object) -> object:
        """Take a bare Series for `{"file": series}`. A spec holds one as the fields of a `SeriesText`."""
        is_bare = is_series(value) or (isinstance(value, Mapping) and "time_name" in value)
        return {"file": value} if is_bare else value

    @property
    def label(self) -> str:
        """The name by which messages call this source."""
        return self.file.name if isinstance(self.file, Path) else str(self.file)


class PriceSource(Source):
    """Its `date` is the episode's first day. Only if the file has no dates is it also the file's."""

    add_eur_per_kwh: Price = 0.0
