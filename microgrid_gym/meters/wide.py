"""Tables with many readings in a row, turned into rows of one reading each."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import NamedTuple

from microgrid_gym.meters.numbers import is_numeric
from microgrid_gym.meters.stamps import is_time, looks_like_stamp

_FEWEST_TIMES = 23
_NUMBERED = re.compile(r"(?:[^\W\d]+[ _.]?)?(\d{1,3})(?: ?h)?(?: ?[-–] ?\d{1,2}(?: ?h)?)?")  # 7, H07, 7-8
_HOUR_OF_HALF_DAY = re.compile(r"\b(\d\d?) ?([ap]m)\b", re.I)
_TIME_IN_NAME = re.compile(r"\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?[-–] ?\d{1,2}:\d\d(?: ?[ap]m)?)?", re.I)
TOTAL_WORDS = re.compile(r"total|totaal|\bsum|somme|gesamt|average|mean|yhteens", re.I)

Row = list[str]


class Long(NamedTuple):
    titles: list[str]
    names: list[str]
    rows: Iterator[tuple[int, Row]]  # each with its line in the file


def as_long_rows(top: list[Row], rest: Iterator[Row]) -> Long | None:
    """None if the file has one reading, or one of each series, in a row."""
    if any(_is_nem12_channel(row) for row in top[:3]):
        return Long([], ["Register", "Unit", "Date", "Time", "Value"], _nem12(chain(top, rest)))
    for i, header in enumerate(top[:-1]):
        titles = [cell.strip() for row in top[:i] for cell in row if cell.strip()]
        body = enumerate(chain(top[i + 1 :], rest), i + 2)
        if sum(map(looks_like_stamp, header[1:4])) >= 2 and _starts_with_times(top[i + 1 : i + 4]):
            return Long([*titles, *header[:1]], ["Date", "Time", "Value"], _by_date(header, body))
        if len(header) > _FEWEST_TIMES and (times := _times_of(header)):
            others = [k for k, name in enumerate(header) if k not in times and not TOTAL_WORDS.search(name)]
            others = [
                k
                for k in others
                if k < min(times) or re.search("unit|uom|dat|day|tag|giorno|fecha", header[k], re.I)
            ]
            time_name = "Time" if ":" in next(iter(times.values())) else "Period"
            names = [*(header[k].strip() for k in others), time_name, "Value"]
            return Long([*titles, header[min(times)]], names, _by_time(header, others, times, body))
        if any(map(looks_like_stamp, header)) and any(map(looks_like_stamp, top[i + 1])) and i > 20:
            return None  # readings have begun
    return None


def _starts_with_times(rows: list[Row]) -> bool:
    return all(row and is_time(row[0]) and not any(map(looks_like_stamp, row[1:2])) for row in rows)


def _times_of(header: Row) -> dict[int, str]:
    """By column, the time of day or the number of the period that it is for. Empty if they are not."""
    if any(map(looks_like_stamp, header[:8])):
        return {}
    spelt = [name if ":" in name else _HOUR_OF_HALF_DAY.sub(r"\1:00 \2", name) for name in header]
    times = {k: found[0] for k, name in enumerate(spelt) if (found := _TIME_IN_NAME.search(name))}
    if len(times) >= _FEWEST_TIMES and len(set(times.values())) > len(times) * 0.9:
        if re.fullmatch(r"0?0:00(:00)?|12:00 ?am", times[max(times)], re.I):
            times[max(times)] = "24:00"
        return times
    numbers = {
        k: int(found[1]) for k, name in enumerate(header) if (found := _NUMBERED.fullmatch(name.strip()))
    }
    for _, run in groupby(numbers, lambda k: k - numbers[k]):
        columns = list(run)
        is_a_day = len(columns) in (24, 25, 48, 50, 96, 100) and numbers[columns[0]] <= 1
        if is_a_day:
            return {k: str(numbers[k]) for k in columns}
    return {}


def _by_time(
    header: Row, others: list[int], times: dict[int, str], body: Iterable[tuple[int, Row]]
) -> Iterator[tuple[int, Row]]:
    for line, row in body:
        row = row + [""] * (len(header) - len(row))
        if row == header:
            continue
        # A number beside the date, such as a customer's, names the row and is no reading.
        labels = [row[k].strip() for k in others]
        labels = [
            f"{header[k]} {cell}" if is_numeric([cell]) and not looks_like_stamp(cell) else cell
            for k, cell in zip(others, labels, strict=True)
        ]
        for k, time in times.items():
            if row[k].strip() or ":" in time:  # only one day a year has a 25th hour
                yield line, [*labels, time, row[k]]


def _by_date(header: Row, body: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
    rows = [(line, row) for line, row in body if row and is_time(row[0])]
    for k, date in enumerate(header):
        if k and looks_like_stamp(date):
            for line, row in rows:
                yield line, [date, row[0], "".join(row[k : k + 1])]


def _is_nem12_channel(row: Row) -> bool:
    return len(row) > 8 and row[0] == "200" and row[8] in ("1", "5", "10", "15", "30", "60")


def _nem12(rows: Iterable[Row]) -> Iterator[tuple[int, Row]]:
    """Australia's standard: a 200 record opens a channel, and each 300 record is a day of it."""
    register, unit, minutes = "", "", 30
    for line, row in enumerate(rows, 1):
        if _is_nem12_channel(row):
            register, unit, minutes = f"{row[4]} of {row[1]}", row[7], int(row[8])
        elif row[:1] == ["300"]:
            count = 1440 // minutes
            if len(row) < 2 + count:
                raise ValueError(f"line {line} has {len(row) - 2} values, but its day needs {count}")
            is_null = row[2 + count : 3 + count] == ["N"]
            for i, value in enumerate(row[2 : 2 + count]):
                span = " - ".join(
                    f"{each // 60:02d}:{each % 60:02d}" for each in (i * minutes, (i + 1) * minutes)
                )
                yield line, [register, unit, row[1], span, "" if is_null else value]
