"""Finding a file's shape, and making one long table of it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise, zip_longest

import numpy as np

from microgrid_gym.homes.meters.header import LOOK_AT_ROWS, find_table, split_header, told_header
from microgrid_gym.homes.meters.hints import Hints
from microgrid_gym.homes.meters.numbers import is_numeric
from microgrid_gym.homes.meters.stamps import is_bare_number, looks_like_stamp
from microgrid_gym.homes.meters.table import JOINT, Column, Row, Table, tidy
from microgrid_gym.homes.meters.wide import as_long_rows, row_of_dates, transposed
from microgrid_gym.support.series_text import SeriesText

MAX_ROWS = 8_000_000
_MAX_COLUMNS = 200
_MAX_TURNED_ROWS = 3000  # a row for each minute of a day, and to spare
_CHUNK_ROWS = 500  # so few that rows die before the garbage collector looks at them


def tabulate(rows: Iterator[Row], separator: str, hints: Hints, notes: list[str]) -> Table:
    """Find the header and the readings in a file's rows, and return them as one long table."""
    header_row = hints.header_row
    top = list(islice(rows, LOOK_AT_ROWS + (header_row or 0)))
    if header_row and header_row >= len(top):
        raise ValueError(f"it has only {len(top)} lines: give --header-row the line above the readings")
    turn_at = row_of_dates(top)
    if header_row and turn_at != header_row - 1:
        turn_at = None
    if top and (hints.transpose or turn_at is not None):
        if header_row:
            turn_at = header_row - 1
        elif turn_at is None:
            turn_at = int(np.argmax([sum(map(bool, row)) for row in top]))
        top += islice(rows, _MAX_TURNED_ROWS)
        if len(top) > _MAX_TURNED_ROWS:
            raise ValueError(f"it has more than the limit of {_MAX_TURNED_ROWS:,} rows to transpose")
        rows = iter(transposed(top, turn_at))
        header_row = None
        top = list(islice(rows, LOOK_AT_ROWS))
        notes.append(
            "Its times run along a row, so it was transposed. Line numbers count the rows after that."
        )

    if long := as_long_rows(top, rows, header_row):
        lines: list[int] = []

        def cells() -> Iterator[Row]:
            for line, row in long.rows:
                lines.append(line)
                yield row

        columns, _ = _columns(long.names, cells(), first_line=1, separator=separator)
        return Table(long.titles, columns, np.array(lines, np.int32), separator)

    if header_row:
        titles, names, first = told_header(top, header_row)
    else:
        first, count, _ = find_table(top)
        if not count:
            raise ValueError(_why_no_table(top, separator))
        titles, names = split_header(top[:first], top[first])
    width = len(names) if len(names) > 1 else max(map(len, top[first:]), default=1)
    if width > _MAX_COLUMNS:
        raise ValueError(
            f"it has more than the limit of {_MAX_COLUMNS} columns: if times run along a row, set --transpose"
        )
    names = [""] * (width - len(names)) + names
    columns, count = _columns(names, chain(top[first:], rows), first_line=first + 1, separator=separator)
    return Table(titles, columns, np.arange(first + 1, first + 1 + count, dtype=np.int32), separator)


def series_table(series: SeriesText) -> Table:
    rows = (line.split(",") for line in series.rows.split("\n"))
    columns, count = _columns([tidy(series.time_name), tidy(series.name)], rows, first_line=1, separator=",")
    lines = np.arange(1, count + 1, dtype=np.int32)
    return Table(title_cells=[], columns=columns, lines=lines, separator=",", time_columns=columns[:1])


def _why_no_table(top: list[Row], separator: str) -> str:
    problem = f"no row with a date and a value was found in its first {LOOK_AT_ROWS} lines"
    texts = [(separator or ",").join(row) for row in top]
    line = next((i for i, text in enumerate(texts) if re.match(r"\W*\d", text)), 0)
    if not "".join(texts).strip():
        return f"{problem}: it is empty"
    return (
        f"{problem}, such as line {line + 1} ({texts[line][:100]!r}). Cells must be parted by commas, "
        "semicolons, tabs or bars. If the readings start further down, set --header-row"
    )


def _columns(names: Row, rows: Iterator[Row], first_line: int, separator: str) -> tuple[list[Column], int]:
    """Pack the rows into columns, and return those and the number of rows."""
    columns = [Column(name or f"column {i + 1}", []) for i, name in enumerate(names)]
    count = 0
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        cells = list(zip_longest(*chunk, fillvalue=""))
        line = first_line + count
        if len(cells) > len(names):
            for i, row in enumerate(chunk):
                if is_numeric([cell.strip() for cell in row[len(names) :]]) and any(
                    looks_like_stamp(cell) or re.match(r"\d", cell) for cell in row[: len(names)]
                ):
                    raise ValueError(
                        f"line {line + i} has more cells than the header: is {separator!r} also a decimal "
                        f"mark? If the header is on another line, set --header-row"
                    )
        for column, values in zip(columns, chain(cells, [("",) * len(chunk)] * len(names)), strict=False):
            column.packed.append(JOINT.join(values))
            if column.packed[-1].count(JOINT) != len(chunk) - 1:
                raise ValueError(f"it holds control characters near line {line}")
        count += len(chunk)
        if count > MAX_ROWS:
            raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows")
    if not count:
        raise ValueError("it has a header, but no readings")
    return columns, count


def side_by_side(table: Table) -> list[Table]:
    """Split a table into those that stand beside each other with times of their own. Most files have one.

    A new one starts at a column of dates that comes after numbers, and repeats the first one's name or
    follows an empty column.
    """
    if table.time_columns:
        return [table]
    samples = [column.sample() for column in table.columns]
    is_date = [
        bool(sample) and looks_like_stamp(sample[0]) and not is_bare_number(sample[0]) for sample in samples
    ]
    is_number = [is_numeric(sample) and not date for sample, date in zip(samples, is_date, strict=True)]
    names = [re.sub(r"[\W\d_]", "", column.name) for column in table.columns]
    starts = [0]
    for place in np.flatnonzero(is_date)[1:].tolist():
        is_apart = names[place] == names[is_date.index(True)] or (
            not samples[place - 1] and names[place - 1] == "column"
        )
        if is_apart and any(is_number[starts[-1] : place]) and any(is_number[place:]):
            starts.append(place)
    return [
        replace(table, columns=table.columns[first:end]) for first, end in pairwise([*starts, len(names)])
    ]
