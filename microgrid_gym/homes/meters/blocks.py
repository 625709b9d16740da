"""Blocks of readings under one another, each with a header of its own."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from microgrid_gym.homes.meters.layout import Series
from microgrid_gym.homes.meters.table import TOTAL_WORDS, Column
from microgrid_gym.homes.meters.units import find_unit
from microgrid_gym.support.arrays import Array

_LEAST_SHARE_AT_ODDS = 0.25  # of the shared times: fewer are corrections in exports that were joined


def series_in_blocks(columns: list[Column], clock_s: Array) -> tuple[Array, list[Series]] | None:
    """Return each row's block and the series in them, or None if all the blocks continue one table.

    Blocks under the same names continue each other, unless they give the same times other values.
    """
    is_dated = ~np.isnan(clock_s)
    breaks = np.flatnonzero(~is_dated[: np.flatnonzero(is_dated)[-1]])
    if not len(breaks):
        return None
    headers = {0: tuple(column.name for column in columns)}
    break_rows = zip(*(column.cells(breaks) for column in columns), strict=True)
    for row, cells in zip(breaks, break_rows, strict=True):
        if all(map(_is_name, cells)) and (is_dated[row + 1] or not TOTAL_WORDS.search(cells[0])):
            headers[int(row)] = cells
    if len(headers) == 1:
        return None
    block = np.searchsorted(list(headers), np.arange(len(clock_s)), "right") - 1
    used = np.unique(block[is_dated])
    names = [_qualified(header, headers[0]) for header in headers.values()]

    # The k-th block to come back to a time gets the number k.
    numbers = [1] * len(names)
    seen = Counter[tuple[object, ...]]()
    if _are_at_odds(columns[0], clock_s, pd.factorize(pd.Series(names))[0][block]):
        for i, first in zip(used, np.unique(block[is_dated], return_index=True)[1], strict=True):
            key = names[i], clock_s[is_dated][first]
            seen[key] += 1
            numbers[i] = seen[key]
        if max(numbers) == 1:  # they start at different times, yet overlap
            numbers = list(range(1, len(names) + 1))
    kinds = list(dict.fromkeys((names[i], numbers[i]) for i in used))
    if len(kinds) == 1:
        return None
    label = "{0}" if max(numbers) == 1 else "block {1}: {0}"
    series = [
        Series(label.format(name, number), column, code, has_own_header=True)
        for code, (own_names, number) in enumerate(kinds)
        for name, column in zip(own_names, columns, strict=True)
    ]
    codes = [kinds.index(kind) if kind in kinds else 0 for kind in zip(names, numbers, strict=True)]
    return np.array(codes)[block], series


def _is_name(cell: str) -> bool:
    """Whether a cell holds words, and neither a number with its unit nor a date."""
    return bool(re.match(r"[^\W\d]|[(\[][^\W\d]", cell)) and not re.search(r"\d\d\W\d\d", cell)


def _qualified(header: tuple[str, ...], first: tuple[str, ...]) -> tuple[str, ...]:
    """Return `first` if `header` only repeats it or its last row, and else `header`."""
    is_same = all(
        own == name or (find_unit(own, whole=True) or own) in (find_unit(name), name.split()[-1])
        for own, name in zip(header, first, strict=True)
    )
    return first if is_same else header


def _are_at_odds(column: Column, clock_s: Array, kind: Array) -> bool:
    """Whether blocks under the same names often give one time different values."""
    codes, cells = column.codes()
    has_digits = np.array([any(map(str.isdigit, cell)) for cell in cells])[codes]
    rows = pd.DataFrame({"kind": kind, "at": clock_s, "cell": codes})[has_digits].dropna()
    repeats = rows.duplicated(["kind", "at"]).sum()
    copies = rows.duplicated().sum()
    night_hour = 12  # rows at most, that a clock change repeats
    is_many = repeats > min(night_hour, len(rows) / 4)
    return bool(is_many and repeats - copies > _LEAST_SHARE_AT_ODDS * repeats)
