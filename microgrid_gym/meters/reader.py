"""Reading a meter file from top to bottom: cells, times, series, numbers, intervals."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from microgrid_gym.arrays import Array
from microgrid_gym.checks import check_choice
from microgrid_gym.files import PathLike
from microgrid_gym.meters.cells import read_table
from microgrid_gym.meters.clock import DAY_S, HOUR_S, check_zone, time_line
from microgrid_gym.meters.counters import increments, is_counter
from microgrid_gym.meters.intervals import lengths_s, stamp_side, usual_step_s, without_repeats
from microgrid_gym.meters.layout import Layout, Series
from microgrid_gym.meters.numbers import decimal_mark, parse_numbers
from microgrid_gym.meters.readings import Intervals, Readings
from microgrid_gym.meters.stamps import DATE_ORDERS, NO_OFFSET, Stamps, parse_stamps
from microgrid_gym.meters.units import UNIT_NAMES, Unit, find_unit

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
    path: PathLike,
    *,
    column: str | Sequence[str] | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **choices: str | None,
) -> Readings:
    """Read energy, power, water or prices from a CSV or Excel file. docs/meters.md lists the options.

    What the file leaves open raises a ValueError that names the option that settles it.
    """
    for name, choice in choices.items():
        check_choice("an option of read_meter", name, CHOICES)
        if choice is not None:
            check_choice(name, choice, CHOICES[name])
    if timezone is not None:
        check_zone(timezone)
    if unit is not None and not find_unit(unit, whole=True):
        raise ValueError(f"the unit {unit!r} is unknown: give one of {UNIT_NAMES}")
    wanted = [column] if isinstance(column, str) else list(column or [])
    try:
        return _Reader(Path(path), encoding, sheet, choices).read(wanted, unit, timezone)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Reader:
    def __init__(
        self, path: Path, encoding: str | None, sheet: str | None, choices: dict[str, str | None]
    ) -> None:
        self.path, self.choices, self.notes, self.counts = path, choices, list[str](), Counter[str]()
        self.table = read_table(path, encoding, sheet, self.notes)
        self.layout = Layout(self.table)

    def read(self, wanted: list[str], asked_unit: str | None, zone: str | None) -> Readings:
        layout, lines = self.layout, self.table.lines
        stamps, order = parse_stamps(
            layout.times[0].chunks(), self.choices.get("date_order"), self.notes, lines.__getitem__
        )
        if "utc" in layout.times[0].name.lower() and "+" not in layout.times[0].name:
            stamps.offset_s[stamps.offset_s == NO_OFFSET] = 0
        dated = ~np.isnan(stamps.clock_s)
        registers, names = layout.registers(stamps.clock_s)
        chosen = layout.choose(wanted, registers[dated], names)
        if chosen[0].register is not None:
            dated &= np.isin(registers, [each.register or 0 for each in chosen])
        parsed = [
            self._numbers(each, dated & (registers == (each.register or 0)), asked_unit) for each in chosen
        ]
        unit = parsed[0][0]
        if any(other != unit for other, _ in parsed) or (unit.quantity == "price" and len(chosen) > 1):
            raise ValueError(
                f"{' and '.join(repr(each.name) for each in chosen)} cannot be added up: choose one with "
                "--column"
            )
        self._check_undated(chosen, np.isnan(stamps.clock_s))

        # A blank row may stand in an hour that the clocks skipped, so it is no evidence about them.
        rows = np.flatnonzero(np.any([~np.isnan(values) for _, values in parsed], axis=0))
        if len(rows) < 3 - len(layout.times):
            raise ValueError("it has too few readings: two are needed to tell their interval")
        if np.sign(np.diff(stamps.clock_s[rows])).sum() < 0:
            rows = rows[::-1]
        if np.ptp(stamps.clock_s[rows]) > _MAX_YEARS * 366 * DAY_S:
            raise ValueError(f"its dates span more than the limit of {_MAX_YEARS} years")
        stated_s = self._stated_lengths_s(stamps, order, rows) if len(layout.times) == 2 else None
        instants_s, clock = time_line(
            Stamps(*(each[rows] for each in stamps)), registers[rows], zone, self.notes
        )
        written_s, side = stamps.clock_s[dated], "start"
        if stated_s is None:
            times_s = np.unique(instants_s)
            if len(times_s) < 2:
                raise ValueError("all its readings have the same time")
            step_s, covered_s = usual_step_s(times_s)[0], lengths_s(times_s)
            if len(rows) < len(written_s) and np.ptp(written_s):  # blank rows show the rhythm too
                rhythm_s = usual_step_s(np.unique(written_s))[0]
                step_s, covered_s = (
                    (rhythm_s, covered_s.clip(None, rhythm_s)) if rhythm_s < step_s else (step_s, covered_s)
                )
        else:
            step_s = float(np.median(stated_s))
        del stamps

        series, kinds = [], set()
        for each, (_, values) in zip(chosen, parsed, strict=True):
            own = np.flatnonzero(~np.isnan(values[rows]))
            if not len(own):
                continue
            own = own[instants_s[own].argsort(kind="stable")]
            kept, amounts = without_repeats(
                instants_s[own], values[rows[own]], lines[rows[own]], self.choices.get("duplicates")
            )
            self.counts["duplicates"] += len(own) - len(kept)
            own, at_s = own[kept], instants_s[own[kept]]
            kinds.add(counter := self._is_counter(each.name, unit, amounts, stated_s is not None))
            if counter:
                series.append(
                    self._from_counter(
                        each.name, at_s if stated_s is None else at_s + stated_s[own], amounts * unit.factor
                    )
                )
                continue
            if stated_s is None:
                side = self.choices.get("stamps") or stamp_side(
                    layout.times[0].name, written_s, step_s, self.notes
                )
                length_s = np.r_[covered_s[0], covered_s, covered_s[-1]][
                    times_s.searchsorted(at_s) + (side == "start")
                ]
            else:
                length_s = stated_s[own]
            start_s = at_s - length_s * (side == "end")
            amounts = amounts * unit.factor * (length_s / HOUR_S if unit.is_rate else 1)
            series.append(Intervals(each.name, start_s, start_s + length_s, amounts, np.ones(len(own), bool)))
        notes = list(dict.fromkeys(self.notes))
        return Readings(str(self.path), series, unit, clock, step_s, True in kinds, dict(self.counts), notes)

    def _numbers(self, series: Series, rows: Array, asked_unit: str | None) -> tuple[Unit, Array]:
        unit = find_unit(asked_unit, whole=True) if asked_unit else self.layout.unit_of(series, rows)
        if unit is None:
            raise ValueError(
                f"it does not state the unit of {series.name!r}: set --unit to one of {UNIT_NAMES}"
            )
        if (named := find_unit(series.column.name)) not in (None, unit) and named:
            self.notes.append(f"The header says {named.name}, but the values were read as {unit.name}.")
        mark = {"point": ".", "comma": ","}.get(self.choices.get("decimal") or "")
        values = parse_numbers(
            series.column,
            rows,
            mark or decimal_mark(series.column, rows, unit, self.table.separator),
            self.table.lines,
        )
        blank = rows & np.isnan(values)
        self.counts["blanks"] += int(blank.sum())
        if self.choices.get("blanks") == "zero":
            values[blank] = 0
        return unit, values

    def _check_undated(self, chosen: list[Series], undated: Array) -> None:
        if undated.any():
            filled = np.concatenate(
                [[bool(cell.strip()) for cell in cells] for cells in chosen[0].column.chunks()]
            )
            if len(skipped := self.table.lines[undated & filled]):
                self.notes.append(
                    f"Rows with no time were skipped: {len(skipped)}, the first on line {skipped[0]}."
                )

    def _stated_lengths_s(self, starts: Stamps, order: str, rows: Array) -> Array:
        """Each row's end less its start."""
        ends, _ = parse_stamps(self.layout.times[1].chunks(), order, [], self.table.lines.__getitem__)
        length_s = (ends.clock_s - starts.clock_s)[rows]
        if zoned := (ends.offset_s[rows] != NO_OFFSET).all():
            length_s -= (ends.offset_s - starts.offset_s)[rows]
        length_s[length_s < -2 * HOUR_S] += DAY_S  # an end at midnight, on the start's date
        length_s += np.where(length_s % 60 == 59, 1, np.where(length_s % 300 == 240, 60, 0))  # 00:00 to 00:14
        usual_s = np.nanmedian(length_s) if not np.isnan(length_s).all() else np.nan
        if not zoned:  # the clocks may change within an interval
            length_s[(np.abs(length_s - usual_s) == HOUR_S) & (usual_s <= HOUR_S)] = usual_s
        for row in rows[~(length_s > 0)][:1]:
            raise ValueError(f"line {self.table.lines[row]}: the interval does not end after it starts")
        return length_s

    def _is_counter(self, name: str, unit: Unit, values: Array, has_ends: bool) -> bool:
        possible = not unit.is_rate and unit.quantity != "price" and len(values) > 1
        if (asked := self.choices.get("values")) == "cumulative" and not possible:
            raise ValueError(f"{len(values)} values in {unit.name} cannot be a counter: leave out --values")
        if asked or not possible:
            return asked == "cumulative"
        # No house takes a megawatt-hour in every interval, so that is a counter even if it stands still.
        huge = values.min() * unit.factor > 1000 and (np.diff(values) >= 0).all()
        return bool(huge) or bool(
            (not has_ends or (len(values) > 24 and (np.diff(values) >= 0).all())) and is_counter(values, name)
        )

    def _from_counter(self, name: str, times_s: Array, values: Array) -> Intervals:
        sound, amounts, backward, resets = increments(values, times_s)
        self.counts.update(backward_steps=len(backward), resets=resets)
        self.counts["largest_backward_step"] = max(
            self.counts["largest_backward_step"], backward.max(initial=0)
        )
        times_s, known = times_s[sound], ~np.isnan(amounts)
        if not known.any():
            raise ValueError(f"the counter {name!r} has no two readings that fit together")
        detailed = lengths_s(times_s) == np.diff(times_s)
        return Intervals(name, times_s[:-1][known], times_s[1:][known], amounts[known], detailed[known])
