"""Tables with many readings in a row, turned into rows of one reading each."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, pairwise, zip_longest
from typing import NamedTuple

from microgrid_gym.homes.meters import nem12
from microgrid_gym.homes.meters.numbers import is_numeric
from microgrid_gym.homes.meters.stamps import is_bare_number, is_time, looks_like_stamp
from microgrid_gym.homes.meters.table import TOTAL_WORDS, Row
from microgrid_gym.homes.meters.units import find_unit

_FEWEST_TIMES = 8
_NUMBERED = re.compile(r"(?:[^\W\d]+[ _.]?)?(\d{1,3})(?: ?h)?(?: ?[-–] ?\d{1,2}(?: ?h)?)?")  # 7, H07, 7-8
_HOUR_OF_HALF_DAY = re.compile(r"\b(\d\d?) ?([ap]m)\b", re.I)
_TIME_IN_NAME = re.compile(r"\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?[-–] ?\d{1,2}:\d\d(?: ?[ap]m)?)?", re.I)


class Long(NamedTuple):
    titles: list[str]
    names: list[str]
    rows: Iterator[tuple[int, Row]]  # each with its line in the file


def as_long_rows(top: list[Row], rest: Iterator[Row], header_row: int | None = None) -> Long | None:
    """Turn NEM12, or a table with a column for each time of day, into rows of one reading each.

    Returns None if the file already has one reading, or one of each series, in a row. `top` is its first
    rows, and `rest` the others.
    """
    if any(nem12.is_channel(row) and below[:1] == ["300"] for row, below in pairwise(top)):
        return Long([], nem12.NAMES, nem12.readings(enumerate(chain(top, rest), 1)))
    candidates = [header_row - 1] if header_row else range(len(top) - 1)
    for i in candidates:
        header = top[i]
        body = enumerate(chain(top[i + 1 :], rest), i + 2)
        if len(header) > _FEWEST_TIMES and (times := _times_of(header)):
            others = [
                column
                for column, name in enumerate(header)
                if column not in times and not TOTAL_WORDS.search(name)
            ]
            others = [
                column
                for column in others
                if column < min(times) or re.search("unit|uom|dat|day|tag|giorno|fecha", header[column], re.I)
            ]
            titles = [cell.strip() for row in top[:i] for cell in row if cell.strip()]
            time_name = "Time" if ":" in next(iter(times.values())) else "Period"
            names = [*(header[column].strip() for column in others), time_name, "Value"]
            return Long([*titles, header[min(times)]], names, _by_time(header, others, times, body))
        if i > 20 and all(any(map(looks_like_stamp, row)) for row in top[i : i + 2]):
            return None  # readings have begun
    return None


def row_of_dates(top: list[Row]) -> int | None:
    """Return the row along which the dates run, or None if they run down a column."""
    for i, row in enumerate(top[:30]):
        dates = {cell for cell in row[:50] if looks_like_stamp(cell) and not is_bare_number(cell)}
        below = [cells for cells in top[i + 1 : i + 4] if any(cells)]
        if len(dates) < 2 or not below:
            continue
        if any(looks_like_stamp(cell) for cell in below[-1][:50] if cell in row or ":" in cell):
            continue  # they run down as well
        if all(is_time(cells[0]) for cells in below) and not any(map(looks_like_stamp, below[0][1:2])):
            return i
        if len(dates) >= _FEWEST_TIMES and is_numeric([cell.strip() for cell in below[-1][1:50]]):
            return i
    return None


def transposed(rows: list[Row], header: int) -> list[Row]:
    """Return the titles as they are, and then a row for each column.

    The cells before the times name each series.
    """
    body = [row for row in rows[header:] if any(map(str.strip, row))]
    turned = [list(column) for column in zip_longest(*body, fillvalue="")]
    first = next((i for i, row in enumerate(turned) if re.search(r"\d", row[0])), 1)
    names = [
        " ".join(f"({cell})" if find_unit(cell, whole=True) else cell for cell in labels if cell)
        for labels in zip(*turned[:first], strict=True)
    ]
    titles = [[cell] for row in [*rows[:header], names[:1]] for cell in row if cell.strip()]
    return [*titles, names, *(row for row in turned[first:] if not TOTAL_WORDS.search(row[0]))]


def _times_of(header: Row) -> dict[int, str]:
    """Map each column to its time of day or its period's number. It is empty if the header has none."""
    if any(map(looks_like_stamp, header[:8])):
        return {}
    spelt = [name if ":" in name else _HOUR_OF_HALF_DAY.sub(r"\1:00 \2", name) for name in header]
    times = {column: found[0] for column, name in enumerate(spelt) if (found := _TIME_IN_NAME.search(name))}
    if len(times) >= _FEWEST_TIMES and len(set(times.values())) > len(times) * 0.9:
        if re.fullmatch(r"0?0:00(:00)?|12:00 ?am", times[max(times)], re.I):
            times[max(times)] = "24:00"
        return times
    numbers = {
        column: int(found[1])
        for column, name in enumerate(header)
        if (found := _NUMBERED.fullmatch(name.strip()))
    }
    for _, run in groupby(numbers, lambda column: column - numbers[column]):
        columns = list(run)
        is_a_day = len(columns) in (24, 25, 48, 50, 96, 100) and numbers[columns[0]] <= 1
        if is_a_day:
            return {column: str(numbers[column]) for column in columns}
    return {}


def _by_time(
    header: Row, others: list[int], times: dict[int, str], body: Iterable[tuple[int, Row]]
) -> Iterator[tuple[int, Row]]:
    """Yield a row for each of the `times` in each row of `body`, after its cells in the columns `others`."""
    for line, row in body:
        row = row + [""] * (len(header) - len(row))
        if row == header:
            continue
        # A number beside the date, such as a customer's, names the row and is no reading.
        labels = [row[column].strip() for column in others]
        labels = [
            f"{header[column]} {cell}" if is_numeric([cell]) and not looks_like_stamp(cell) else cell
            for column, cell in zip(others, labels, strict=True)
        ]
        for column, time in times.items():
            if row[column].strip() or ":" in time:  # only one day a year has a 25th hour
                yield line, [*labels, time, row[column]]
