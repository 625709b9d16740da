"""Dates and times that come in parts, or as bare digits, put together as one would write them."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from microgrid_gym.meters.wide import Long, Row

_PARTS = {
    "year": "year|jahr|ann[eé]e|a[nñ]o|anno|jaar",
    "month": "month|monat|mois|m[eê]s|mese|maand",
    "day": "day|tag|jour|d[ií]a|giorno|dag",
    "hour": "hour|stunde|heure|hora|ora|uur",
    "minute": "min|minute|minuto|minuut",
    "time": "time|hhmm|zeit|uhrzeit|tijd",
}
_FOUR_DIGITS = re.compile(r"([01]\d|2[0-4])[0-5]\d")


def with_parts_joined(top: list[Row], rest: Iterator[Row]) -> Long | None:
    """None unless a header names a year, month and day, or an hour and minute, or times such as 0030."""
    for i, header in enumerate(top[:20]):
        where = {
            part: k
            for k, name in enumerate(header)
            for part, words in _PARTS.items()
            if re.fullmatch(words, name.strip(), re.I)
        }
        body = [row for row in top[i + 1 : i + 6] if len(row) == len(header)]
        has_date = {"year", "month", "day"} <= where.keys()
        joins = {"Date": ("{}-{}-{}", ["year", "month", "day"])} if has_date else {}
        if {"hour", "minute"} <= where.keys():
            joins["Time"] = "{}:{:0>2}", ["hour", "minute"]
        elif "time" in where and body and all(_FOUR_DIGITS.fullmatch(row[where["time"]]) for row in body):
            joins["Time"] = "{0:.2}:{0[2]}{0[3]}", ["time"]
        if joins:
            forms = [(form, [where[part] for part in parts]) for form, parts in joins.values()]
            others = [k for k in range(len(header)) if all(k not in columns for _, columns in forms)]
            titles = [cell.strip() for row in top[:i] for cell in row if cell.strip()]
            rows = _joined(enumerate(chain(top[i + 1 :], rest), i + 2), forms, others, len(header))
            return Long(titles, [*joins, *(header[k].strip() for k in others)], rows)
    return None


def _joined(
    body: Iterable[tuple[int, Row]], forms: list[tuple[str, list[int]]], others: list[int], width: int
) -> Iterator[tuple[int, Row]]:
    for line, row in body:
        if "".join(row[width:]).strip():
            raise ValueError(
                f"line {line} has more cells than the header: is the separator also a decimal mark?"
            )
        cells, joined = [cell.strip() for cell in row] + [""] * width, []
        for form, columns in forms:
            try:
                joined.append(
                    form.format(*(cells[k] for k in columns)) if cells[columns[0]].isdigit() else ""
                )
            except IndexError:
                raise ValueError(f"line {line}: {cells[columns[0]]!r} is not a time of four digits") from None
        yield line, [*joined, *(cells[k] for k in others)]
