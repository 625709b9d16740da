"""Australia's standard: a 200 record opens a channel, a 300 is a day of it, and a 400 flags part of a day."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from microgrid_gym.homes.meters.table import Row

NAMES = ["Register", "Unit", "Date", "Time", "Value"]
_MARKET_TIME = "+10:00"  # all year, and in every state
_NO_DATA = "N"


def is_channel(row: Row) -> bool:
    """Whether a row is a 200 record, with a unit and an interval."""
    is_record = len(row) > 8 and row[0].strip() == "200" and row[7].strip().isalpha()
    return is_record and row[8].strip().lstrip("0") in ("1", "5", "10", "15", "30", "60")


def readings(rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
    """Yield a row under `NAMES` for each interval, with its line in the file."""
    channel: Row = []
    spans: list[str] = []
    day: list[tuple[int, Row]] = []  # held back until the 400 records after it have been seen
    for line, row in rows:
        row = [cell.strip() for cell in row] + [""] * 4
        if row[0] == "200":
            if not is_channel(row):
                raise ValueError(f"line {line} opens a channel, but lacks its unit or its interval")
            channel = [f"{row[4]} of {row[1]}", row[7]]
            spans = _spans(int(row[8]))
        elif row[0] == "300":
            yield from day
            values = _values(line, row, len(spans))
            day = [(line, [*channel, row[1], span, value]) for span, value in zip(spans, values, strict=True)]
        elif row[0] == "400" and row[3] == _NO_DATA:
            if not (
                row[1].isdecimal() and row[2].isdecimal() and 1 <= int(row[1]) <= int(row[2]) <= len(day)
            ):
                raise ValueError(f"line {line} flags the intervals {row[1]} to {row[2]}, which its day lacks")
            for _, reading in day[int(row[1]) - 1 : int(row[2])]:
                reading[-1] = ""
    yield from day


def _spans(minutes: int) -> list[str]:
    edges = [f"{minute // 60:02}:{minute % 60:02}{_MARKET_TIME}" for minute in range(0, 1441, minutes)]
    return [f"{start} - {end}" for start, end in pairwise(edges)]


def _values(line: int, row: Row, count: int) -> Row:
    """Return the values of a 300 record. They end at its flag, which starts with a letter."""
    cells = row[2:]
    flag_at = next((i for i, cell in enumerate(cells) if re.fullmatch(r"[A-Z]\d*", cell)), None)
    found = len(",".join(cells).rstrip(",").split(",")) if flag_at is None else flag_at
    if found != count:
        raise ValueError(
            f"line {line} has {found} values, but the 200 record above it calls for {count} a day"
        )
    return [""] * count if cells[count] == _NO_DATA else cells[:count]
