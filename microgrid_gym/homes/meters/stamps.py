"""From text to times. A stamp is cut at its first colon: each half has few distinct values, parsed once."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from microgrid_gym.support.arrays import Array

DATE_ORDERS = ("dmy", "mdy", "ymd")
NO_OFFSET = 99_999
_MOST_OFFSETS = 6
_MONTHS = (
    "jan|feb fev|mar mrt maa mrz|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aou ago|sep set|oct okt ott|nov|dec dez dic"
)
_MONTH_OF = {name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
_ZONES_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?!tota|sum|som|gesamt)[a-z]{2,15}(?:-feira)?\.?,? )??"
_DATE = rf"{_WEEKDAY}(?:{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}(\d{{1,4}})\.?|(\d{{4}})(\d\d)(\d\d))"
_HEAD = re.compile(rf"{_DATE}(?:(?:t|,? |, ?|_| - | at )(\d{{1,2}}))?")
_TAIL = re.compile(
    r"(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?|uhr|h)?"
    r" ?\(?([a-z]{1,4})?\)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?[\[(].*[\])])?"
)
_TIME = re.compile(r"\d{1,2}:\d\d")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00)?|12:00(:00)? ?AM)$", re.I)
_TIME_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[aApP][mM])?),? (\d+[-/.]\d+[-/.]\d+)$")
_RANGE = re.compile(
    r"(?<=[\dmMZT)]) (?:-|–|to|bis) (?=\d)|(?<=^\d\d:\d\d)[-–](?=\d\d:\d\d$)|(?<=^\d:\d\d)[-–](?=\d\d?:\d\d$)"
    r"|(?<=[\dZ])/(?=\d{4}-)|(?<=\d{4} \d\d:\d\d)[-–](?=\d\d:\d\d$)"
)
# Seconds or milliseconds since 1970, a spreadsheet's day number, or digits only.
_NUMBER = re.compile(
    r"(1\d{9})(?:\.\d+|\d{3})?|([345]\d{4}(?:[.,]\d+)?)|(20\d{6})[t:_ -]?(\d\d)(\d\d)(\d\d)?(z?)"
)
DATE_LIKE = re.compile(r"\W*\d+\W+\w+\W+\d|\d{6}")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


# What stands before a stamp's first colon: the three fields of its date, and its hour or -1.
_Head = tuple[tuple[str, ...], int]


class Stamps(NamedTuple):
    clock_s: Array  # the time as written, in seconds since 1970; NaN where there is none
    offset_s: Array  # from UTC, or NO_OFFSET


def _clean(text: str) -> str:
    text = unicodedata.normalize("NFKD", text).lower().replace("–", "-").replace("−", "-")
    return " ".join(text.encode("ascii", "ignore").decode().strip("=\"' ").split())


def _spelled_out(cell: str) -> str:
    """Rewrite a stamp that has no colon in a form that has one."""
    text = with_minutes(_clean(cell))
    if not (match := _NUMBER.fullmatch(text)):
        return re.sub(
            r"(?<=[ t])(\d\d?)[h.](\d\d)(?:\.(\d\d))?$",
            lambda time: f"{time[1]}:{time[2]}:{time[3] or '00'}",
            text,
        )
    if match[3]:
        return f"{match[3]} {match[4]}:{match[5]}:{match[6] or '00'}{match[7]}"
    seconds = int(match[1]) if match[1] else round((float(match[2].replace(",", ".")) - 25569) * 86400)
    return f"{np.datetime64(seconds, 's')}{'Z' if match[1] else ''}"


def _halves(cell: str) -> tuple[str, str, str]:
    """Cut a stamp at the colon after its hour. In 20240621:1300 that is not the one that is written."""
    has_colon = ":" in cell and not (cell[8:9] == ":" and cell[:8].isdigit())
    return (cell if has_colon else _spelled_out(cell)).partition(":")


def date_part(cell: str) -> str:
    """Rewrite a date, which may be a day number or end in a midnight, so that a time can follow it."""
    return _MIDNIGHT.sub("", _spelled_out(cell) if is_bare_number(cell) else cell.strip())


def date_first(cell: str) -> str:
    """Rewrite 13:00 21/06/2024 as 21/06/2024 13:00."""
    return _TIME_FIRST.sub(r"\2 \1", cell)


def split_range(cell: str) -> list[str]:
    """Return one stamp, or the start and the end of an interval."""
    cell = date_first(" ".join(cell.split()))  # no-break spaces too
    cuts = [match for match in _RANGE.finditer(cell) if ":" in cell[: match.start()]]
    return [cell[: cuts[0].start()], cell[cuts[0].end() :]] if cuts else [cell]


def with_minutes(time: str) -> str:
    """Rewrite 1 PM as 1:00 PM."""
    return re.sub(r"(?i)(?<![\d:.])(\d\d?) ?([ap]m)$", r"\1:00 \2", time)


def is_time(cell: str) -> bool:
    """Whether this is a time of day with no date."""
    text = _clean(with_minutes(split_range(cell)[0]))
    return bool(_TIME.match(text) and _TAIL.fullmatch(text.partition(":")[2]))


def is_bare_number(cell: str) -> bool:
    """Whether a cell is a stamp of digits alone: a Unix time, a day number, or such as 202406211300."""
    return bool(_NUMBER.fullmatch(_clean(cell)))


def looks_like_stamp(cell: str) -> bool:
    if len(cell) > 90:
        return False
    cell = split_range(cell)[0]
    head, colon, tail = _halves(cell)
    fields = _parse_head(head)
    if fields and colon and fields[1] < 0:  # in 21/06 13:00, the 13 is no year
        return False
    has_date = any(_day(fields, order) is not None for order in DATE_ORDERS)
    return has_date and (not colon or _parse_tail(tail)[0] >= 0)


def _parse_head(head: str) -> _Head | None:
    match = _HEAD.fullmatch(_clean(head))
    if not match:
        return None
    date_fields = match.group(1, 2, 3) if match[1] else match.group(4, 5, 6)
    return date_fields, int(match[7] or -1)


def _day(fields: _Head | None, order: str) -> int | None:
    """Return the days since 1970, or None if the date is not possible in this order."""
    if fields is None:
        return None
    day, month, year = (fields[0][order.index(letter)] for letter in "dmy")
    if len(day) > 2 or len(year) not in (2, 4) or not (day + year).isdigit():
        return None
    number = int(month) if month.isdigit() else _MONTH_OF.get(month[:4]) or _MONTH_OF.get(month[:3], 0)
    full_year = int(year) + 2000 * (len(year) == 2)
    if not 1970 <= full_year < 2200:
        return None
    try:
        return datetime.date(full_year, number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _parse_tail(tail: str) -> tuple[float, int, int]:
    """Parse what follows a stamp's first colon.

    Returns the seconds into the hour (-1 if unreadable), 0 for am or 12 for pm (-1 for neither), and the
    offset from UTC.
    """
    match = _TAIL.fullmatch(_clean(tail) or "00")
    if not match or int(match[1]) > 59:
        return -1, -1, NO_OFFSET
    minutes, seconds, half, zone, sign, hours, zone_minutes = match.groups()
    offset_s = 3600 * _ZONES_H[zone] if zone in _ZONES_H else NO_OFFSET
    if sign:
        offset_s = int(sign + "60") * (60 * int(hours) + int(zone_minutes or 0))
    return (
        60 * int(minutes) + float((seconds or "0").replace(",", ".")),
        {"a": 0, "p": 12}.get(half, -1),
        offset_s,
    )


def parse_stamps(
    chunks: Iterable[list[str]], order: str | None, notes: list[str], line_of: Callable[[int], int]
) -> tuple[Stamps, str]:
    """Return the stamps, and the date order that was used. A cell that is not like a stamp gets NaN."""
    # Number the distinct halves, so that each is parsed once and the rows only index the results.
    heads: dict[str, int] = {}
    tails: dict[str, int] = {}
    head_parts = []
    tail_parts = []
    for cells in chunks:
        halves = list(map(_halves, cells))
        head_parts.append(np.array([heads.setdefault(head, len(heads)) for head, _, _ in halves], np.int32))
        tail_parts.append(np.array([tails.setdefault(tail, len(tails)) for _, _, tail in halves], np.int32))
    head_of = np.concatenate(head_parts)
    tail_of = np.concatenate(tail_parts)
    fields = [_parse_head(head) for head in heads]
    order = _date_order(fields, list(heads), order, notes)

    days = np.array([_day(head, order) for head in fields], float)[head_of]
    hours = np.array([max(head[1], 0) if head else 0 for head in fields], np.int8)[head_of]
    tail_seconds, tail_halves, tail_offsets_s = zip(*map(_parse_tail, tails), strict=True)
    within_s = np.array(tail_seconds, float)[tail_of]
    half = np.array(tail_halves, np.int8)[tail_of]
    offset_s = np.array(tail_offsets_s, np.int32)[tail_of]
    clock_s = days * 86400 + np.where(half < 0, hours, hours % 12 + half) * 3600.0 + within_s
    lacks_hour = np.array([bool(head and head[1] < 0) for head in fields])[head_of]
    clock_s[(within_s < 0) | (hours > 24) | (lacks_hour & (tail_of != tails.get("", -1)))] = np.nan

    # A "Total" or a repeated header is no reading, but a damaged date must not vanish in silence.
    dated = np.array([bool(DATE_LIKE.match(head)) for head in heads])[head_of]
    is_damaged = np.isnan(clock_s) & dated
    if is_damaged.any():
        row = int(is_damaged.argmax())
        text = f"{list(heads)[head_of[row]]}:{list(tails)[tail_of[row]]}".rstrip(":")
        fits_another = any(_day(fields[head_of[row]], other) for other in DATE_ORDERS if other != order)
        hint = f" in the date order {order} (see --date-order)" if fits_another else " (see --time-format)"
        raise ValueError(f"line {line_of(row)}: {text[:60]!r} is not a time{hint}")
    if len(set(tail_offsets_s)) > _MOST_OFFSETS:
        raise ValueError(
            "its times have many offsets from UTC. If those are ends, write them as 00:00 - 01:00"
        )
    return Stamps(clock_s, offset_s), order


def _date_order(fields: list[_Head | None], heads: list[str], asked: str | None, notes: list[str]) -> str:
    """Return the order under which the most dates are possible, and refuse dates that stay ambiguous."""
    dates = list({(head[0], 0) for head in fields if head})
    readings = {
        order: [day for date in dates if (day := _day(date, order)) is not None] for order in DATE_ORDERS
    }
    most = max(map(len, readings.values()))
    if not most:
        raise ValueError("its time column holds no date: see --time-column and --time-format")
    possible = [order for order in DATE_ORDERS if len(readings[order]) == most]
    if asked and (readings[asked] or len(possible) > 1):
        return asked
    # With two-digit years, a wrong order puts neighbouring days a year apart.
    spans = {order: np.ptp(readings[order]) for order in possible}
    possible = [order for order in possible if spans[order] < 360 + 2 * min(spans.values())]
    if len({tuple(readings[order]) for order in possible}) == 1:
        return possible[0]
    example = next(head for head, parsed in zip(heads, fields, strict=True) if parsed).split()[0]
    if "dmy" in possible and re.match(r"\d\d?\.\d\d?\.\d{4}", example):
        notes.append("Dates with dots were read day first, as is the custom. --date-order changes that.")
        return "dmy"
    raise ValueError(
        f"dates such as {example!r} are ambiguous (day first or month first?): set --date-order to "
        f"{' or '.join(possible)}"
    )
