"""Which columns hold the times, the registers, the values and the units."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from microgrid_gym.homes.meters.dating import HOUR_WORDS, holds_dates, why_no_dates
from microgrid_gym.homes.meters.numbers import is_numeric, units_in_cells
from microgrid_gym.homes.meters.stamps import (
    date_first,
    date_part,
    is_bare_number,
    is_time,
    split_range,
    with_minutes,
)
from microgrid_gym.homes.meters.table import Column, Table
from microgrid_gym.homes.meters.table import plain as plain
from microgrid_gym.homes.meters.units import UNIT_NAMES, Unit, find_unit
from microgrid_gym.support.arrays import Array

END_WORDS = re.compile(
    r"(?<![a-z])(end|ending|to|until|bis|ende|tot|til|till|einde?|slut|fin|fine|hasta)(?![a-z])|(?-i:End)",
    re.I,
)
START_WORDS = re.compile(
    r"(?<![a-z])(start|starting|from|begin|beginn|beginning|von|ab|van|fra|från|d.but)(?![a-z])", re.I
)
_REGISTER_WORDS = re.compile(r"entity|sensor|register|channel|statistic|obis", re.I)
_IDENTITY_WORDS = re.compile(r"(?<![a-z])(id|ean|mpan|mprn|prm|pdl|nmi|serial|account)(?![a-z])", re.I)
_METER_WORDS = re.compile(
    r"meter ?_?(n|id|point)|z.hl(er|punkt)|serial|cups|mpan|mprn|\b(ean|prm|pdl|nmi)\b", re.I
)
_METER_NUMBER = re.compile(r"\b(?=\w*\d)\w{8,}")
_CODE = re.compile(r"[\w' -]*\d{4}[\w -]*")
_NUMBERED = re.compile(r"([12]\d\d|0?\d{1,2})(?:[.,]0+|\s?[-–]\s?\d{1,2})?")  # 7, or 07 - 08
PERIODS_A_DAY = (24, 48, 96, 144, 288)
_FEWEST_PERIODS = 8
_MOST_METERS = 10
FLOWS = (
    "import|afname|bezug|consum|verbr|soutir|load|usage|prelev",
    "export|inject|einspeis|feed|terug|return",
    "produc|generat|erzeug|solar|pv|yield|opwek",
)
_MAX_REGISTERS = 200


@dataclass
class TimeColumn:
    """A column of stamps, or a date column with its time column, or one side of a column of intervals."""

    name: str
    dates: Column
    times: Column | None = None
    side: int | None = None  # in a column of intervals, 0 for their starts and -1 for their ends

    def chunks(self) -> Iterator[list[str]]:
        """Yield the cells chunk by chunk, each as one stamp with its date first."""
        if self.times is not None:
            clocks: dict[str, str] = {}
            day = ""
            for dates, times in zip(self.dates.chunks(), self.times.chunks(), strict=True):
                days = {date: date_part(date) for date in set(dates)}
                clocks |= {
                    time: with_minutes(split_range(time)[self.side or 0])
                    for time in set(times) - clocks.keys()
                }
                stamps = []
                for date, time in zip(dates, times, strict=True):
                    day = days[date] or day  # some files give a date only where it changes
                    stamps.append(f"{day} {clocks[time]}" if clocks[time] else date)
                yield stamps
        elif self.side is None:
            for cells in self.dates.chunks():
                is_turned = any(date_first(cell) != cell for cell in (cells[0], cells[-1]))
                yield list(map(date_first, cells)) if is_turned else cells
        else:
            for cells in self.dates.chunks():
                yield [self._side_of(split_range(cell)) for cell in cells]

    def _side_of(self, ends: list[str]) -> str:
        """Return this side of an interval. An end that gives only its time gets the start's date."""
        assert self.side is not None
        if self.side and is_time(ends[-1]):
            return f"{re.split('[ T]', ends[0])[0]} {ends[-1]}"
        return ends[self.side]


class Series(NamedTuple):
    """One series that the user can choose: a column, within one register or block if there are several."""

    name: str
    column: Column
    register: int | None
    has_own_header: bool = False  # it is in a block, and its column's name is another block's


class SeveralSeries(ValueError):
    def __init__(self, message: str, options: list[Series]) -> None:
        super().__init__(message)
        self.names = [series.name for series in options]


class Layout:
    """Sorts a table's columns into times, numbers and text, or raises a ValueError if it cannot."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.times = list[TimeColumn]()
        self._samples = {id(column): column.sample() for column in table.columns}
        for column in table.columns:  # two columns of one name could not be chosen between
            twins = [other for other in table.columns if other.name == column.name]
            for i, twin in enumerate(twins[1:], 2):
                twin.name += f" #{i}"
        self.periods: Column | None = None  # the number of the hour or the period, beside a bare date
        self.other_time = ""  # an unused column: the same time in another zone, or when the row was made
        self._has_meters = False  # its registers are different meters
        self.numeric: list[Column] = []
        self._text: list[Column] = []
        dates: list[Column] = []
        clocks: list[Column] = []
        for column in table.columns:
            if not (sample := self._samples[id(column)]):
                continue
            is_told = column in table.time_columns
            if (is_told or not table.time_columns) and holds_dates(column, sample, is_told):
                dates.append(column)
            elif np.mean([is_time(cell) for cell in sample]) >= 0.5:
                clocks.append(column)
            elif is_numeric(sample) and not _is_identity(column.name, sample):
                self.numeric.append(column)
            else:
                self._text.append(column)
        if told := [column for column in table.time_columns if column not in dates]:
            clocks = [column for column in clocks if column in told]
        if dates and not clocks and not self._has_clock(dates[0]):
            cycles = (column for column in told or table.columns if self._numbers_periods(column, dates[0]))
            self.periods = next(cycles, None)
            self.numeric = [column for column in self.numeric if column is not self.periods]
            self._text = [column for column in self._text if column is not self.periods]
        if table.lacks_results and not (dates and self.numeric):
            raise ValueError(
                "its cells hold formulas whose results were never saved: open it in a spreadsheet, and "
                "save it"
            )
        if not dates:
            raise why_no_dates(table)
        if unread := [column for column in told if column not in clocks and column is not self.periods]:
            raise ValueError(
                f"{unread[0].name!r} is not understood as a time in {table.quote(0)}: set --time-format"
            )
        if not self.numeric:
            raise ValueError(
                f"it has no column of numbers beside the times in {table.quote(0)}. If that is no reading, "
                "set --header-row or --time-column"
            )
        self._pair_up(dates, clocks)

    def sample(self, column: Column) -> list[str]:
        return self._samples[id(column)]

    def _numbers_periods(self, column: Column, dates: Column) -> bool:
        """Whether it counts through each day, as hours or half hours do."""
        sample = self.sample(column)
        numbers = {int(found[1]) for cell in sample if (found := _NUMBERED.fullmatch(cell))}
        if len(numbers) < max(_FEWEST_PERIODS, 0.9 * len(sample)):
            return False
        if find_unit(column.name):
            return False
        is_whole_day = any(abs(len(numbers) - count) <= count / 24 for count in PERIODS_A_DAY)
        is_named = column in self.table.time_columns or re.search(rf"\b({HOUR_WORDS})\b", plain(column.name))
        if not is_named and not (is_whole_day and max(numbers) <= len(numbers) + 1):
            return False
        days = dates.codes()[0]
        # A row's own number goes on through the days, where a period's starts again.
        return bool(pd.Series(column.codes()[0]).groupby(days).nunique().max() >= 0.9 * len(numbers))

    def period_numbers(self) -> Array:
        """Return each row's number in `periods`, or NaN."""
        assert self.periods
        codes, cells = self.periods.codes()
        numbers = [found[1] if (found := _NUMBERED.fullmatch(cell)) else "nan" for cell in cells]
        return np.array(numbers, float)[codes]

    def _has_clock(self, column: Column) -> bool:
        """Whether its dates come with times. A whole day number has none."""
        return any(
            re.search(r"(?<![\d:])(?!0?0:00)\d\d?:\d\d|\d{4}.* (?!00)\d\d?[.h]\d\d$", cell)
            or (is_bare_number(cell) and len(cell) > 5)
            for cell in self.sample(column)
            if is_bare_number(cell) or date_part(cell) == cell  # a midnight is no time
        )

    def _pair_up(self, dates: list[Column], clocks: list[Column]) -> None:
        """Set `times` from the columns of dates and of times of day: the start, and any end."""
        bare = [column for column in dates if not self._has_clock(column)]
        if clocks and bare:
            self.times = [
                TimeColumn(clock.name, dates=bare[min(i, len(bare) - 1)], times=clock)
                for i, clock in enumerate(clocks[:2])
            ]
        else:
            stamps = [column for column in dates if column not in bare] or dates
            self.times = [TimeColumn(column.name, dates=column) for column in stamps[:2]]
        first = self.times[0]
        if len(split_range(self._samples[id(first.times or first.dates)][0])) == 2:
            self.times = [
                TimeColumn("start", first.dates, first.times, side=0),
                TimeColumn("end", first.dates, first.times, side=-1),
            ]
        elif len(self.times) == 2 and END_WORDS.search(first.name) and START_WORDS.search(self.times[1].name):
            self.times.reverse()
        elif len(self.times) == 2 and not _is_end(self.times[1].name):
            self.other_time = self.times.pop().name

    def registers(self, clock_s: Array) -> tuple[Array, list[str]]:
        """Return each row's register, and the registers' names.

        Registers come from the text columns that tell rows with equal times apart.
        """
        dated = ~np.isnan(clock_s)
        looked_at = slice(100_000)

        def repeats(codes: Array) -> int:
            return (
                pd.DataFrame({"at": clock_s[looked_at], "code": codes[looked_at]}).dropna().duplicated().sum()
            )

        best = np.zeros(len(clock_s), np.int32)
        best_names = [""]
        repeats_left = repeats(best)
        # A meter's number may pass for a value, but it has few different ones and no unit.
        numbered = [
            column for column in self.numeric if len(self.numeric) > 1 and self._may_name_meters(column)
        ]
        for column in sorted(
            self._text + numbered, key=lambda column: not _REGISTER_WORDS.search(column.name)
        ):
            if not 1 < len(self.sample(column)) <= _MAX_REGISTERS:
                continue
            codes, names = column.codes()
            if len(np.unique(codes[dated])) == 1:
                continue
            is_named = len(best_names) == 1 and _REGISTER_WORDS.search(column.name)
            are_meters = self._may_name_meters(column) and _run_together(clock_s, best, codes)
            if column in numbered and not are_meters:
                continue
            if len(best_names) > 1 and (are_meters or repeats(codes) >= repeats_left / 2):
                # It may tell them apart along with the last.
                pairs, codes = np.unique(best * len(names) + codes, return_inverse=True)
                names = [f"{best_names[pair // len(names)]} / {names[pair % len(names)]}" for pair in pairs]
            if (
                is_named
                or are_meters
                or (repeats_left > 0.2 * dated[looked_at].sum() and repeats(codes) < 0.8 * repeats_left)
            ):
                best = codes
                best_names = names
                repeats_left = repeats(codes)
                self._has_meters |= are_meters or bool(_METER_WORDS.search(column.name))
                self.numeric = [other for other in self.numeric if other is not column]
        return best, best_names

    def _may_name_meters(self, column: Column) -> bool:
        sample = [cell for cell in self.sample(column) if cell != column.name]
        if len(sample) > _MOST_METERS or find_unit(column.name):
            return False
        is_named = _METER_WORDS.search(column.name) or plain(column.name) == "meter"
        return bool(is_named) or all(map(_CODE.fullmatch, sample))

    def series(self, wanted: list[str], codes: Array, names: list[str]) -> list[Series]:
        """Return the series that there are to choose from. `codes` are the dated rows' registers."""
        columns = self.numeric
        with_unit = [column for column in columns if find_unit(column.name)]
        if not wanted or len(names) > 1:
            named = [
                column for column in columns if any(plain(name) == plain(column.name) for name in wanted)
            ]
            if len(with_unit) == 1 and not named:
                columns = with_unit
        if len(names) == 1:
            return [Series(column.name, column, register=None) for column in columns]
        label = "{}" if len(columns) == 1 else "{} / {}"
        return [
            Series(label.format(names[code], column.name), column, code)
            for code in np.unique(codes)
            for column in columns
        ]

    def choose(self, wanted: list[str], options: list[Series]) -> list[Series]:
        """Return the series that `wanted` names, or the only one."""
        listed = ", ".join(repr(series.name) for series in options[:30])
        if not wanted and len(options) > 1:
            what = "blocks of readings" if options[0].has_own_header else "series"
            raise SeveralSeries(f"it holds several {what} ({listed}): choose with --column", options)

        chosen: dict[int, Series] = {}
        for name in wanted:
            found = self.matches(name, options)
            if not found:
                raise ValueError(
                    f"it has no column or register {name!r}: choose among {listed} with --column"
                )
            meters = {tuple(_METER_NUMBER.findall(plain(series.name))) for series in found.values()}
            is_two_meters = len({series.register for series in found.values()}) > 1 and (
                self._has_meters
                or options[0].has_own_header
                or len(meters) > 1
                or (plain(name),) in meters  # a meter's number does not say which of its flows is meant
            )
            if is_two_meters or not _are_tariffs(list(found.values())):
                fitting = ", ".join(repr(series.name) for series in found.values())
                raise ValueError(
                    f"{name!r} fits {fitting}: give --column a whole name, once for each series to add"
                )
            chosen |= found
        return list(chosen.values()) or options

    def matches(self, name: str, options: list[Series]) -> dict[int, Series]:
        """Return the options that a name fits, by their index. The strictest test that fits any decides."""
        wanted = plain(name)
        first_cells = [plain(cell) for column in self._text for cell in self.sample(column)[:1]]
        tests = (
            lambda series: plain(series.name) == wanted,
            lambda series: re.search(rf"(?<![a-z0-9]){re.escape(wanted)}(?![a-z0-9])", plain(series.name)),
            lambda series: wanted in plain(series.name) or wanted == plain(series.column.name),
            # A file with one register names it in every row.
            lambda _: len(options) == 1 and any(wanted in cell for cell in first_cells),
        )
        for test in tests:
            found = {i: series for i, series in enumerate(options) if test(series)}
            if found:
                return found
        return {}

    def unit_of(self, series: Series, rows: Array) -> Unit | None:
        """Return the unit that the file states: in the cells, the name, a column of units, or the titles."""
        if in_cells := units_in_cells(self.sample(series.column)):
            return max(in_cells, key=lambda unit: unit.factor)  # the others are converted to it
        found = {find_unit(series.name if series.has_own_header else series.column.name)} - {None}
        for column in self._text:
            if not found and any(find_unit(cell, whole=True) for cell in self._samples[id(column)]):
                codes, names = column.codes()
                found = {find_unit(names[code], whole=True) for code in np.unique(codes[rows])} - {None}
        if len(found) > 1:
            raise ValueError(f"the rows of {series.name!r} are in several units: export one unit at a time")
        found = found or {find_unit(series.name)} - {None}
        # A file with one register names it in every row.
        texts = [set(map(plain, self.sample(column))) for column in self._text]
        brackets = re.findall(r"\(.*?\)", " ".join(cells.pop() for cells in texts if len(cells) == 1))
        found = found or {find_unit(text, whole=True) for text in brackets} - {None}
        found = found or {find_unit(cell, whole=True) for cell in self.table.title_cells} - {None}
        # In running text, "5 kW" is the size of an installation and not the unit.
        found = found or {
            find_unit(re.sub(r"\d[\d.,]* ?\w+", "", cell)) for cell in self.table.title_cells
        } - {None}
        if len(found) > 1:
            raise ValueError(
                f"it names several units for {series.name!r}: set --unit to the right one of {UNIT_NAMES}"
            )
        return next(iter(found), None)


def _run_together(clock_s: Array, registers: Array, meters: Array) -> bool:
    """Whether two meters give readings over the same time. One that replaces another does not."""
    spans = pd.Series(clock_s).groupby([registers, meters]).agg(["min", "max"]).dropna().sort_values("min")
    return bool((spans["min"] < spans["max"].groupby(level=0).shift()).any())


def _is_identity(name: str, sample: list[str]) -> bool:
    """Whether a column of numbers only names a meter or a customer."""
    are_codes = len(sample) <= 3 and all(re.fullmatch(r"'?(\d{8,}|0\d{3,})", cell) for cell in sample)
    return bool(_IDENTITY_WORDS.search(name)) or (are_codes and not find_unit(name))


def _is_end(name: str) -> bool:
    return bool(END_WORDS.search(name) or name.lower().startswith(("end", "eind")))


def _are_tariffs(series: list[Series]) -> bool:
    """Whether these are parts of one flow, which it makes sense to add up."""
    names = [plain(part.name) for part in series]
    flows = {tuple(bool(re.search(flow, name)) for flow in FLOWS) for name in names}
    if len({find_unit(part.name) for part in series}) > 1:
        return False
    # The columns beside one register may be anything, so its name is no reason to add them up.
    columns = {id(part.column): part._replace(name=part.column.name, register=None) for part in series}
    if len(columns) > 1 and series[0].register is not None and not _are_tariffs(list(columns.values())):
        return False
    if len(flows) > 1 or len(set(names)) < len(names) or len({"total" in name for name in names}) > 1:
        return False
    numbered = len({re.sub(r"\d", "", name) for name in names}) == 1
    return numbered or any(*flows) or len({id(part.column) for part in series}) == 1
