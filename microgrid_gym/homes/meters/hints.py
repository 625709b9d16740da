"""What the user says of a file's layout, where the reader cannot tell."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

FIRST_YEAR = 1970
LAST_YEAR = 2199
LAST_HEADER_ROW = 100_000


class Hints(NamedTuple):
    time_columns: tuple[str, ...] = ()
    time_format: str | None = None
    year: int | None = None
    date: datetime.date | None = None
    header_row: int | None = None
    transpose: bool = False


def checked_hints(
    time_column: Any, time_format: Any, year: Any, date: Any, header_row: Any, transpose: Any
) -> Hints:
    """Check the options of `read_meter` that describe a layout. They are the user's, so of any type."""
    names = [time_column] if isinstance(time_column, str) else time_column or []
    if not isinstance(names, Sequence) or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(f"give --time-column a column's name, or several, not {time_column!r}")
    if time_format is not None and not (isinstance(time_format, str) and "%" in time_format):
        raise ValueError(f"give --time-format codes such as '%d/%m/%Y %H:%M', not {time_format!r}")
    _check_whole("--year", year, FIRST_YEAR, LAST_YEAR)
    _check_whole("--header-row", header_row, 1, LAST_HEADER_ROW)
    if transpose not in (None, True, False):
        raise ValueError(f"give --transpose true or false, not {transpose!r}")
    if date is not None:
        if year is not None:
            raise ValueError("give --date or --year but not both")
        try:
            date = datetime.date.fromisoformat(str(date).removesuffix(" 00:00:00"))
        except ValueError:
            raise ValueError(f"give --date a day such as 2024-06-21, not {date!r}") from None
        _check_whole("the year of --date", date.year, FIRST_YEAR, LAST_YEAR)
    return Hints(
        time_columns=tuple(names),
        time_format=time_format,
        year=year,
        date=date,
        header_row=header_row,
        transpose=bool(transpose),
    )


def _check_whole(option: str, value: Any, low: int, high: int) -> None:
    is_whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if value is not None and not (is_whole and low <= value <= high):
        raise ValueError(f"give {option} a whole number from {low} to {high}, not {value!r}")
