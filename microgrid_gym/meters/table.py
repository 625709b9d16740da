"""A file's readings as one long table of text."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from microgrid_gym.support.arrays import Array

JOINT = "\x1f"
_SAMPLED_CHUNKS = 320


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

    def cells(self, rows: Array) -> list[str]:
        """The cells of these rows, which must be in order."""
        found: list[str] = []
        first = 0
        for packed in self.packed:
            end = first + packed.count(JOINT) + 1
            wanted = rows[len(found) : rows.searchsorted(end)]
            if len(wanted):
                cells = packed.split(JOINT)
                found += [cells[row - first].strip() for row in wanted.tolist()]
            first = end
        return found


@dataclass
class Table:
    title_cells: list[str]  # whatever stands above the header
    columns: list[Column]
    lines: Array  # of each row in the file, from 1
    separator: str
    counts_from_1904: bool = False  # as some workbooks' day numbers do
    lacks_results: bool = False  # it has formulas whose results were never saved
