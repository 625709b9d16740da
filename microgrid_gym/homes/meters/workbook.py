"""From an Excel workbook to rows of text."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from microgrid_gym.homes.meters.header import LOOK_AT_ROWS, find_data, find_figures
from microgrid_gym.homes.meters.hints import Hints
from microgrid_gym.homes.meters.shape import tabulate
from microgrid_gym.homes.meters.table import Table
from microgrid_gym.homes.meters.wide import as_long_rows, row_of_dates

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, and the old .xls
_MAX_UNPACKED_BYTES = 1024**3
_OLD_1904_RECORD = b"\x22\x00\x02\x00\x01\x00"
_END_OF_DAY = ("1900-01-01", "1899-12-31", "1904-01-02")  # a time of 24:00 comes out as the first date


def read_workbook(path: Path, sheet: str | None, hints: Hints, notes: list[str]) -> Table:
    """Read the sheet that is named, or else the only one that holds readings."""
    from python_calamine import CalamineWorkbook

    try:
        counts_from_1904, lacks_results = _hidden_facts(path)
        with path.open("rb") as file:  # opened by name, its ending would decide the format
            book = CalamineWorkbook.from_filelike(file)
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names
        }
    except Exception as error:  # zip, XML and the old format each fail in ways of their own
        raise ValueError(f"it is not a readable Excel workbook, or has a password: {error}") from None

    def rows(name: str) -> Iterator[list[str]]:
        return ([_as_text(cell) for cell in row] for row in sheets[name])

    names = list(sheets)
    found = [name for name in names if _holds_readings(list(islice(rows(name), LOOK_AT_ROWS)))]
    found = found or [name for name in names if find_figures(list(islice(rows(name), LOOK_AT_ROWS)))[1] > 1]
    if (sheet is None and len(found) > 1) or sheet not in (None, *names):
        raise ValueError(f"choose one of the sheets {', '.join(map(repr, found or names))} with --sheet")
    table = tabulate(rows(sheet or (found or names)[0]), separator="", hints=hints, notes=notes)
    table.counts_from_1904 = counts_from_1904
    table.lacks_results = lacks_results
    return table


def _holds_readings(top: list[list[str]]) -> bool:
    return find_data(top)[1] > 1 or as_long_rows(top, iter([])) is not None or row_of_dates(top) is not None


def _hidden_facts(path: Path) -> tuple[bool, bool]:
    """Return what cells do not show: whether day numbers count from 1904, and if formulas lack results."""
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return _OLD_1904_RECORD in file.read(8192), False
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than the limit of 1 GiB")
        counts_from_1904 = lacks_results = False
        for name in archive.namelist():
            if name.endswith("workbook.xml"):
                counts_from_1904 = bool(re.search(rb'date1904="(1|true)"', archive.read(name)))
            elif "worksheets/" in name:
                xml = archive.read(name)
                lacks_results |= bool(re.search(rb"</f>(<v ?/>|<v></v>)?</c>", xml))
                if re.search(rb'<c r="[A-Z]{3}\d{4}[^>]*[^/]>', xml):  # the whole rectangle would be held
                    raise ValueError("it has cells past the limit of 702 columns")
    return counts_from_1904, lacks_results


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        rounded = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)  # Excel's times are floats
        cell = rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    if isinstance(cell, float):
        # A fourth decimal keeps 2.483 from passing for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(cell)).removesuffix(".0")
    return "24:00:00" if str(cell) in _END_OF_DAY else str(cell)
