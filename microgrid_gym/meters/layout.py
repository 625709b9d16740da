"""Which columns hold the times, the registers, the values and the units."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from microgrid_gym.arrays import Array
from microgrid_gym.meters.cells import Column, Table
from microgrid_gym.meters.numbers import is_numeric, units_in_cells
from microgrid_gym.meters.stamps import is_bare_number, is_time, looks_like_stamp, split_range
from microgrid_gym.meters.units import UNIT_NAMES, Unit, find_unit

_TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|start|end|^ts$|^column 1$", re.I)
END_WORDS = re.compile(
    r"(?<![a-z])(end|ending|to|until|bis|ende|tot|einde?|fin|fine|hasta)(?![a-z])|(?-i:End)", re.I
)
START_WORDS = re.compile(
    r"(?<![a-z])(start|starting|from|begin|beginn|beginning|von|ab|van|d.but)(?![a-z])", re.I
)
_REGISTER_WORDS = re.compile(r"entity|sensor|register|channel|statistic|obis", re.I)
_IDENTITY_WORDS = re.compile(r"(?<![a-z])(id|ean|mpan|prm|pdl|nmi|serial|account)(?![a-z])", re.I)
_FLOWS = (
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
    side: int | None = None

    def chunks(self) -> Iterator[list[str]]:
        if self.times is not None:
            clocks: dict[str, str] = {}
            for dates, times in zip(self.dates.chunks(), self.times.chunks(), strict=True):
                days = {date: re.sub(r"[ T]0?0:00(:00)?$", "", date.strip()) for date in set(dates)}
                clocks |= {time: split_range(time)[self.side or 0] for time in times if time not in clocks}
                yield [
                    f"{days[date]} {clocks[time]}" if time else date
                    for date, time in zip(dates, times, strict=True)
                ]
        elif self.side is None:
            yield from self.dates.chunks()
        else:
            for cells in self.dates.chunks():
                parts = map(split_range, cells)
                # An end may give its time alone.
                yield [
                    f"{re.split('[ T]', each[0])[0]} {each[-1]}"
                    if self.side and is_time(each[-1])
                    else each[self.side]
                    for each in parts
                ]


class Series(NamedTuple):
    name: str
    column: Column
    register: int | None


class Layout:
    def __init__(self, table: Table) -> None:
        self.table, self.times = table, list[TimeColumn]()
        self._samples = {id(column): column.sample() for column in table.columns}
        self._numeric: list[Column] = []
        self._text: list[Column] = []
        dates: list[Column] = []
        clocks: list[Column] = []
        for column in table.columns:
            if not (sample := self._samples[id(column)]):
                continue
            numbers = is_bare_number(sample[0]) or sample[0].isdigit()
            if np.mean([looks_like_stamp(cell) for cell in sample]) >= 0.5 and (
                not numbers or _TIME_WORDS.search(column.name)
            ):
                dates.append(column)
            elif np.mean([is_time(cell) for cell in sample]) >= 0.5:
                clocks.append(column)
            elif is_numeric(sample) and not _IDENTITY_WORDS.search(column.name):
                self._numeric.append(column)
            else:
                self._text.append(column)
        if not dates or not self._numeric:
            raise ValueError(f"it has no column of {'numbers' if dates else 'dates'}")
        self._pair_up(dates, clocks)

    def _pair_up(self, dates: list[Column], clocks: list[Column]) -> None:
        def has_clock(column: Column) -> bool:
            return any(
                re.search(r"(?<![\d:])(?!0?0:00)\d\d?:\d\d", cell) or is_bare_number(cell)
                for cell in self._samples[id(column)]
            )

        bare = [column for column in dates if not has_clock(column)]
        if clocks and bare:
            self.times = [
                TimeColumn(each.name, bare[min(i, len(bare) - 1)], each) for i, each in enumerate(clocks[:2])
            ]
        else:
            self.times = [
                TimeColumn(each.name, each) for each in [each for each in dates if each not in bare] or dates
            ][:2]
        first = self.times[0]
        if len(split_range(self._samples[id(first.times or first.dates)][0])) == 2:
            self.times = [
                TimeColumn(name, first.dates, first.times, side) for name, side in (("start", 0), ("end", -1))
            ]
        elif len(self.times) == 2 and END_WORDS.search(first.name) and START_WORDS.search(self.times[1].name):
            self.times.reverse()
        elif len(self.times) == 2 and not END_WORDS.search(self.times[1].name):
            del self.times[1]  # the same time in another zone, or when the row was made

    def registers(self, clock_s: Array) -> tuple[Array, list[str]]:
        """Each row's register, and their names: from the text column that tells equal times apart."""
        best, repeats = (
            (np.zeros(len(clock_s), np.int32), [""]),
            pd.Series(clock_s[:100_000]).dropna().duplicated().sum(),
        )
        dated = ~np.isnan(clock_s)
        for column in sorted(self._text, key=lambda each: not _REGISTER_WORDS.search(each.name)):
            if not 1 < len(self._samples[id(column)]) <= _MAX_REGISTERS:
                continue
            codes, names = column.codes()
            if len(np.unique(codes[dated])) > 1:
                left = (
                    pd.DataFrame({"at": clock_s[:100_000], "code": codes[:100_000]})
                    .dropna()
                    .duplicated()
                    .sum()
                )
                if (repeats > 0.2 * dated[:100_000].sum() and left < repeats / 2) or (
                    _REGISTER_WORDS.search(column.name) and len(best[1]) == 1
                ):
                    best, repeats = (codes, names), left
        return best

    def choose(self, wanted: list[str], codes: Array, names: list[str]) -> list[Series]:
        """The series that `wanted` names, or the only one. `codes` are the dated rows' registers."""
        columns = self._numeric
        with_unit = [each for each in columns if find_unit(each.name)]
        if not wanted or len(names) > 1:
            named = [each for each in columns if any(_plain(name) == _plain(each.name) for name in wanted)]
            columns = with_unit if len(with_unit) == 1 and not named else columns
        options = [Series(each.name, each, None) for each in columns]
        if len(names) > 1:
            label = "{}" if len(columns) == 1 else "{} / {}"
            options = [
                Series(label.format(names[code], each.name), each, code)
                for code in np.unique(codes)
                for each in columns
            ]
        listed = ", ".join(repr(each.name) for each in options[:30])
        if not wanted and len(options) > 1:
            raise ValueError(f"it holds several series ({listed}): choose with --column")

        chosen: dict[int, Series] = {}
        for name in wanted:
            found = self._matches(name, options)
            if not found:
                raise ValueError(
                    f"it has no column or register {name!r}: choose among {listed} with --column"
                )
            if not _are_tariffs(list(found.values())):
                raise ValueError(
                    f"{name!r} fits {', '.join(repr(each.name) for each in found.values())}: give --column "
                    "a whole name, once for each series to add"
                )
            chosen |= found
        return list(chosen.values()) or options

    def _matches(self, name: str, options: list[Series]) -> dict[int, Series]:
        wanted = _plain(name)
        tests = (
            lambda each: _plain(each.name) == wanted,
            lambda each: re.search(rf"(?<![a-z0-9]){re.escape(wanted)}(?![a-z0-9])", _plain(each.name)),
            lambda each: wanted in _plain(each.name) or wanted == _plain(each.column.name),
            # A file with one register names it in every row.
            lambda each: (
                len(options) == 1
                and any(
                    wanted in _plain(cell) for column in self._text for cell in self._samples[id(column)][:1]
                )
            ),
        )
        return next(
            filter(None, ({i: each for i, each in enumerate(options) if test(each)} for test in tests)), {}
        )

    def unit_of(self, series: Series, rows: Array) -> Unit | None:
        """The unit that the file states: in the cells, the name, a column of units, or the title rows."""
        found = units_in_cells(self._samples[id(series.column)]) or {find_unit(series.column.name)} - {None}
        for column in self._text:
            if not found and any(find_unit(cell, whole=True) for cell in self._samples[id(column)]):
                codes, names = column.codes()
                found = {find_unit(names[code], whole=True) for code in np.unique(codes[rows])} - {None}
        found = found or {find_unit(series.name)} - {None}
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


def _are_tariffs(series: list[Series]) -> bool:
    """Whether these are parts of one flow, which it makes sense to add up."""
    names = [_plain(each.name) for each in series]
    flows = {tuple(bool(re.search(flow, name)) for flow in _FLOWS) for name in names}
    if len(flows) > 1 or len(set(names)) < len(names) or len({"total" in name for name in names}) > 1:
        return False
    numbered = len({re.sub(r"\d", "", name) for name in names}) == 1
    return numbered or any(*flows) or len({id(each.column) for each in series}) == 1


def _plain(text: str) -> str:
    text = "".join(
        each for each in unicodedata.normalize("NFKD", text) if unicodedata.category(each) not in ("Mn", "Cf")
    )
    return " ".join(text.casefold().replace("_", " ").split())
