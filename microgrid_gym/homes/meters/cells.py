"""From a CSV or Excel file to a table of text: its format, its encoding and its separator."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from microgrid_gym.homes.meters import shape
from microgrid_gym.homes.meters.header import LOOK_AT_ROWS, find_table
from microgrid_gym.homes.meters.hints import Hints
from microgrid_gym.homes.meters.numbers import is_numeric
from microgrid_gym.homes.meters.table import Table
from microgrid_gym.homes.meters.wide import as_long_rows, row_of_dates
from microgrid_gym.homes.meters.workbook import SIGNATURES, read_workbook

MAX_BYTES = 1024**3
NOT_UNICODE = "The text is not UTF-8, and was read as Windows-1252. If names look garbled, set --encoding."
_MAX_LINE = 1 << 24  # characters: a year of minutes along one row
_QUOTED_ROW = re.compile(r'"((?:[^"]|"")*+)"[;,\t]*\s*')
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_table(path: Path, encoding: str | None, sheet: str | None, hints: Hints, notes: list[str]) -> Table:
    """Read a CSV or Excel file. What had to be assumed is appended to `notes`."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError("it is larger than the limit of 1 GiB")
    with path.open("rb") as file:
        head = file.read(65536)
        if head.startswith(SIGNATURES):
            return read_workbook(path, sheet, hints, notes)
        blocks = chain([head], iter(lambda: file.read(1 << 22), b""))
        if sum(block.count(b"\n") for block in blocks) > shape.MAX_ROWS:
            raise ValueError(f"it has more than the limit of {shape.MAX_ROWS:,} rows")
    try:
        return _read_text(path, encoding or _marked_encoding(head), hints, notes)
    except LookupError:
        raise ValueError(f"the encoding {encoding!r} is unknown") from None
    except UnicodeError as error:
        if encoding or _marked_encoding(head) not in ("utf-8", "utf-8-sig"):
            raise ValueError(f"its text cannot be decoded ({error}): set --encoding") from None
    notes.append(NOT_UNICODE)
    return _read_text(path, "cp1252", hints, notes, errors="replace")


def _marked_encoding(head: bytes) -> str:
    """Tell the encoding from a byte-order mark, or from UTF-16's zero bytes. The default is UTF-8."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _read_text(path: Path, encoding: str, hints: Hints, notes: list[str], errors: str = "strict") -> Table:
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        first_lines = islice(
            iter(lambda: file.readline(_MAX_LINE), ""), LOOK_AT_ROWS + (hints.header_row or 0)
        )
        top = [line.lstrip("\ufeff") for line in first_lines]
        if _MAX_LINE in map(len, top):
            raise ValueError(f"it has a line of more than the limit of {_MAX_LINE:,} characters")
        lines: Iterator[str] = chain(top, file)
        sample = [line[: 1 << 16] for line in top[(hints.header_row or 1) - 1 :]]
        if sum(bool(_QUOTED_ROW.fullmatch(line)) for line in sample) > len(sample) / 2:
            lines = map(_unquoted, lines)
            sample = list(map(_unquoted, sample))
        try:
            # On a tie the comma comes last, as it may be a decimal mark.
            separator = max("\t;|,", key=lambda candidate: _fit(sample, candidate))
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            return shape.tabulate(rows, separator, hints, notes)
        except csv.Error as error:
            raise ValueError(f"it is not a CSV file, or has a quote that is never closed ({error})") from None


def _unquoted(line: str) -> str:
    """Unwrap a row that is one quoted cell, as a spreadsheet that expects another separator saves it."""
    found = _QUOTED_ROW.fullmatch(line)
    return found[1].replace('""', '"') if found else line


def _fit(lines: list[str], separator: str) -> tuple[bool, bool, bool, int]:
    """Score how well a separator cuts these lines into dates with numbers beside them. Higher is better."""
    rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    is_wide = as_long_rows(rows, iter([])) is not None or row_of_dates(rows) is not None
    first, count, is_dated = find_table(rows)
    has_numbers = count > 0 and any(is_numeric([cell.strip()]) for row in rows[first:] for cell in row)
    return is_wide, has_numbers and is_dated, has_numbers, count
