"""Where a table's readings start, and what its columns are called."""

import re
from itertools import groupby

from microgrid_gym.homes.meters.numbers import is_numeric
from microgrid_gym.homes.meters.stamps import DATE_LIKE, looks_like_stamp
from microgrid_gym.homes.meters.table import tidy
from microgrid_gym.homes.meters.units import find_unit

LOOK_AT_ROWS = 300
_MOST_HEADER_ROWS = 4
_FEWEST_SURE = 8  # rows with a date: fewer may be titles
_MOST_NOTES = 3  # between the header and the readings

Rows = list[list[str]]


def find_data(rows: list[list[str]]) -> tuple[int, int]:
    """Return the first row of dated data, and a count of rows like it.

    Title rows may hold dates too, but only in short runs.
    """
    marked = []  # for each row that is not blank: its index, and the column of its first date
    for i, row in enumerate(rows):
        if any(map(str.strip, row)):
            at = next((place for place, cell in enumerate(row) if looks_like_stamp(cell)), None)
            marked.append((i, at if len(row) > 1 else None))
    runs = [(at, list(run)) for at, run in groupby(marked, key=lambda mark: mark[1]) if at is not None]
    if not runs:
        return 0, 0
    column, longest = max(runs, key=lambda run: len(run[1]))
    first = next(run for at, run in runs if at == column and (run is longest or len(run) > 3))
    # A damaged date near the top must not turn the rows above it into titles.
    start = first[0][0]
    for i, at in reversed([mark for mark in marked if mark[0] < start]):
        if at != column and not DATE_LIKE.match("".join(rows[i][column : column + 1])):
            break
        if any(map(str.strip, rows[i][:column] + rows[i][column + 1 :])):
            start = i
    return start, len(longest)


def find_figures(rows: Rows) -> tuple[int, int]:
    """Do as `find_data` for a table whose dates are not understood: find figures under a row of words."""
    runs: dict[tuple[str, ...], list[int]] = {}
    heading: tuple[str, ...] = ()
    for i, row in enumerate(rows):
        if len(row) > 1 and any(re.fullmatch(r"\W*\d[\d\W]*", cell) or is_numeric([cell]) for cell in row):
            runs.setdefault(heading, []).append(i)
        elif _count_filled(row) > 1 or (_count_filled(row) == 1 and not runs.get(heading)):
            heading = tuple(row)
    longest = max(runs.values(), key=len, default=[])
    return min(longest, default=0), len(longest)


def find_table(rows: Rows) -> tuple[int, int, bool]:
    """Return the first row of data, a count of rows like it, and whether their dates are understood."""
    first, count = find_data(rows)
    if count < _FEWEST_SURE:
        start, length = find_figures(rows)
        is_only_a_title = length >= max(_FEWEST_SURE, 4 * count) and not start <= first < start + length
        if not count or is_only_a_title:
            return start, length, False
    return first, count, True


def split_header(above: Rows, first_data: list[str]) -> tuple[list[str], list[str]]:
    """Split the rows above the data into the cells of the titles, and the columns' names if any."""
    titles = [list(map(tidy, row)) for row in above if "".join(row).strip("-=_ ")]
    for notes in range(1, min(_MOST_NOTES, len(titles) - 1) + 1):
        if _count_filled(titles[-notes][1:]):
            break
        if _count_filled(titles[-notes - 1]) >= max(_count_filled(first_data) - 1, 2) and _is_wording(
            titles[-notes - 1]
        ):
            titles.append(titles.pop(-notes - 1))  # the lone cells under it were notes
            break

    names: list[str] = []
    if titles and _count_filled(titles[-1]) + 1 >= min(3, _count_filled(first_data)):
        rows = [titles.pop()]
        while titles and len(rows) < _MOST_HEADER_ROWS and _belongs_above(titles[-1], rows):
            rows.insert(0, titles.pop())
        names = _merged(rows)
    return [cell for row in titles for cell in row if cell], names


def told_header(rows: Rows, header_row: int) -> tuple[list[str], list[str], int]:
    """Return the titles, the names and the first row of data, for a header that the user has placed.

    A row of units under the names belongs to them.
    """
    header = [list(map(tidy, row)) for row in rows[header_row - 1 : header_row + 1]]
    if not _is_wording(header[-1]) or not any(find_unit(cell, whole=True) for cell in header[-1]):
        header = header[:1]
    width = max(map(len, header))
    header = [row + [""] * (width - len(row)) for row in header]
    titles = [tidy(cell) for row in rows[: header_row - 1] for cell in row if cell.strip()]
    return titles, _merged(header), header_row - 1 + len(header)


def _count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_wording(row: list[str]) -> bool:
    return not any(looks_like_stamp(cell) or is_numeric([cell]) for cell in row)


def _belongs_above(row: list[str], header: Rows) -> bool:
    """Whether a row says something of single columns that the header so far leaves open."""
    if not _count_filled(row[1:]) or len(row) > len(header[-1]) or any(map(looks_like_stamp, row)):
        return False
    names = [name for name in _merged(header)[1:] if name]
    if all(find_unit(name, whole=True) for name in names):
        return len(row) == len(header[-1])
    if len(header) > 1 and not row[0] and len(row) == len(header[-1]):  # a header of many rows goes on
        return _is_wording(row)
    if row[0] and _count_filled(row) < len(
        header[-1]
    ):  # a title such as "Name: Smith", or a table of its own
        return False
    lacks_units = not any(map(find_unit, names)) and any(map(find_unit, row[1:]))
    return (len(set(names)) < len(names) or lacks_units) and _is_wording(row)


def _merged(rows: Rows) -> list[str]:
    """Return one name for each column. In the upper rows, a cell also heads the empty ones to its right."""
    width = len(rows[-1])
    parts: list[list[str]] = [[] for _ in range(width)]
    for row in rows:
        heading = ""
        for i, cell in enumerate(row + [""] * (width - len(row))):
            if cell or row is rows[-1] or i == 1:
                heading = cell
            if heading and heading not in parts[i]:
                is_unit = parts[i] and find_unit(heading, whole=True)
                parts[i].append(f"({heading.strip('()[]')})" if is_unit else heading)
    return [" ".join(words) for words in parts]
