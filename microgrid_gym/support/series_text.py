"""A pandas Series as the text of a file, which can be compared, copied, pickled and written as JSON."""

import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeGuard

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def is_series(value: object) -> TypeGuard["pd.Series"]:
    pandas = sys.modules.get("pandas")  # whoever has a Series has imported it, and others need not wait
    return pandas is not None and isinstance(value, pandas.Series)


def is_dated_series(value: object) -> bool:
    return is_series(value) and value.index.dtype.kind == "M"


@dataclass(frozen=True)
class SeriesText:
    """The name, times and values of a Series, as the text of a CSV file."""

    name: str
    time_name: str
    rows: str = field(repr=False)  # a line for each value: its ISO time, a comma, and the value or nothing

    @classmethod
    def of(cls, series: "pd.Series") -> "SeriesText":
        index = series.index
        if not is_dated_series(series):
            raise ValueError(f"a Series needs a DatetimeIndex, and this one has a {type(index).__name__}")
        if series.empty or index.hasnans:
            raise ValueError("a Series needs a time for each value, and this one is empty or has NaT")
        if series.dtype.kind not in "fiu":
            raise ValueError(f"a Series must hold numbers, and this one holds {series.dtype}")
        values = series.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise ValueError(f"a Series must be finite, and this one is not at {index[np.isinf(values)][0]}")

        clock = index.tz_localize(None)
        offsets = [""] * len(index)
        if index.tz is not None:
            offset_minutes = (clock - index.tz_convert(None)).total_seconds().astype(int) // 60
            offsets = [_iso_offset(minutes) for minutes in offset_minutes]
        resolution: Literal["ms", "s"] = "ms" if clock.microsecond.any() else "s"
        times = np.datetime_as_string(clock.to_numpy(), resolution).tolist()
        rows = "\n".join(map("{}{},{}".format, times, offsets, values.tolist())).replace("nan", "")
        name = "values" if series.name is None else str(series.name)
        return cls(name=name, time_name=str(index.name or "time"), rows=rows)

    def __str__(self) -> str:
        return f"the Series {self.name!r}"


def _iso_offset(offset_minutes: int) -> str:
    """Write an offset from UTC as ISO 8601 does, such as "+05:30"."""
    sign = "-" if offset_minutes < 0 else "+"
    hours, minutes = divmod(abs(offset_minutes), 60)
    return f"{sign}{hours:02}:{minutes:02}"
