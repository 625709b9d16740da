"""Rewriting a table's times in a known form: from a format, from parts, or with a date added."""

import datetime
import re
from collections.abc import Callable
from functools import lru_cache
from itertools import islice

import numpy as np

from microgrid_gym.homes.meters.hints import Hints
from microgrid_gym.homes.meters.numbers import is_numeric
from microgrid_gym.homes.meters.stamps import is_bare_number, is_time, looks_like_stamp, split_range
from microgrid_gym.homes.meters.table import JOINT, TOTAL_WORDS, Column, Table, plain

LEAP_YEAR = 2000  # stands in for a missing year until the times are parsed, as it has every date
_TYPICAL_YEAR = 2001  # so long ago that it is never joined to real readings by accident
_MOST_PARTS = 6  # from the year to the second
_TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|start|end|^ts$|^column 1$", re.I)
HOUR_WORDS = "hours?|hr|he|stunde|heure|hora|ora|uur"
_PARTS = {
    "year": "year|jahr|annee|ano|anno|jaar",
    "month": "month|monat|mois|mes|mese|maand",
    "day": "day|tag|jour|dia|giorno|dag",
    "hour": HOUR_WORDS,
    "minute": "min|minute|minuto|minuut",
    "time": "time|hhmm|zeit|uhrzeit|tijd",
}
_ZONE = re.compile(r"(?<!%)(Z|[A-Z]{3,4}|[-+]\d\d:?\d\d)$")
_FOUR_DIGITS = re.compile(r"([01]\d|2[0-4])([0-5]\d)")
_NO_YEAR = re.compile(r"(\d\d?|[^\W\d]{3,9})([-/. ])(\d\d?|[^\W\d]{3,9})\.?(,? +\d\d?:\d\d.*)?")
_YEAR_AND_MONTH = re.compile(r"20\d\d[-/.]\d\d?|(\d\d?|[^\W\d]+)[-/. ]+20\d\d")


class NoDates(ValueError):
    """No column holds dates that are understood."""


def with_dates(table: Table, hints: Hints, notes: list[str]) -> None:
    """Bring the table's times into a known form, as far as the hints and its header tell how."""
    table.time_columns = [_named(table, name) for name in hints.time_columns]
    if hints.time_format:
        lacks_year = _apply_format(table, hints.time_format)
        if lacks_year and hints.year is None:
            raise ValueError(
                f"the format {hints.time_format!r} has no year: give the first row's with --year"
            )
    else:
        for column in table.time_columns or table.columns:
            _carry_dates_down(column)
        lacks_year = _join_parts(table)
        if lacks_year and hints.year is None:
            has_leap_day = any(f"{LEAP_YEAR}-2-29" in column.sample() for column in table.columns)
            hints = hints._replace(year=LEAP_YEAR if has_leap_day else _TYPICAL_YEAR)
            notes.append(f"Its dates have no year, and were put in {hints.year}. --year changes that.")

    table.first_year = hints.year
    if lacks_year or not (hints.year or hints.date):
        return
    candidates = table.time_columns or table.columns
    if dated := next((column for column in candidates if holds_dates(column, column.sample())), None):
        option = "--year" if hints.year else "--date"
        raise ValueError(f"{dated.name!r} has whole dates, such as {dated.sample()[0]!r}: leave out {option}")
    if hints.date:
        table.rewrite(table.columns[:1], "Date", lambda _: str(hints.date), keep=True)
        table.has_one_date = True
    elif yearless := next(filter(_lacks_year, candidates), None):
        table.rewrite([yearless], yearless.name, _with_year)


def holds_dates(column: Column, sample: list[str], is_told: bool = False) -> bool:
    """Whether a column holds dates. Bare numbers count only if its name, or the user, says so."""
    if not sample:
        return False
    are_numbers = is_bare_number(sample[0]) or sample[0].isdigit()
    if are_numbers and not is_told and not _TIME_WORDS.search(column.name):
        return False
    # Later blocks bring their titles into the column, and those may outnumber a few readings.
    figures = [cell for cell in sample if cell[0].isdigit() or looks_like_stamp(cell)] or sample
    return _mostly(looks_like_stamp, figures) and len(figures) > len(sample) / 5


def why_no_dates(table: Table) -> NoDates:
    """Return the error for a table with no dates. It quotes the first row, and names the way forward."""
    candidates = table.time_columns or table.columns
    first = candidates[0].sample()
    are_twelve_names = len(table.columns) > 1 and 12 <= len(first) < 20 and not first[0][0].isdigit()
    if any(map(_lacks_year, candidates)):
        advice = "Its dates have no year: give the first row's with --year"
    elif any(_mostly(is_time, column.sample()) for column in candidates):
        advice = (
            "If it has only times of day, give the first row's day with --date. If it has dates, say where "
            "and how they are written with --time-column and --time-format"
        )
    elif are_twelve_names or _mostly(_YEAR_AND_MONTH.fullmatch, first):
        advice = "It seems to hold only monthly totals: export readings by the hour or finer"
    else:
        advice = (
            "Say where and how the times are written with --time-column and --time-format (such as "
            "'%d/%m/%Y %H:%M'). For numbered hours of one day set --date, for a header on another line "
            "--header-row, and for times that run along a row --transpose"
        )
    return NoDates(f"no date is understood in {table.quote(0)}. {advice}")


def _mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    """Whether at least half of the cells pass the test."""
    return bool(cells) and sum(bool(test(cell)) for cell in cells) >= len(cells) / 2


def _named(table: Table, name: str) -> Column:
    """Return the one column that has this name, this number, or else a name that contains it."""
    wanted = plain(name)
    found = [column for column in table.columns if plain(column.name) == wanted]
    found = found or [
        column
        for number, column in enumerate(table.columns, 1)
        if wanted in (f"column {number}", str(number))
    ]
    found = found or [column for column in table.columns if wanted in plain(column.name)]
    if len(found) != 1:
        listed = ", ".join(repr(column.name) for column in table.columns[:30])
        raise ValueError(
            f"{name!r} fits {len(found)} of its columns ({listed}): give --time-column one of these names or "
            "its number, or set --header-row if the names are on another line"
        )
    return found[0]


def _with_year(cell: str) -> str:
    """Write the stand-in year into a date that has none."""
    found = _NO_YEAR.fullmatch(cell)
    return f"{found[1]}{found[2]}{found[3]}{found[2]}{LEAP_YEAR}{found[4] or ''}" if found else cell


def _lacks_year(column: Column) -> bool:
    """Whether it holds dates such as 21/06. A decimal such as 1.5 is none."""
    sample = column.sample()
    is_date = _mostly(lambda cell: looks_like_stamp(_with_year(cell)), sample)
    return is_date and not _mostly(re.compile(r"[\d.]*\d").fullmatch, sample)


def _carry_dates_down(column: Column) -> None:
    """Where a date heads a run of times in their own column, put it before each of them."""
    top = [cell for cell in column.packed[0].split(JOINT, 3)[:3] if cell.strip()]
    if len(top) < 2 or ":" in top[0] or not looks_like_stamp(top[0]) or not is_time(top[1]):
        return
    cells = [cell.strip() for chunk in column.chunks() for cell in chunk]
    dates = {cell for cell in set(cells) if ":" not in cell and looks_like_stamp(cell)}
    times = set(filter(is_time, set(cells)))
    date = ""
    stamps = []
    for before, cell, after in zip(["", *cells], cells, [*cells[1:], ""], strict=False):
        if cell in dates:
            date = cell
        is_beside_last_hour = any(other in times and other[:3] == "23:" for other in (before, after))
        if cell.startswith("00:00") and is_beside_last_hour:
            stamps.append(f"{date} 24{cell[2:]}")  # this midnight ends the day
        elif cell in times:
            stamps.append(f"{date} {cell}")
        else:
            stamps.append("" if cell in dates else cell)
    rest = iter(stamps)
    column.packed = [JOINT.join(islice(rest, chunk.count(JOINT) + 1)) for chunk in column.packed]


def _join_parts(table: Table) -> bool:
    """Join columns that are named for the parts of a date or a time. Return whether the year is missing."""
    parts = {
        part: column
        for column in table.time_columns or table.columns
        for part, words in _PARTS.items()
        if re.fullmatch(words, plain(column.name)) and _mostly(str.isdigit, column.sample())
    }
    if {"hour", "minute"} <= parts.keys():
        table.rewrite([parts["hour"], parts["minute"]], "Time", _from_numbers("{}:{:02}"))
    elif "time" in parts and _mostly(_FOUR_DIGITS.fullmatch, parts["time"].sample()):
        table.rewrite([parts["time"]], parts["time"].name, lambda cell: _FOUR_DIGITS.sub(r"\1:\2", cell))
    if not {"month", "day"} <= parts.keys():
        return False
    if "year" in parts:
        table.rewrite([parts["year"], parts["month"], parts["day"]], "Date", _from_numbers("{}-{}-{}"))
        return False
    if any(holds_dates(column, column.sample()) for column in table.time_columns or table.columns):
        return False
    table.rewrite([parts["month"], parts["day"]], "Date", _from_numbers(f"{LEAP_YEAR}-{{}}-{{}}"))
    return True


def _from_numbers(form: str) -> Callable[[str], str]:
    """Return a function that writes a text's whole numbers into `form`, and leaves other text alone."""

    def convert(text: str) -> str:
        cells = text.split()
        is_whole = len(cells) == form.count("{") and all(map(str.isdecimal, cells))
        return form.format(*map(int, cells)) if is_whole else text

    return convert


def _apply_format(table: Table, time_format: str) -> bool:
    """Rewrite the times that are in this format. Return whether they are dates that lack a year."""
    has_day = bool(re.search("%[djcx]", time_format))
    has_year = bool(re.search("%[Yycx]", time_format))
    has_time = bool(re.search("%[HIcX]", time_format))
    if has_day != bool(re.search("%[mbBjcx]", time_format)) or not (has_day or has_time):
        raise ValueError(f"give --time-format a day with its month, or an hour, not {time_format!r}")
    if "%I" in time_format and "%p" not in time_format:
        raise ValueError("give --time-format %H for the hour, or %I with %p for AM and PM")
    spelt_zone = _ZONE.search(time_format)

    @lru_cache(65_536)
    def convert(text: str) -> str:
        if has_year:
            found = _parsed(text, time_format)
        else:
            found = _parsed(f"{LEAP_YEAR} {text}", f"%Y {time_format}")
        if found is None:
            return ""
        time, is_24 = found
        day, _, clock = time.isoformat(" ").partition(" ")
        zone = _ZONE.search(text) if "%Z" in time_format else spelt_zone
        if zone:
            clock += zone[0]  # strptime passes over it
        if is_24:
            clock = "24" + clock[2:]
        if has_day and has_time:
            return f"{day} {clock}"
        return day if has_day else clock

    columns = table.time_columns or _fitting_columns(table, convert, time_format)
    others = [column for column in table.columns if column not in columns]
    written = table.joined(columns, "", str)
    name = " ".join(column.name for column in columns)
    first = next(iter(written.sample()), "")
    is_range = not convert(first) and len(split_range(first)) == 2
    times = table.joined([written], "", lambda text: convert(split_range(text)[0] if is_range else text))

    # A total or a footer is no reading. But a reading must not vanish because its time does not fit.
    unread = np.flatnonzero(~times.is_filled() & written.is_filled())
    beside = zip(written.cells(unread), *(column.cells(unread) for column in others), strict=True)
    for row, (text, *cells) in zip(unread, beside, strict=True):
        if (
            re.search(r"\d", text)
            and not TOTAL_WORDS.search(text)
            and any(is_numeric([cell]) for cell in cells)
        ):
            raise ValueError(
                f"line {table.lines[row]}: {text[:60]!r} does not fit the format {time_format!r}: change "
                "it with --time-format, or the columns with --time-column"
            )
    table.put(Column(f"start of {name}" if is_range else name, times.packed), columns)
    return has_day and not has_year


def _parsed(text: str, time_format: str) -> tuple[datetime.datetime, bool] | None:
    """Return the time and whether its hour was 24, which strptime does not know, or None if it fails."""
    for attempt in (time_format, time_format.replace("%H", "24")):
        try:
            return datetime.datetime.strptime(text, attempt), attempt != time_format
        except re.error:
            raise ValueError(f"give --time-format each code only once, not {time_format!r}") from None
        except ValueError as error:
            if "directive" in str(error) or "stray %" in str(error):
                raise ValueError(f"give --time-format only codes that strptime knows: {error}") from None
    return None


def _fitting_columns(table: Table, convert: Callable[[str], str], time_format: str) -> list[Column]:
    """Return the first column, or run of neighbouring columns, that fits the format."""
    tops = [column.packed[0].split(JOINT)[:50] for column in table.columns]
    for count in range(1, _MOST_PARTS + 1):
        for first in range(len(tops) - count + 1):
            texts = [
                " ".join(" ".join(row).split()) for row in zip(*tops[first : first + count], strict=True)
            ]
            if _mostly(lambda text: convert(text) or convert(split_range(text)[0]), [*filter(None, texts)]):
                return table.columns[first : first + count]
    raise ValueError(
        f"nothing in {table.quote(0)} fits the format {time_format!r}: change it with --time-format, or "
        "name the columns with --time-column"
    )
