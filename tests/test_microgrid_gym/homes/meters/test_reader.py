"""One known series, written in many suppliers' ways, must always come out the same."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from microgrid_gym import read_meter
from microgrid_gym.homes.meters import shape
from microgrid_gym.homes.meters.summary import summarise

KWH = np.random.default_rng(0).integers(20, 900, 48 * 4) / 1000
STARTS = pd.date_range("2024-01-30", periods=len(KWH), freq="30min")
HALF_HOUR = pd.Timedelta("30min")


def write(text, encoding="utf-8"):
    Path("meter.csv").write_bytes(text.encode(encoding))
    return "meter.csv"


def lines(header, row, starts=STARTS, values=KWH):
    return (
        "\n".join(
            [
                *filter(None, [header]),
                *(row(start, start + HALF_HOUR, value) for start, value in zip(starts, values, strict=True)),
            ]
        )
        + "\n"
    )


def comma(value):
    return f"{value:.3f}".replace(".", ",")


PLAIN = lines("time,energy_kwh", lambda s, e, v: f"{s},{v}")
LAYOUTS = {
    "plain": PLAIN,
    "newest first": lines("time,kWh", lambda s, e, v: f"{s},{v}", STARTS[::-1], KWH[::-1]),
    "month first, am and pm": lines(
        "Date/Time,Used (Wh)", lambda s, e, v: f"{s:%m/%d/%Y %I:%M %p},{v * 1000:.0f}"
    ),
    "day first, short years": lines("Date\tPower [kW]", lambda s, e, v: f"{s:%d/%m/%y %H:%M}\t{2 * v:.3f}"),
    "month names": lines("When,kWh", lambda s, e, v: f'"{s:%a, %d %b %Y %H:%M}",{v}'),
    "titles, end stamps, watts": lines(
        "Client;Debut;Unite\n7;01/01/2024;W\n\nHorodate;Valeur",
        lambda s, e, v: f"{e:%Y-%m-%dT%H:%M:%S}+01:00;{v * 2000:.0f}",
    ),
    "date and times apart": lines(
        "Datum;von;bis;Bezug (kWh);Status", lambda s, e, v: f"{s:%d.%m.%Y;%H:%M};{e:%H:%M};{comma(v)};ok"
    ),
    "24:00": lines("Tag;Zeit;kWh", lambda s, e, v: f"{s:%d.%m.%Y};{e:%H:%M};{comma(v)}").replace(
        "00:00", "24:00"
    ),
    "inclusive ends, a unit column": lines(
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS",
        lambda s, e, v: f"Electric,{s:%Y-%m-%d,%H:%M},{e - pd.Timedelta('1min'):%H:%M},{v},kWh",
    ),
    "value first": lines(
        "Consumption (kWh), Start, End", lambda s, e, v: f"{v}, {s.isoformat()}Z, {e.isoformat()}Z"
    ),
    "intervals as text": lines(
        '"MTU","Load [kW]","Extra"', lambda s, e, v: f'"{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}","{2 * v}"'
    ),
    "a row of units": lines("Time;Load\n;kW", lambda s, e, v: f"{s};{comma(2 * v)}"),
    "units in the cells": lines("", lambda s, e, v: f"{s}|{v} kWh"),
    "quoted decimal commas": lines("time,kWh", lambda s, e, v: f'{s},"{comma(v)}"'),
    "seconds since 1970": lines("timestamp,kWh", lambda s, e, v: f"{s.timestamp():.0f},{v}"),
    "duplicates and a total": PLAIN + "\n".join(PLAIN.splitlines()[50:90]) + f"\n\nTotal,{KWH.sum()}\n",
    "a counter": lines(
        "time,Import kWh",
        lambda s, e, v: f"{s},{v:.3f}",
        STARTS.append(STARTS[-1:] + HALF_HOUR),
        8000 + np.r_[0, KWH.cumsum()],
    ),
    "a counter in grouped Wh": lines(
        "Zeit;Wh",
        lambda s, e, v: f"{s};{v:,.0f}".replace(",", "."),
        STARTS.append(STARTS[-1:] + HALF_HOUR),
        8e6 + 1000 * np.r_[0, KWH.cumsum()],
    ),
}


def assert_is_the_series(readings):
    dates, rows = readings.by_day(30)
    assert str(dates[0]) == "2024-01-30" and readings.interval_s == 1800
    np.testing.assert_allclose(rows.ravel(), KWH, atol=1e-9)
    assert readings.total == pytest.approx(KWH.sum())


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("chunk_rows", [7, 500])
def test_every_layout_gives_the_same_series(layout, chunk_rows, monkeypatch):
    monkeypatch.setattr(shape, "_CHUNK_ROWS", chunk_rows)
    assert_is_the_series(read_meter(write(LAYOUTS[layout])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    text = PLAIN.replace("energy_kwh", "Énergie (kWh)").replace("\n", ending)
    assert_is_the_series(read_meter(write(text, encoding), column="Énergie"))


def test_an_excel_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["My export", datetime.datetime(2024, 3, 1)], [], ["Day", "Time", "kWh"]):
        sheet.append(row)
    for start, value in zip(STARTS, KWH, strict=True):
        sheet.append([start.date(), start.time(), value])
    book.save("meter.xlsx")
    assert_is_the_series(read_meter("meter.xlsx"))


def test_only_excels_text_cells_can_be_ambiguous():
    for name, value in (("number.xlsx", 2.483), ("text.xlsx", "2.483")):
        pd.DataFrame({"Time": STARTS[:2], "Power K W": [value, 1]}).to_excel(name, index=False)
    assert read_meter("number.xlsx").total == pytest.approx(3.483 / 2)
    with pytest.raises(ValueError, match="--decimal"):
        read_meter("text.xlsx")


def test_end_stamps_are_found_in_a_file_that_stops_at_midday():
    text = lines("time,kWh", lambda s, e, v: f"{e},{v}", STARTS[:70], KWH[:70])
    np.testing.assert_allclose(read_meter(write(text)).by_day(30)[1][0], KWH[:48])


def test_registers_are_told_apart_and_tariffs_added():
    def row(start, end, value):
        tariff = "Dag" if 7 <= start.hour < 22 else "Nacht"
        return "\n".join(
            f"{start:%d-%m-%Y;%H:%M};{name} {tariff};{cell};kWh"
            for name, cell in (("Afname", comma(value)), ("Injectie", ""))
        )

    path = write(lines("Datum;Tijd;Soort;Volume;Eenheid", row))
    assert_is_the_series(read_meter(path, column="afname"))
    with pytest.raises(ValueError, match="'Dag' fits 'Afname Dag', 'Injectie Dag'"):
        read_meter(path, column="Dag")


@pytest.mark.parametrize("step_minutes", [15, 60])
def test_resampling_keeps_the_energy(step_minutes):
    rows = read_meter(write(PLAIN)).by_day(step_minutes)[1]
    np.testing.assert_allclose(rows.reshape(96, -1).sum(axis=1), KWH.reshape(96, 2).sum(axis=1))


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("form", ["local", "interleaved", "newest first", "offsets", "counter"])
@pytest.mark.parametrize(("day", "hours"), [("2023-03-25", 71), ("2023-10-28", 73)])
def test_clock_changes_lose_and_invent_nothing(day, hours, form, zone):
    starts = pd.date_range(day, periods=2 * hours + (form == "counter"), freq="30min", tz="Europe/Paris")
    values = 500 + np.r_[0, KWH.cumsum()] if form == "counter" else KWH
    rows = [
        f"{start.isoformat() if form == 'offsets' else start.tz_localize(None)},{value:.3f}"
        for start, value in zip(starts, values, strict=False)
    ]
    rows = (
        sorted(rows, key=lambda row: row[:19])
        if form == "interleaved"
        else rows[:: -1 if form == "newest first" else 1]
    )
    readings = read_meter(write("\n".join(["time,kWh", *rows])), timezone=zone)
    days = readings.by_day(60)[1]
    assert readings.total == pytest.approx(KWH[: 2 * hours].sum()) == days.sum() and not len(
        readings.gaps()[0]
    )
    np.testing.assert_allclose(days[2], KWH[2 * hours - 48 : 2 * hours].reshape(24, 2).sum(axis=1), atol=1e-9)


def test_a_long_gap_costs_its_day_and_a_short_one_is_bridged():
    kept = np.setdiff1d(np.arange(len(KWH)), [10, *range(60, 70)])
    readings = read_meter(write(lines("time,kW", lambda s, e, v: f"{s},{2 * v}", STARTS[kept], KWH[kept])))
    rows = readings.by_day(30)[1]
    summary = summarise(readings)
    assert np.isnan(rows).any(axis=1).tolist() == [False, True, False, False]
    assert min(KWH[[9, 11]]) <= rows[0, 10] <= max(KWH[[9, 11]])
    assert (summary["gaps"], summary["gap_hours"], summary["days_left_out"]) == (2, 5.5, 1)
    assert summary["total_kwh"] == pytest.approx(KWH[kept].sum())


@pytest.mark.parametrize(
    ("fault", "resets"),
    [
        (lambda c, i: np.where(i == 50, 0, c), 0),
        (lambda c, i: np.where(i == 50, c - 140, c), 0),
        (lambda c, i: np.where(i == 50, 99999, c), 0),
        (lambda c, i: np.where(i > 50, c - c[50], c), 1),
        (lambda c, i: c - c[(i - 1).clip(0) // 48 * 48], 3),
    ],
    ids=["drops to zero", "dips", "spikes", "resets", "resets daily"],
)
def test_a_faulty_counter_gives_the_true_total(fault, resets):
    counter = fault(5000 + np.r_[0, KWH.cumsum()], np.arange(len(KWH) + 1))
    readings = read_meter(
        write(
            lines("time,kWh", lambda s, e, v: f"{s},{v:.3f}", STARTS.append(STARTS[-1:] + HALF_HOUR), counter)
        )
    )
    assert readings.total == pytest.approx(KWH.sum()) and readings.series[0].value.min() >= 0
    assert readings.counts["resets"] == resets and readings.counts["backward_steps"] == max(resets, 1)


def test_prices_are_averaged_and_may_be_negative():
    readings = read_meter(write(lines("time,Price [EUR/MWh]", lambda s, e, v: f"{s},{100 * v - 20:.1f}")))
    np.testing.assert_allclose(
        readings.by_day(60)[1].ravel(), (KWH / 10 - 0.02).reshape(-1, 2).mean(axis=1), atol=1e-9
    )
    assert summarise(readings)["total_kwh"] is None


@pytest.mark.parametrize(
    ("text", "option", "value", "total"),
    [
        (PLAIN.replace("energy_kwh", "value"), "unit", "kW", KWH.sum() / 2),
        (lines("time,a (kWh),b (kWh)", lambda s, e, v: f"{s},1,{v}"), "column", "b", KWH.sum()),
        ("t,kWh\n01/02/2024 00:00,2\n01/02/2024 01:00,1\n", "date_order", "mdy", 3),
        ("t;Wh\n2024-01-02 00:00;1,234\n2024-01-02 01:00;766\n", "decimal", "point", 2),
        (PLAIN + "2024-01-30 00:00:00,5\n", "duplicates", "last", KWH[1:].sum() + 5),
        (lines("t,kWh", lambda s, e, v: f"{s},{v}", STARTS[:4], [1, 2, 3, 4]), "values", "cumulative", 3),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, option, value, total):
    with pytest.raises(ValueError, match="--" + option.replace("_", "-")):
        read_meter(write(text))
    assert read_meter("meter.csv", **{option: value}).total == pytest.approx(total)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row with a date"),
        ("\0\1\2" * 99, "no row with a date|decoded"),
        (PLAIN.replace("2024-01-30 01:00:00", "2024-01-32 01:00:00"), "line 4"),
        (PLAIN.replace(f"01:00:00,{KWH[2]}", "01:00:00,1.2.3", 1), "line 4.*1.2.3"),
        (lines("time,kWh", lambda s, e, v: f"{s},{comma(v)}"), "more cells than the header"),
    ],
    ids=["empty", "binary", "date", "number", "commas"],
)
def test_a_broken_file_is_refused_with_its_line(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_meter(write(text))


def test_a_file_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(shape, "MAX_ROWS", 100)
    with pytest.raises(ValueError, match="limit of 100 rows"):
        read_meter(write(PLAIN))


def wide(header, cell=comma, title=""):
    days = [
        ";".join([f"{day:%d.%m.%Y}", *map(cell, row), cell(row.sum())])
        for day, row in zip(STARTS[::48], KWH.reshape(4, 48), strict=True)
    ]
    return "\n".join([title, ";".join(["Date", *header, "Total"]), *days])


MORE_SHAPES = {
    "a column for each end": wide([f"{start + HALF_HOUR:%H:%M}" for start in STARTS[:48]], title="In kWh"),
    "a column for each period": wide([f"P{i}" for i in range(1, 49)], title="kWh"),
    "a column for each day": "\n".join(
        [";".join(["kWh", *STARTS[::48].strftime("%d.%m.%Y")])]
        + [
            ";".join([f"{at:%H:%M}", *map(comma, row)])
            for at, row in zip(STARTS, KWH.reshape(4, 48).T, strict=False)
        ]
    ),
    "numbered periods": lines(
        "Date,Period,kWh", lambda s, e, v: f"{s:%Y-%m-%d},{2 * s.hour + s.minute // 30 + 1},{v}"
    ),
    "a header on every page": "".join(
        lines("time,kWh", lambda s, e, v: f"{s},{v}", STARTS[i : i + 60], KWH[i : i + 60])
        for i in range(0, 192, 48)
    ),
    "each cell in its own unit": lines(
        "time;use", lambda s, e, v: f"{s};{v} kWh" if v > 0.5 else f"{s};{v * 1000:.0f} Wh"
    ),
    "names above units": lines("Meter 7\n,Use,Sun\nTime,[kWh],[kWh]", lambda s, e, v: f"{s},{v},0"),
    "a date only where it changes": lines(
        "Date;Time;kWh", lambda s, e, v: f"{s:%d.%m.%Y}" * (s.hour + s.minute == 0) + f";{s:%H:%M};{comma(v)}"
    ),
    "a range with no spaces": lines("Interval,kWh", lambda s, e, v: f"{s:%d.%m.%Y %H:%M}-{e:%H:%M},{v}"),
    "a meter's number beside registers": lines(
        "Point,Value,Type,End",
        lambda s, e, v: f"10000000000,{2 * v},Use (kW),{e}\n10000000000,0,Sun (kW),{e}",
    ),
    "the time first": lines("Time,kWh", lambda s, e, v: f"{s:%H:%M %d/%m/%Y},{v}"),
    "every part apart": lines(
        "Year;Month;Day;Hour;Minute;kWh", lambda s, e, v: f"{s:%Y;%m;%d};{s.hour};{s.minute};{v}"
    ),
    "times of four digits": lines("Date,Time,kWh", lambda s, e, v: f"{s:%Y-%m-%d,%H%M},{v}"),
    "two tables": lines("Time,Use (kWh),Time,Sun (kWh)", lambda s, e, v: f"{s},{v},{e},0"),
}


@pytest.mark.parametrize("shape_name", MORE_SHAPES)
def test_every_shape_gives_the_same_series(shape_name):
    column = "use" if "Sun" in MORE_SHAPES[shape_name] else None
    assert_is_the_series(read_meter(write(MORE_SHAPES[shape_name]), column=column))


def test_an_interval_with_years_of_energy_is_left_out_and_reported():
    readings = read_meter(write(PLAIN.replace(f"01:00:00,{KWH[2]}", "01:00:00,65535", 1)))
    assert readings.total == pytest.approx(KWH.sum() - KWH[2]) and list(readings.unused.values()) == [[4]]


def test_a_reading_whose_time_is_not_understood_is_not_dropped():
    with pytest.raises(ValueError, match=r"line 60 .* not understood"):
        read_meter(write(PLAIN.replace("2024-01-31 05:00:00", "the next day at 05:00")))


def test_the_columns_beside_one_register_are_not_added_up():
    text = lines("Time,Type,Value,Cost", lambda s, e, v: f"{s},Import kWh,{v},0.3\n{s},Export kWh,0,0")
    with pytest.raises(ValueError, match="a whole name"):
        read_meter(write(text), column="Import")
