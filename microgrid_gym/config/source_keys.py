"""The keys with which a house file names a file of readings or prices."""

from typing import Literal

from pydantic import Field

from microgrid_gym.config.fields import Date, File, Number, Price, Section, number, one_of, text


class Source(Section):
    """A meter file, with the options of `microgrid inspect`."""

    file: File
    scale: Number = number(1.0, "(a factor)", -1e6, 1e6)
    part: Literal["positive", "negative"] | None = one_of(None, "positive", "negative")  # of a signed flow
    column: str | tuple[str, ...] | None = Field(
        default=None, description="a name in quotes, or a list of them"
    )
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

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.file.name


class PriceSource(Source):
    date: Date = None
    add_eur_per_kwh: Price = 0.0
