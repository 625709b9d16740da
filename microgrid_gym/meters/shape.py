"""Finding a file's shape, and making one long table of it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise, zip_longest

import numpy as np

from microgrid_gym.meters.header import LOOK_AT_ROWS, find_data, split_header
from microgrid_gym.meters.numbers import is_numeric
from microgrid_gym.meters.parts import with_parts_joined
from microgrid_gym.meters.stamps import is_bare_number, looks_like_stamp
from microgrid_gym.meters.table import JOINT, Column, Table
from microgrid_gym.meters.wide import Long, as_long_rows
from microgrid_gym.support.arrays import Array

MAX_ROWS = 8_000_000
_MAX_COLUMNS = 200
_CHUNK_ROWS = 500  # so few that rows die before the garbage collector looks at them

Row = list[str]


def tabulate(rows: Iterator[Row], separator: str) -> Table:
    top = list(islice(rows, LOOK_AT_ROWS))
    if long := reshaped(top, rows):
        lines: list[int] = []

        def cells() -> Iterator[Row]:
            for line, row in long.rows:
                lines.append(line)
                yield row

        columns, _ = _columns(long.names, cells(), 1, separator)
        return Table(long.titles, columns, np.array(lines, np.int32), separator)

    first, count = find_data(top)
    if not count:
        raise ValueError(f"no row with a date and a value was found in its first {LOOK_AT_ROWS} lines")
    titles, names = split_header(top[:first], top[first])
    width = len(names) if len(names) > 1 else max(map(len, top[first:]))
    if width > _MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {_MAX_COLUMNS} columns")
    columns, count = _columns(
        [""] * (width - len(names)) + names, chain(top[first:], rows), first + 1, separator
    )
    return Table(titles, columns, np.arange(first + 1, first + 1 + count, dtype=np.int32), separator)


def reshaped(top: list[Row], rest: Iterator[Row]) -> Long | None:
    """The rows of a file that is no plain table of times and readings, made into one."""
    return as_long_rows(top, rest) or with_parts_joined(top, rest)


def _columns(names: Row, rows: Iterator[Row], first_line: int, separator: str) -> tuple[list[Column], int]:
    """The columns, and the number of rows."""
    columns, count = [Column(name or f"column {k + 1}", []) for k, name in enumerate(names)], 0
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        cells, line = list(zip_longest(*chunk, fillvalue="")), first_line + count
        if len(cells) > len(names):
            for i, row in enumerate(chunk):
                if is_numeric([cell.strip() for cell in row[len(names) :]]) and any(
                    map(looks_like_stamp, row)
                ):
                    raise ValueError(
                        f"line {line + i} has more cells than the header: is {separator!r} also a decimal "
                        f"mark?"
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
    """The tables that stand beside each other, each with times of its own. Most files have one.

    A new one starts at a column of dates that comes after numbers, and repeats the first one's name or
    follows an empty column.
    """
    samples = [column.sample() for column in table.columns]
    is_date = [bool(each) and looks_like_stamp(each[0]) and not is_bare_number(each[0]) for each in samples]
    is_number = [is_numeric(each) and not date for each, date in zip(samples, is_date, strict=True)]
    names, starts = [re.sub(r"[\W\d_]", "", column.name) for column in table.columns], [0]
    for k in np.flatnonzero(is_date)[1:].tolist():
        is_apart = names[k] == names[is_date.index(True)] or (not samples[k - 1] and names[k - 1] == "column")
        if is_apart and any(is_number[starts[-1] : k]) and any(is_number[k:]):
            starts.append(k)
    return [
        replace(table, columns=table.columns[first:end]) for first, end in pairwise([*starts, len(names)])
    ]


def filled_rows(table: Table) -> Array:
    """Which rows have anything in the table's first column."""
    return np.concatenate([[bool(cell.strip()) for cell in cells] for cells in table.columns[0].chunks()])
