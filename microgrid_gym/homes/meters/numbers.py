"""From a column of text to numbers."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from microgrid_gym.homes.meters.table import JOINT, Column
from microgrid_gym.homes.meters.units import Unit, find_unit
from microgrid_gym.support.arrays import Array

_MISSING = {
    "",
    "-",
    "--",
    "---",
    "–",
    "—",
    "?",
    "na",
    "n/a",
    "n.a.",
    "n/e",
    "#n/a",
    "#nv",
    "nan",
    "null",
    "none",
    "unknown",
    "unavailable",
    "missing",
}
_CELL = re.compile(r"(?:=?\"|')?[€$£]? ?([-+]?[\d.,][\d.,'’ ]*?(?:[eE][-+]?\d+)?)(-?) ?([^\d\"]*|m3)\"?")
_DOTTED_CODE = re.compile(r"\d+\.\d+\.\d\d?")  # a register such as 1.8.0
_LARGEST = 1e13


def _split(cell: str) -> tuple[str, Unit | None] | None:
    """Split a cell into a number's digits and marks and any unit after it, or return None for words."""
    cell = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _CELL.fullmatch(cell)
    if not match:
        return None
    digits, trailing_sign, ending = match.groups()
    unit = find_unit(ending, whole=True) if ending else None
    if not unit and ending not in ("", "€"):
        return None
    return trailing_sign + re.sub("['’ ]", "", digits), unit


def is_numeric(sample: list[str]) -> bool:
    """Whether at least half of the cells that are not missing hold numbers."""
    filled = [cell for cell in sample if cell.lower() not in _MISSING]
    parsed = [_split(cell) is not None and not _DOTTED_CODE.fullmatch(cell) for cell in filled]
    return bool(parsed) and sum(parsed) >= 0.5 * len(parsed)


def units_in_cells(sample: list[str]) -> set[Unit]:
    return {parts[1] for cell in sample if (parts := _split(cell)) and parts[1]}


def without_unit(column: Column, sample: list[str]) -> Column:
    """Strip the unit from cells that all end in the same one: plain numbers are read ten times as fast."""
    ending = re.search(r"(?<=\d)\s?[^\d\s.,\"')-]\D*$", next((cell for cell in sample if _split(cell)), ""))
    if not ending or len(units_in_cells(sample)) != 1:
        return column
    return Column(
        column.name, [(chunk + JOINT).replace(ending[0] + JOINT, JOINT)[:-1] for chunk in column.packed]
    )


def _chosen(column: Column, rows: Array) -> Iterator[list[str]]:
    """Yield each chunk, with the cells outside `rows` made blank."""
    done = 0
    for cells in column.chunks():
        for i in np.flatnonzero(~rows[done : done + len(cells)]):
            cells[i] = ""
        done += len(cells)
        yield cells


def decimal_mark(column: Column, rows: Array, unit: Unit, separator: str) -> str:
    """Return the decimal mark that the cells prove. 1,234 alone proves nothing: it may be over a thousand."""
    doubtful = ""
    has_whole_numbers = False
    seen = set[str]()
    for chunk in _chosen(column, rows):
        cells = set(chunk) - seen
        joined = "".join(cells)
        if not re.search("[.,]", joined):  # whole numbers prove nothing, and may be millions
            has_whole_numbers = has_whole_numbers or bool(re.search(r"\d", joined))
            continue
        seen |= cells
        for digits in sorted(parts[0].lstrip("+-") for cell in cells if (parts := _split(cell))):
            marks = re.findall("[.,]", digits)
            if not marks:
                has_whole_numbers = True
            elif len(marks) > 1 and len(set(marks)) == 1:
                return "," if marks[0] == "." else "."
            elif not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
                return str(marks[-1])
            else:
                doubtful = digits
    mark = "," if "," in doubtful else "."
    # Three decimals throughout are usual for kWh, and a comma-separated file has decimal points.
    is_usual = (
        not has_whole_numbers
        and unit.factor >= 1
        and unit.quantity == "energy"
        and (mark, separator) != (",", ",")
    )
    if doubtful and not is_usual and (mark, separator) != (".", ","):
        raise ValueError(
            f"in {column.name!r}, {doubtful} could have a decimal or a thousands mark: set --decimal to "
            "point or comma"
        )
    return mark


def parse_numbers(column: Column, rows: Array, mark: str, lines: Array, unit: Unit | None) -> Array:
    """Return the cells in `rows` as floats. A blank, a cell of words, and any other row, is NaN.

    A cell that names a unit of its own is converted to `unit`, if one is given.
    """
    parts: list[Array] = []
    group = "," if mark == "." else "."
    grouped = re.compile(rf"[-+]?\d{{1,3}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}(?:[{mark}]\d*)?")
    unusual = re.compile(rf"{JOINT}(?!-?\d{{1,12}}(?:[{mark}]\d*)?{JOINT})([^{JOINT}]*)")

    @lru_cache(65_536)  # the same cells recur from chunk to chunk
    def parse(cell: str) -> float:
        """Parse an unusual cell. Infinity marks one that is no usable number."""
        if cell.startswith("#") or not any(map(str.isdigit, cell)):  # such as #DIV/0!
            return np.nan
        digits, own_unit = _split(cell) or ("?", None)
        digits = digits.replace(group, "" if grouped.fullmatch(digits) else "?").replace(mark, ".")
        try:
            value = float(digits)
        except ValueError:
            return np.inf
        if unit and own_unit and own_unit != unit:
            is_alike = (own_unit.quantity, own_unit.is_rate) == (unit.quantity, unit.is_rate)
            value = value * own_unit.factor / unit.factor if is_alike else np.inf
        return value if abs(value) < _LARGEST else np.inf

    # A counter has millions of distinct cells, so plain ones go straight to float().
    for cells in _chosen(column, rows):
        joined = JOINT.join(cells)
        values = {cell: parse(cell) for cell in set(unusual.findall(JOINT + joined + JOINT))}
        dotted = cells if mark == "." else joined.replace(",", ".").split(JOINT)
        parts.append(np.fromiter(map(float, map(values.get, cells, dotted)), float, len(cells)))
    numbers = np.concatenate(parts)
    if np.isinf(numbers).any():
        row = np.flatnonzero(np.isinf(numbers))[:1]
        cell = column.cells(row)[0]
        fits_other_mark = re.fullmatch(rf"[-+]?[\d{mark}]*[{group}]\d+", cell)
        hint = f" with the decimal mark {mark!r} (see --decimal)" if fits_other_mark else ""
        raise ValueError(
            f"line {lines[row[0]]}: {cell[:40]!r} in {column.name!r} is not a usable number{hint}"
        )
    return numbers
