"""A pandas Series as the text of a file, which can be compared, copied, pickled and written as JSON."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np


def is_series(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # whoever has a Series has imported it, and others need not wait
    return pandas is not None and isinstance(value, pandas.Series)


def is_dated_series(value: Any) -> bool:
    return is_series(value) and value.index.dtype.kind == "M"


@dataclass(frozen=True)
class SeriesText:
    name: str
    time_name: str
    rows: str = field(repr=False)  # a line for each value: its ISO time, a comma, and the value or nothing

    @classmethod
    def of(cls, series: Any) -> "SeriesText":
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
            minutes = (clock - index.tz_convert(None)).total_seconds().astype(int) // 60
            offsets = [
                f"{'-' if each < 0 else '+'}{abs(each) // 60:02}:{abs(each) % 60:02}" for each in minutes
            ]
        times = np.datetime_as_string(clock.to_numpy(), "ms" if clock.microsecond.any() else "s").tolist()
        rows = "\n".join(map("{}{},{}".format, times, offsets, values.tolist())).replace("nan", "")
        return cls("values" if series.name is None else str(series.name), str(index.name or "time"), rows)

    def __str__(self) -> str:
        return f"the Series {self.name!r}"
