"""Laying out numbers and tables as plain text."""

import math
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from microgrid_gym.model.problem import EURO

MISSING = "–"  # in a cell without a value
_NOTE_WIDTH = 100
_STAND_INS = {"€": "EUR", "±": "+-", "–": "-", "°": "deg "}


def printable(text: str) -> str:
    """Replace the characters that this console cannot show. Not all have a euro sign."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for character in set(text):
        try:
            character.encode(encoding)
        except UnicodeError:
            text = text.replace(character, _STAND_INS.get(character, "?"))
    return text


def interval(mean: float, half_width: float, digits: int = 3, sign: str = "") -> str:
    """Format a mean as "1.234 ± 0.056", leaving out what is NaN. With `sign` "+", it always has a sign."""
    if math.isnan(mean):
        return MISSING
    text = f"{mean:{sign}z.{digits}f}"
    return text if math.isnan(half_width) else f"{text} ± {half_width:.{digits}f}"


def agent_cell(name: str, foresees: bool) -> str:
    """Format an agent's name for a table's first column."""
    shown = "".join(character if character.isprintable() else "?" for character in name)
    return f"{shown} (perfect foresight)" if foresees else shown


def laid_out(title: str, rows: list[list[str]], notes: list[str], cautions: Sequence[str] = ()) -> str:
    """Lay out a table whose first row holds the headings. Cautions stand above it, and notes below."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *cells in rows:
        aligned = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
        lines.append("  ".join([name.ljust(widths[0]), *aligned]))
    lines.insert(1, "-" * len(lines[0]))
    above = [*_wrapped(cautions), ""] if cautions else []
    return "\n".join([title, "", *above, *lines, "", *_wrapped(notes)])


def _wrapped(notes: Sequence[str]) -> list[str]:
    return [textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in notes if note]


def unit_of(facts: Mapping[str, Any]) -> str:
    """Return the unit in which a comparison with these `Results.facts` is shown, such as "€ a day"."""
    per = "house and day" if "houses" in facts else "day"
    return f"{currency_label(facts.get('currency'))} a {per}"


def currency_code(label: str) -> str:
    """Return a currency as files name it."""
    return "EUR" if label == EURO else label


def currency_label(code: str | None) -> str:
    """Return a currency as tables and plots show it. A file that names none is in euros."""
    return EURO if code in (None, "EUR") else str(code)
