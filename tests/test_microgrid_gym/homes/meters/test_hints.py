"""The options that settle a layout, the refusals that name them, and layouts that need none."""

from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from microgrid_gym import read_meter
from microgrid_gym.homes.meters.summary import summarise

STARTS = pd.date_range("2023-12-30", periods=24 * 4, freq="h")
KWH = np.random.default_rng(0).integers(20, 900, len(STARTS)) / 1000
HOUR = pd.Timedelta("1h")


def write(*lines):
    Path("meter.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return "meter.csv"


def rows(form, starts=STARTS, values=KWH):
    return [form.format(s=s, e=s + HOUR, n=s.hour + 1, v=v) for s, v in zip(starts, values, strict=False)]


def assert_is_the_series(readings):
    assert summarise(readings)["start"] == "2023-12-30T00:00:00"
    assert readings.by_day(60)[1].ravel() == pytest.approx(KWH)


def along_a_row(form):
    return ["time," + ",".join(STARTS.strftime(form)), "Use (kWh)," + ",".join(map(str, KWH))]


TOLD = {
    "a format": (["when,kWh", *rows("{s:%Y年%m月%d日%H時},{v}")], {"time_format": "%Y年%m月%d日%H時"}),
    "a day of the year": (["when,kWh", *rows("{s:%Y/%j@%H},{v}")], {"time_format": "%Y/%j@%H"}),
    "a format over columns": (
        ["a;b;c;d;kWh", *rows("{s:%Y;%m;%d;%H};{v}")],
        {"time_format": "%Y %m %d %H"},
    ),
    "no year, over New Year": (["time,kWh", *rows("{s:%d/%m %H:%M},{v}")], {"year": 2023}),
    "times of day": (["time,kWh", *rows("{s:%H:%M},{v}")], {"date": "2023-12-30"}),
    "times of day, newest first": (["time,kWh", *rows("{s:%H:%M},{v}")[::-1]], {"date": "2024-01-02"}),
    "numbered hours": (["hour,kWh", *rows("{n},{v}")], {"date": "2023-12-30"}),
    "a long preface": (["a note"] * 400 + ["time,kWh", *rows("{s},{v}")], {"header_row": 401}),
    "another time first": (["made,at,kWh", *rows("2024-02-13 08:15,{s},{v}")], {"time_column": "at"}),
    "along a row": (along_a_row("%Y/%j@%H"), {"transpose": True, "time_format": "%Y/%j@%H"}),
}


@pytest.mark.parametrize("name", TOLD)
def test_a_refusal_names_the_option_that_reads_the_file(name):
    lines, options = TOLD[name]
    with pytest.raises(ValueError, match=r"line.*--" + next(iter(options)).replace("_", "-")):
        read_meter(write(*lines))
    assert_is_the_series(read_meter("meter.csv", **options))


def test_a_refusal_quotes_the_first_row():
    with pytest.raises(ValueError, match=rf"line 2 \('2023/364@00,{KWH[0]}'\)"):
        read_meter(write(*TOLD["a day of the year"][0]))


@pytest.mark.parametrize("name", TOLD)
def test_a_house_file_takes_the_options_as_keys(name):
    lines, options = TOLD[name]
    house = {"step_minutes": 60, "pv": False, "tank": False, "heater": False}
    meter = {"assess_from": "2024-01-01"}

    def load_kw(source):
        env = gymnasium.make("Microgrid-Recorded-v0", config=house | {"meter": meter | {"load": source}})
        env.reset(seed=0)
        return [env.step(np.zeros(env.action_space.shape))[1] for _ in range(24)]

    plain = load_kw({"file": write("time,kWh", *rows("{s},{v}"))})
    with pytest.raises(ValueError, match=f"meter.load.{next(iter(options))}"):
        load_kw({"file": write(*lines)})
    assert load_kw({"file": "meter.csv", **options}) == plain


def newest_first_under_dates():
    lines = ["time;kWh"]
    for start, value in zip(STARTS[::-1], KWH[::-1], strict=True):
        lines += [f"{start:%d/%m/%Y};"] * (start.hour == 23) + [f"{start + HOUR:%H:%M:%S};{value}"]
    return lines


UNTOLD = {
    "dates along a row": along_a_row("%Y-%m-%d %H:%M"),
    "whole rows in quotes": ['"time,kWh"', *rows('"{s},{v}"')],
    "a period under any name": ["date,slot,kWh", *rows("{s:%Y-%m-%d},{n},{v}")],
    "a midnight of 12 AM": ["date,time,kWh", *rows("{s:%b %d %Y} 12:00AM,{s:%H:%M},{v}")],
    "a lone register's unit": ["time,type,value", *rows("{s},Import (kWh),{v}")],
    "dates over their times": [
        "time;kWh",
        *(
            line
            for day in range(4)
            for line in [f"{STARTS[24 * day]:%d/%m/%Y};", *rows("{s:%H:%M};{v}")[24 * day :][:24]]
        ),
    ],
    "dates over their ends, newest first": newest_first_under_dates(),
}


@pytest.mark.parametrize("name", UNTOLD)
def test_a_general_retry_needs_no_option(name):
    assert_is_the_series(read_meter(write(*UNTOLD[name])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": 2020}, "has whole dates.*leave out --year"),
        ({"date": "2020-01-01"}, "has whole dates.*leave out --date"),
        ({"date": "tomorrow"}, "--date a day such as"),
        ({"year": 24}, "--year a whole number"),
        ({"header_row": 0}, "--header-row a whole number"),
        ({"header_row": 500}, "only 97 lines"),
        ({"time_column": "clock"}, "fits 0 of its columns.*'time', 'kWh'"),
        ({"time_format": "%Y-%m-%d %I:%M:%S"}, "%I with %p"),
        ({"time_format": "dd/mm"}, "codes such as"),
        ({"time_format": "%d/%m/%Y %Q"}, "strptime"),
        ({"time_format": "%d/%m/%Y"}, "nothing in line 2"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        read_meter(write("time,kWh", *rows("{s},{v}")), **options)


def test_a_reading_whose_time_does_not_fit_the_format_does_not_vanish():
    lines, options = TOLD["a day of the year"]
    with pytest.raises(ValueError, match="line 11: '2023/364@xx' does not fit"):
        read_meter(write(*lines[:10], "2023/364@xx,0.5", *lines[11:]), **options)


@pytest.mark.filterwarnings("ignore:energy costs")
def test_a_prices_date_is_the_episodes_and_also_that_of_a_file_with_none():
    def prices(*lines):
        tariff = {"prices": {"file": write(*lines), "date": "2023-12-31"}}
        env = gymnasium.make("Microgrid-v0", config={"step_minutes": 60, "tariff": tariff})
        return env.unwrapped.problem.price_eur_per_kwh

    assert prices("time,EUR/kWh", *rows("{s},{v}")) == pytest.approx(KWH[24:48])
    assert prices("time,EUR/kWh", *rows("{s:%H:%M},{v}")[:24]) == pytest.approx(KWH[:24])


@pytest.mark.parametrize("numbers", [("1234567", "7654321"), ("E0012345", "G0054321")])
@pytest.mark.parametrize("heading", ["Meter", "Device"])
def test_two_meters_that_a_column_tells_apart_are_two_series(numbers, heading):
    gas = rows(f"{numbers[1]},{{s}},{{v}}", STARTS[::24] + HOUR / 2, [9.0] * 4)
    write(f"{heading},time,kWh", *rows(f"{numbers[0]},{{s}},{{v}}"), *gas)
    with pytest.raises(ValueError, match=f"several series.*{numbers[1]}"):
        read_meter("meter.csv")
    assert_is_the_series(read_meter("meter.csv", column=numbers[0]))


def test_blocks_whose_names_differ_by_a_no_break_space_are_one_series():
    lines = rows("{s},{v}")
    write("time,Use (kWh)", *lines[:48], "time,Use\xa0(kWh)", *lines[48:])
    assert_is_the_series(read_meter("meter.csv"))
    assert_is_the_series(read_meter("meter.csv", column=["Use (kWh)", "Use\xa0(kWh)"]))


def test_a_second_column_of_times_is_not_passed_over_in_silence():
    write("made,at,kWh", *rows("{e},{s},{v}"))
    assert any("not 'at'. --time-column" in note for note in read_meter("meter.csv").notes)


@pytest.mark.parametrize(
    ("written", "told", "start"),
    [("Z", "Z", "01:00"), (" UTC", " %Z", "01:00"), ("-0200", "%z", "03:00"), ("-02:00", "-02:00", "03:00")],
)
def test_a_format_keeps_the_zone_of_its_times(written, told, start):
    write("time,kWh", *rows("{s:%Y/%j@%H}" + written + ",{v}"))
    readings = read_meter("meter.csv", time_format="%Y/%j@%H" + told, timezone="Europe/Paris")
    assert summarise(readings)["start"] == f"2023-12-30T{start}:00"


def test_daylight_hours_with_no_date_fall_on_their_own_days():
    by_day = (STARTS.hour > 7) & (STARTS.hour < 17)
    write("time,kWh", *rows("{s:%H:%M},{v}", STARTS[by_day], KWH[by_day]))
    starts_s = read_meter("meter.csv", date="2023-12-30").series[0].start_s
    assert starts_s.tolist() == [start.timestamp() for start in STARTS[by_day]]


def test_only_a_leap_year_takes_29_february_but_any_takes_24_00_on_the_28th():
    write("time,kWh", *rows("{s:%m/%d} {n:02}:00,{v}", pd.date_range("2023-02-27", periods=96, freq="h")))
    assert read_meter("meter.csv", year=2023).by_day(60)[1].ravel() == pytest.approx(KWH)
    write("time,kWh", *rows("{s:%m/%d %H:%M},{v}", pd.date_range("2024-02-27", periods=96, freq="h")))
    with pytest.raises(ValueError, match="2023 has none"):
        read_meter("meter.csv", year=2023)


def test_numbered_hours_follow_the_clock_changes_of_the_given_year():
    days = [("10,28", 24), ("10,29", 25), ("10,30", 24)]
    write("month,day,hour,kWh", *(f"{day},{n},0.5" for day, count in days for n in range(1, count + 1)))
    readings = read_meter("meter.csv", year=2023, timezone="Europe/Paris")
    assert (readings.total, np.ptp(readings.span_s)) == (36.5, 73 * 3600)
