"""Reading a meter file from top to bottom: its shape, times, series, numbers and intervals."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from microgrid_gym.homes.meters import intervals
from microgrid_gym.homes.meters.blocks import series_in_blocks
from microgrid_gym.homes.meters.cells import NOT_UNICODE, read_table
from microgrid_gym.homes.meters.clock import DAY_S, HOUR_S, Clock, Zones, time_line
from microgrid_gym.homes.meters.counters import SET_BACK, increments, is_counter
from microgrid_gym.homes.meters.dating import NoDates, with_dates
from microgrid_gym.homes.meters.hints import Hints, checked_hints
from microgrid_gym.homes.meters.layout import Layout, Series, SeveralSeries
from microgrid_gym.homes.meters.ledger import Ledger
from microgrid_gym.homes.meters.numbers import decimal_mark, is_numeric, parse_numbers, without_unit
from microgrid_gym.homes.meters.readings import Intervals, Readings
from microgrid_gym.homes.meters.shape import series_table, side_by_side
from microgrid_gym.homes.meters.stamps import DATE_ORDERS, NO_OFFSET, Stamps
from microgrid_gym.homes.meters.table import TOTAL_WORDS, Table
from microgrid_gym.homes.meters.times import row_times, with_header_zone
from microgrid_gym.homes.meters.units import UNIT_NAMES, Unit, find_unit
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike
from microgrid_gym.support.series_text import SeriesText

_TIME_OF_DAY = re.compile(r"\d:\d\d")
_MAX_YEARS = 50
CHOICES = {
    "date_order": DATE_ORDERS,
    "stamps": ("start", "end"),
    "values": ("interval", "cumulative"),
    "decimal": ("point", "comma"),
    "duplicates": ("first", "last", "sum"),
    "blanks": ("gap", "zero"),
}


def read_meter(
    path: "PathLike | pd.Series | SeriesText",
    *,
    column: str | Sequence[str] | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    file_timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    time_column: str | Sequence[str] | None = None,
    time_format: str | None = None,
    year: int | None = None,
    date: str | datetime.date | None = None,
    header_row: int | None = None,
    transpose: bool | None = None,
    **choices: str | None,
) -> Readings:
    """Read energy, power, water or prices from a CSV or Excel file, or a pandas Series.

    What the file leaves open raises a `ValueError` that names the option that settles it.

    Args:
        path: The file, or a Series with a DatetimeIndex, whose name may state its unit. NaN is a gap.
        column: A column or register, or part of its name. Several are added up.
        unit: Such as "kWh", "W" or "EUR/MWh", if the file does not say.
        timezone: The house's zone, such as "Europe/Paris".
        file_timezone: The zone of the file's times, if they state none and it is not the house's.
        encoding: Such as "cp1250", if names come out garbled.
        sheet: The Excel sheet.
        time_column: The column of times, by name or number. Several, such as a date and a time, are joined.
        time_format: How the times are written, such as "%d/%m/%Y %H:%M".
        year: The first row's year, if the dates have none.
        date: The first row's day, if there are only times of day.
        header_row: The line that names the columns, from 1.
        transpose: The times run along a row, and not down a column.
        **choices: `date_order`, `stamps`, `values`, `decimal`, `duplicates` and `blanks`, as in
            docs/meters.md.

    Returns:
        The readings, in kWh, litres or €/kWh, with notes on what was assumed and what was not used.
    """
    for name, choice in choices.items():
        check_choice("an option of read_meter", name, CHOICES)
        if choice is not None:
            check_choice(name, choice, CHOICES[name])
    zones = Zones.checked(timezone, file_timezone)
    if unit is not None and not find_unit(unit, whole=True):
        raise ValueError(f"the unit {unit!r} is unknown: give one of {UNIT_NAMES}")
    wanted = [column] if isinstance(column, str) else list(column or [])
    hints = checked_hints(
        time_column=time_column,
        time_format=time_format,
        year=year,
        date=date,
        header_row=header_row,
        transpose=transpose,
    )
    if isinstance(path, pd.Series):
        path = SeriesText.of(path)
    ledger = Ledger()
    try:
        if isinstance(path, SeriesText):
            if hints != Hints() or encoding or sheet:
                raise ValueError("its index gives the times: leave out the options for a file's layout")
            table = series_table(path)
        else:
            table = read_table(Path(path), encoding, sheet, hints, ledger.notes)
            with_dates(table, hints, ledger.notes)
        layout = _one_table(side_by_side(table), wanted, ledger)
        return _Reader(layout, ledger, choices, zones).read(str(path), wanted, unit)
    except ValueError as error:
        message = f"{path}: {error}"
        if NOT_UNICODE in ledger.notes and not str(error).isascii():
            message += f". {NOT_UNICODE}"
        raise ValueError(message) from (error if isinstance(error, SeveralSeries | NoDates) else None)


def _one_table(tables: list[Table], wanted: list[str], ledger: Ledger) -> Layout:
    """Choose among tables side by side: the one with the wanted column, or the longest of alike ones."""
    layouts = [Layout(table) for table in tables]
    if len(layouts) == 1:
        return layouts[0]
    names = {tuple(column.name for column in layout.numeric) for layout in layouts}
    rows = [table.columns[0].is_filled() for table in tables]
    counts = [is_filled.sum() for is_filled in rows]
    if len(names) == 1 and max(counts) > 2 * sorted(counts)[-2]:
        longest = int(np.argmax(counts))
        others = np.any([is_filled for i, is_filled in enumerate(rows) if i != longest], axis=0)
        ledger.leave_out(tables[0].lines[others], "it is in a shorter table beside the readings")
        return layouts[longest]
    if len(names) < len(layouts):
        for i, layout in enumerate(layouts, 1):
            for column in layout.numeric:
                column.name = f"table {i}: {column.name}"
    options = [Series(column.name, column, register=None) for layout in layouts for column in layout.numeric]
    columns = {id(series.column) for series in layouts[0].choose(wanted, options)}
    holders = [layout for layout in layouts if columns & set(map(id, layout.numeric))]
    if len(holders) > 1:
        raise ValueError("these columns are in different tables, side by side: choose one with --column")
    return holders[0]


class _Rhythm(NamedTuple):
    """How long the readings are, in a file that gives each only one time."""

    times_s: Array  # distinct and sorted
    covered_s: Array  # of each distance between them
    side: str

    def spans_s(self, at_s: Array) -> tuple[Array, Array]:
        """Return the start and the length of the readings at these times."""
        padded_s = np.r_[self.covered_s[0], self.covered_s, self.covered_s[-1]]
        length_s = padded_s[self.times_s.searchsorted(at_s) + (self.side == "start")]
        return at_s - length_s * (self.side == "end"), length_s


class _Reader:
    """Turns the columns of a layout into `Readings`.

    Its arrays have a value for each row of the table, and an argument `rows` says which of those are meant.
    """

    def __init__(self, layout: Layout, ledger: Ledger, choices: dict[str, str | None], zones: Zones) -> None:
        self.layout = layout
        self.ledger = ledger
        self.choices = choices
        self.zones = with_header_zone(zones, layout, ledger.notes)
        self.lines = layout.table.lines
        self.stamps, self.stated_s = row_times(layout, choices.get("date_order"), self.zones, ledger.notes)
        self.is_cumulative = False
        self.side_notes = list[str]()

    def read(self, file: str, wanted: list[str], asked_unit: str | None) -> Readings:
        is_dated = ~np.isnan(self.stamps.clock_s)
        registers, chosen = self._choose(wanted, is_dated)
        owned = [is_dated & (registers == (option.register or 0)) for option in chosen]
        parsed = [self._numbers(option, rows, asked_unit) for option, rows in zip(chosen, owned, strict=True)]
        units, values = zip(*parsed, strict=True)
        if len(set(units)) > 1 or (units[0].quantity == "price" and len(chosen) > 1):
            names = " and ".join(repr(option.name) for option in chosen)
            raise ValueError(f"{names} cannot be added up: choose one with --column")
        self._account_for_undated(chosen, np.flatnonzero(~is_dated))

        # A blank row may stand in an hour that the clocks skipped, so it is no evidence about them.
        has_value = np.any([~np.isnan(column) for column in values], axis=0)
        rows = self._oldest_first(np.flatnonzero(has_value))
        stamps = Stamps(*(field[rows] for field in self.stamps))
        instants_s, clock = time_line(stamps, registers[rows], self.zones, self.ledger.notes)
        is_skipped = np.isnan(instants_s)
        if is_skipped.any():
            self.ledger.leave_out(self.lines[rows[is_skipped]], "the clocks skipped its time")
            rows = rows[~is_skipped]
            instants_s = instants_s[~is_skipped]
        if self.stated_s is None:
            step_s, rhythm = self._rhythm(instants_s, clock, np.any(owned, axis=0), has_value)
        else:
            step_s = float(np.median(self.stated_s[rows]))
            rhythm = None
        del stamps, self.stamps  # a large file's take much memory

        series = []
        for option, own_values in zip(chosen, values, strict=True):
            own = np.flatnonzero(~np.isnan(own_values[rows]))
            if len(own):
                own = own[instants_s[own].argsort(kind="stable")]
                series.append(
                    self._intervals(option.name, units[0], rows[own], instants_s[own], own_values, rhythm)
                )
        ledger = self.ledger
        if self.layout.table.lacks_results:
            ledger.notes.append("Some formulas have no saved result, and count as blank.")
        if not self.is_cumulative:  # a counter's times are instants, and mark no side of an interval
            ledger.notes += self.side_notes
        return Readings(
            file=file,
            series=series,
            unit=units[0],
            clock=clock,
            interval_s=step_s,
            cumulative=self.is_cumulative,
            counts=dict(ledger.counts),
            notes=ledger.all_notes(),
            unused=ledger.unused,
        )

    def _choose(self, wanted: list[str], is_dated: Array) -> tuple[Array, list[Series]]:
        """Return each row's register or block, and the wanted series."""
        layout = self.layout
        clock_s = self.stamps.clock_s
        if blocks := series_in_blocks(layout.numeric, clock_s):
            registers, options = blocks
        else:
            registers, names = layout.registers(clock_s)
            options = layout.series(wanted, registers[is_dated], names)
        return registers, layout.choose(wanted, options)

    def _numbers(self, series: Series, rows: Array, asked_unit: str | None) -> tuple[Unit, Array]:
        """Return a series' unit, and its number in each row, which is NaN outside `rows`."""
        unit = find_unit(asked_unit, whole=True) if asked_unit else self.layout.unit_of(series, rows)
        if unit is None:
            raise ValueError(
                f"it does not state the unit of {series.name!r}: set --unit to one of {UNIT_NAMES}"
            )
        named = find_unit(series.name if series.has_own_header else series.column.name)
        if named and named != unit:
            self.ledger.notes.append(
                f"The header says {named.name}, but the values were read as {unit.name}."
            )
        column = without_unit(series.column, self.layout.sample(series.column))
        mark = {"point": ".", "comma": ","}.get(self.choices.get("decimal") or "")
        mark = mark or decimal_mark(column, rows, unit, self.layout.table.separator)
        values = parse_numbers(column, rows, mark, self.lines, unit)
        blank = rows & np.isnan(values)
        self.ledger.counts["blanks"] += int(blank.sum())
        if self.choices.get("blanks") == "zero":
            values[blank] = 0
        return unit, values

    def _account_for_undated(self, chosen: list[Series], rows: Array) -> None:
        """Report the numbers in rows with no time, such as totals, and refuse those that are readings.

        A reading whose time is not understood must not vanish from the sum.
        """
        if not len(rows):
            return
        has_number = np.any(
            [[is_numeric([cell]) for cell in series.column.cells(rows)] for series in chosen], axis=0
        )
        rows = rows[has_number]
        for row, cell in zip(rows, self.layout.times[0].dates.cells(rows), strict=True):
            if _TIME_OF_DAY.search(cell) and not TOTAL_WORDS.search(cell):
                raise ValueError(
                    f"line {self.lines[row]} has a reading, but its time {cell[:60]!r} is not understood: "
                    "set --time-format"
                )
        if len(rows) > max(len(self.lines) / 5, 3):
            raise ValueError(
                f"{len(rows):,} readings have no time, the first in {self.layout.table.quote(rows[0])}: "
                "set --time-column and --time-format"
            )
        self.ledger.leave_out(self.lines[rows], "it has no time")

    def _oldest_first(self, rows: Array) -> Array:
        """Check the times of these rows, and reverse the rows if the file runs from new to old."""
        clock_s = self.stamps.clock_s[rows]
        if len(rows) < (2 if self.stated_s is None else 1):
            raise ValueError("it has too few readings: two are needed to tell their interval")
        if np.ptp(clock_s) > _MAX_YEARS * 366 * DAY_S:
            raise ValueError(f"its dates span more than the limit of {_MAX_YEARS} years")
        if self.stated_s is not None and not (self.stated_s[rows] > 0).all():
            row = rows[~(self.stated_s[rows] > 0)][0]
            raise ValueError(f"line {self.lines[row]}: the interval does not end after it starts")
        return rows[::-1] if np.sign(np.diff(clock_s)).sum() < 0 else rows

    def _rhythm(
        self, instants_s: Array, clock: Clock, is_owned: Array, has_value: Array
    ) -> tuple[float, _Rhythm]:
        """Return the usual length of a reading, and the rhythm that gives each one's."""
        times_s = np.unique(instants_s)
        written_s = self.stamps.clock_s[is_owned]
        if len(times_s) < 2:
            raise ValueError(
                f"all its readings have the time of {self.layout.table.quote(int(has_value.argmax()))}: "
                "if their own times are in another column, set --time-column"
            )
        step_s = intervals.usual_step_s(times_s)[0]
        covered_s = intervals.lengths_s(times_s)
        if len(instants_s) < len(written_s):  # blank rows show the rhythm too
            written_step_s = intervals.usual_step_s(np.unique(written_s))[0]
            if written_step_s < step_s:
                step_s = written_step_s
                covered_s = covered_s.clip(None, written_step_s)
        name = self.layout.times[0].name
        offsets_s = self.stamps.offset_s[is_owned]
        clocks_s = [written_s]
        has_offsets = bool((offsets_s != NO_OFFSET).all())
        if has_offsets and self.zones.house:
            clocks_s.append(clock.local(written_s - offsets_s))
        has_zone = has_offsets or self.zones.header is not None
        side = self.choices.get("stamps") or intervals.stamp_side(
            name, clocks_s, has_value[is_owned], step_s, has_zone, self.side_notes
        )
        return step_s, _Rhythm(times_s, covered_s, side)

    def _intervals(
        self, name: str, unit: Unit, rows: Array, at_s: Array, values: Array, rhythm: _Rhythm | None
    ) -> Intervals:
        """Build the intervals of one series, whose `rows` are in the order of their instants `at_s`."""
        ledger = self.ledger
        stated_s = self.stated_s
        rule = self.choices.get("duplicates")
        if stated_s is not None:
            is_total = intervals.are_totals(at_s, stated_s[rows])
            ledger.leave_out(self.lines[rows[is_total]], "it totals a period that has finer readings")
            rows = rows[~is_total]
            at_s = at_s[~is_total]
        kept, amounts = intervals.without_repeats(at_s, values[rows], self.lines[rows], rule)
        ledger.counts["duplicates"] += len(rows) - len(kept)
        if rule != "sum" and len(kept) < len(rows):
            ledger.leave_out(self.lines[np.delete(rows, kept)], "another row has the same time")
        rows = rows[kept]
        at_s = at_s[kept]

        if self._is_counter(name, unit, amounts, has_ends=stated_s is not None):
            self.is_cumulative = True
            read_at_s = at_s if stated_s is None else at_s + stated_s[rows]
            found, rows = self._from_counter(name, read_at_s, amounts * unit.factor, rows)
        else:
            if rhythm:
                start_s, length_s = rhythm.spans_s(at_s)
            else:
                start_s = at_s
                length_s = np.asarray(stated_s)[rows]
            amounts = amounts * unit.factor * (length_s / HOUR_S if unit.is_rate else 1)
            found = Intervals(
                name, start_s, end_s=start_s + length_s, value=amounts, detailed=np.ones(len(rows), bool)
            )
        if unit.quantity == "energy":
            is_odd = intervals.are_implausible(found.value, found.end_s - found.start_s)
            if is_odd.any():
                ledger.leave_out(
                    self.lines[rows[is_odd]], "its interval holds more energy than a house can take"
                )
                found = Intervals(name, *(field[~is_odd] for field in found[1:]))
        return found

    def _is_counter(self, name: str, unit: Unit, values: Array, has_ends: bool) -> bool:
        possible = not unit.is_rate and unit.quantity != "price" and len(values) > 1
        asked = self.choices.get("values")
        if asked == "cumulative" and not possible:
            raise ValueError(f"{len(values)} values in {unit.name} cannot be a counter: leave out --values")
        if asked or not possible:
            return asked == "cumulative"
        never_falls = (np.diff(values) >= 0).all()
        # No house takes a megawatt-hour in every interval, so that is a counter even if it stands still.
        if never_falls and values.min() * unit.factor > 1000:
            return True
        # Rows that state their ends are seldom a counter's, so they need more evidence.
        if has_ends and not (never_falls and len(values) > 24):
            return False
        return bool(is_counter(values, name))

    def _from_counter(self, name: str, times_s: Array, values: Array, rows: Array) -> tuple[Intervals, Array]:
        """Return the intervals between a counter's readings, and the row that ends each."""
        counts = self.ledger.counts
        sound, amounts, backward, resets, is_set_back = increments(values, times_s)
        if is_set_back.any():
            self.ledger.notes.append(SET_BACK)
        self.ledger.leave_out(
            self.lines[rows[sound][1:][is_set_back]], "the counter was set back in its interval"
        )
        counts.update(backward_steps=len(backward), resets=resets)
        counts["largest_backward_step"] = max(counts["largest_backward_step"], backward.max(initial=0))
        self.ledger.leave_out(self.lines[rows[~sound]], "the counter's other readings do not fit it")
        times_s = times_s[sound]
        known = ~np.isnan(amounts)
        if not known.any():
            raise ValueError(f"the counter {name!r} has no two readings that fit together")
        detailed = intervals.lengths_s(times_s) == np.diff(times_s)
        found = Intervals(
            name,
            start_s=times_s[:-1][known],
            end_s=times_s[1:][known],
            value=amounts[known],
            detailed=detailed[known],
        )
        return found, rows[sound][1:][known]
