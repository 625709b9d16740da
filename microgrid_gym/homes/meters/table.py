"""A file's readings as one long table of text."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from microgrid_gym.support.arrays import Array

JOINT = "\x1f"
TOTAL_WORDS = re.compile(r"total|totaal|\bsum|somme|gesamt|average|mean|yhteens", re.I)
_SAMPLED_CHUNKS = 320

Row = list[str]


def tidy(text: str) -> str:
    """Put one plain space for any kind or run of spaces, as they look alike."""
    return " ".join(text.split())


def printable(text: str) -> str:
    """Put a question mark for each character that cannot be shown, such as a line break."""
    return "".join(character if character.isprintable() else "?" for character in text)


def plain(text: str) -> str:
    """Return text in a form to compare: tidy, in lower case, and without accents or underscores."""
    decomposed = unicodedata.normalize("NFKD", text)
    text = "".join(
        character for character in decomposed if unicodedata.category(character) not in ("Mn", "Cf")
    )
    return tidy(text.casefold().replace("_", " "))


@dataclass(eq=False)
class Column:
    """One column of text. Its cells are joined in chunks: millions of strings would not fit in memory."""

    name: str
    packed: list[str]

    def chunks(self) -> Iterator[list[str]]:
        return (chunk.split(JOINT) for chunk in self.packed)

    def sample(self) -> list[str]:
        """Return distinct cells that are not blank, from all over the column."""
        chunks = (chunk.split(JOINT) for chunk in self.packed[:: len(self.packed) // _SAMPLED_CHUNKS + 1])
        distinct = dict.fromkeys(chain.from_iterable(chunks))  # far fewer cells are then left to strip
        cells = list(dict.fromkeys(filter(None, map(str.strip, distinct))))
        return cells[:: len(cells) // 500 + 1]

    def codes(self) -> tuple[Array, list[str]]:
        """Return each cell's index in the list of distinct cells, and that list."""
        seen: dict[str, int] = {}
        parts = []
        for cells in self.chunks():
            index, distinct = pd.factorize(np.array(cells, dtype=object))
            codes = np.array([seen.setdefault(tidy(cell), len(seen)) for cell in distinct], np.int32)
            parts.append(codes[index])
        return np.concatenate(parts), list(seen)

    def is_filled(self) -> Array:
        return np.concatenate([[bool(cell.strip()) for cell in cells] for cells in self.chunks()])

    def cells(self, rows: Array) -> list[str]:
        """Return the cells of these rows, which must be in order."""
        found: list[str] = []
        first = 0
        for packed in self.packed:
            end = first + packed.count(JOINT) + 1
            wanted = rows[len(found) : rows.searchsorted(end)]
            if len(wanted):
                cells = packed.split(JOINT)
                found += [tidy(cells[row - first]) for row in wanted.tolist()]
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
    time_columns: list[Column] = field(default_factory=list)  # if the user named them
    first_year: int | None = None  # of dates that were written without one
    has_one_date: bool = False  # it had only times of day, and every row was given the first one's date

    def quote(self, row: int) -> str:
        """Return a row as messages show it."""
        cells = [column.cells(np.array([row]))[0] for column in self.columns[:20]]
        return f"line {self.lines[row]} ({(self.separator or ',').join(cells)[:100]!r})"

    def joined(self, columns: list[Column], name: str, convert: Callable[[str], str]) -> Column:
        """Return a new column: `convert` of each row's cells in `columns`, with a space between them."""
        packed = []
        for chunks in zip(*(column.chunks() for column in columns), strict=True):
            texts = list(map(" ".join, zip(*chunks, strict=True)))
            converted = {text: convert(tidy(text)) for text in set(texts)}
            packed.append(JOINT.join(converted[text] for text in texts))
        return Column(name, packed)

    def put(self, times: Column, instead_of: list[Column]) -> None:
        """Put a column of times in place of others, or first if there are none."""
        at = min(map(self.columns.index, instead_of), default=0)
        self.columns = [
            *self.columns[:at],
            times,
            *(column for column in self.columns[at:] if column not in instead_of),
        ]
        if self.time_columns:
            self.time_columns = [times, *(column for column in self.time_columns if column not in instead_of)]

    def rewrite(
        self, columns: list[Column], name: str, convert: Callable[[str], str], keep: bool = False
    ) -> None:
        """Replace `columns` with their `joined` one, or with `keep`, add it to them."""
        self.put(self.joined(columns, name, convert), instead_of=[] if keep else columns)
