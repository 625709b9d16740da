"""From a CSV or Excel file to its header and columns of text."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from microgrid_gym.arrays import Array
from microgrid_gym.meters.stamps import DATE_LIKE, looks_like_stamp
from microgrid_gym.meters.units import find_unit

MAX_BYTES = 1024**3
MAX_ROWS = 8_000_000
_MAX_COLUMNS = 200
_LOOK_AT_ROWS = 300
_CHUNK_ROWS = 500  # so few that rows die before the garbage collector looks at them
_SAMPLED_CHUNKS = 320
JOINT = "\x1f"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Column:
    """Cells are joined in chunks: millions of separate strings would not fit in memory."""

    name: str
    packed: list[str]

    def chunks(self) -> Iterator[list[str]]:
        return (chunk.split(JOINT) for chunk in self.packed)

    def sample(self) -> list[str]:
        """Distinct cells that are not blank, from all over the column."""
        chunks = (chunk.split(JOINT) for chunk in self.packed[:: len(self.packed) // _SAMPLED_CHUNKS + 1])
        cells = list(dict.fromkeys(filter(None, map(str.strip, dict.fromkeys(chain.from_iterable(chunks))))))
        return cells[:: len(cells) // 500 + 1]

    def codes(self) -> tuple[Array, list[str]]:
        """Each cell's index into the list of distinct cells."""
        seen: dict[str, int] = {}
        parts = []
        for cells in self.chunks():
            index, distinct = pd.factorize(np.array(cells, dtype=object))
            parts.append(
                np.array([seen.setdefault(each.strip(), len(seen)) for each in distinct], np.int32)[index]
            )
        return np.concatenate(parts), list(seen)

    def cell(self, row: int) -> str:
        return next(islice(chain.from_iterable(self.chunks()), row, None))


@dataclass
class Table:
    title_cells: list[str]  # whatever stands above the header
    columns: list[Column]
    lines: Array  # of each row, from 1
    separator: str


def read_table(path: Path, encoding: str | None, sheet: str | None, notes: list[str]) -> Table:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError("it is larger than the limit of 1 GiB")
    with path.open("rb") as file:
        head = file.read(65536)
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is in Excel's old .xls format, or has a password: save it as .xlsx or CSV")
        if head.startswith(b"PK\x03\x04"):
            return _read_excel(path, sheet)
        if (
            head.count(b"\n") + sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 22), b""))
            > MAX_ROWS
        ):
            raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows")
    try:
        return _read_text(path, encoding or _marked_encoding(head))
    except LookupError:
        raise ValueError(f"the encoding {encoding!r} is unknown") from None
    except UnicodeError as error:
        if encoding or _marked_encoding(head) not in ("utf-8", "utf-8-sig"):
            raise ValueError(f"its text cannot be decoded ({error}): set --encoding") from None
    notes.append(
        "The text is not UTF-8, and was read as Windows-1252. If names look garbled, set --encoding."
    )
    return _read_text(path, "cp1252", errors="replace")


def _marked_encoding(head: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _read_text(path: Path, encoding: str, errors: str = "strict") -> Table:
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        try:
            top = [
                line.lstrip("\ufeff")
                for line in islice(iter(lambda: file.readline(1 << 16), ""), _LOOK_AT_ROWS)
            ]
            # On a tie the comma comes last, as it may be a decimal mark.
            separator = max(
                "\t;|,",
                key=lambda each: _find_data(list(csv.reader(top, delimiter=each, skipinitialspace=True)))[1],
            )
            return _tabulate(
                csv.reader(chain(top, file), delimiter=separator, skipinitialspace=True), separator
            )
        except csv.Error as error:
            raise ValueError(f"it is not a CSV file, or has a quote that is never closed ({error})") from None


def _read_excel(path: Path, sheet: str | None) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                raise OverflowError("it unpacks to more than the limit of 1 GiB")
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)

        def rows(name: str) -> Iterator[list[str]]:
            book[name].reset_dimensions()  # some exporters record a wrong size
            return ([_excel_text(cell) for cell in row] for row in book[name].iter_rows(values_only=True))

        names = [each.title for each in book.worksheets]
        found = [name for name in names if _find_data(list(islice(rows(name), _LOOK_AT_ROWS)))[1] > 1]
    except Exception as error:  # openpyxl lets the errors of zip and XML through
        raise ValueError(f"it is not a readable Excel workbook: {error}") from None
    if (sheet is None and len(found) > 1) or sheet not in (None, *names):
        raise ValueError(f"choose one of the sheets {', '.join(map(repr, found or names))} with --sheet")
    return _tabulate(rows(sheet or (found or names)[0]), "")


def _excel_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        rounded = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)  # Excel's times are floats
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    if isinstance(cell, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(cell))  # 2.4830 cannot pass for thousands
    return "" if cell is None else str(cell)


def _find_data(rows: list[list[str]]) -> tuple[int, int]:
    """The first row of data and a count of rows like it: title rows may hold dates too, but in short runs."""
    marked = []
    for i, row in enumerate(rows):
        if any(map(str.strip, row)):
            at = next((k for k, cell in enumerate(row) if looks_like_stamp(cell)), None)
            marked.append((i, at if len(row) > 1 else None))
    runs = [(at, list(run)) for at, run in groupby(marked, key=lambda each: each[1]) if at is not None]
    if not runs:
        return 0, 0
    column, longest = max(runs, key=lambda run: len(run[1]))
    first = next(run for at, run in runs if at == column and (run is longest or len(run) > 3))
    # A damaged date near the top must not turn the rows above it into titles.
    start = first[0][0]
    for i, at in reversed([each for each in marked if each[0] < start]):
        if at != column and not DATE_LIKE.match("".join(rows[i][column : column + 1])):
            break
        start = i if any(map(str.strip, rows[i][:column] + rows[i][column + 1 :])) else start
    return start, len(longest)


def _split_header(rows: list[list[str]], first_data: list[str]) -> tuple[list[list[str]], list[str]]:
    """The title rows among those above the data, and the columns' names if there are any."""
    tidy = [[" ".join(cell.split()) for cell in row] for row in rows]
    titles = [row for row in tidy if "".join(row).strip("-=_ ")]
    if not titles or sum(map(bool, titles[-1])) + 1 < min(3, sum(map(bool, first_data))):
        return titles, []
    names = titles.pop()
    only_units = all(find_unit(each, whole=True) for each in names[1:] if each)
    if (
        only_units
        and titles
        and len(above := titles[-1]) == len(names)
        and all(above[1:])
        and not any(map(looks_like_stamp, above))
    ):
        names = [
            f"{name} ({unit})" if name and unit else name or unit
            for name, unit in zip(titles.pop(), names, strict=True)
        ]
    return titles, names


def _tabulate(rows: Iterator[list[str]], separator: str) -> Table:
    top = list(islice(rows, _LOOK_AT_ROWS))
    first, count = _find_data(top)
    if not count:
        raise ValueError(f"no row with a date and a value was found in its first {_LOOK_AT_ROWS} lines")
    above, names = _split_header(top[:first], top[first])
    width = len(names) if len(names) > 1 else max(map(len, top[first:]))
    if width > _MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {_MAX_COLUMNS} columns")
    names = [""] * (width - len(names)) + names
    columns = [Column(name or f"column {k + 1}", []) for k, name in enumerate(names)]

    rows, line, lines = chain(top[first:], rows), first + 1, []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        cells = list(zip_longest(*chunk, fillvalue=""))
        for extra in cells[width:]:
            for i in (
                i for i, cell in enumerate(extra) if cell.strip() and any(map(looks_like_stamp, chunk[i]))
            ):
                raise ValueError(
                    f"line {line + i} has more cells than the header: is {separator!r} also a decimal mark?"
                )
        for column, values in zip_longest(columns, cells[:width], fillvalue=("",) * len(chunk)):
            joined = JOINT.join(values)
            if joined.count(JOINT) != len(chunk) - 1:
                raise ValueError(f"it holds control characters near line {line}")
            column.packed.append(joined)  # type: ignore[union-attr]
        lines.append(np.arange(line, line := line + len(chunk), dtype=np.int32))
        if line > MAX_ROWS + _LOOK_AT_ROWS:
            raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows")
    return Table([cell for row in above for cell in row if cell], columns, np.concatenate(lines), separator)
