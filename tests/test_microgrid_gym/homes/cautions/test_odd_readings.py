"""Readings that cannot be played as they stand give the right bill, or a caution."""

import numpy as np
import pandas as pd
import pytest
from homes import FLAT, bare, idle_bills, period, source, times

from microgrid_gym.config.timeline import build_timeline

BERLIN = "Europe/Berlin"
STAMPS = times("2024-06-03", 10)
LOAD = pd.Series(np.random.default_rng(0).uniform(0.3, 1, len(STAMPS)).round(3), STAMPS, name="load (kWh)")
PV = pd.Series(2.0 * (abs(STAMPS.hour - 12) < 4), STAMPS, name="pv (kWh)")
PAIRS = [("load", "pv"), ("grid_import", "grid_export")]


def home(files, **keys):
    return bare(pv=len(files) > 1, meter=files | {"assess_from": "2024-01-01"}) | keys


def bills(net_kwh):
    prices = np.where(net_kwh > 0, FLAT["price_eur_per_kwh"], FLAT["export_eur_per_kwh"])
    return (prices * net_kwh).groupby(net_kwh.index.date).sum().to_numpy()


def said(keys, words):
    return [caution for caution in build_timeline(keys).cautions if words in caution]


def flows(pair):
    return (
        (LOAD, PV)
        if "load" in pair
        else ((LOAD - PV).clip(0).rename("kWh"), (PV - LOAD).clip(0).rename("kWh"))
    )


def as_counter(kwh):
    ends = kwh.index[1:].append(kwh.index[-1:] + pd.Timedelta("1h"))
    return pd.Series(1000 + np.r_[0, kwh.cumsum()], kwh.index[:1].append(ends), name="counter (kWh)")


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("form", [pd.Series.copy, as_counter])
@pytest.mark.parametrize("length", ["D", "4h"])
def test_days_of_coarse_readings_are_left_out_and_counted(pair, which, form, length):
    files = list(flows(pair))
    files[which] = form(pd.concat([files[which][:120].resample(length).sum(), files[which][120:]]))
    timeline = build_timeline(home(dict(zip(pair, files, strict=True))))
    assert timeline.dates.tolist() == sorted(set(STAMPS[120:].date))
    assert any("over two hours each: 5 (the first is 2024-06-03)" in note for note in timeline.notes)


@pytest.mark.parametrize("pair", PAIRS)
def test_days_of_zeros_are_left_out_with_a_caution(pair):
    is_down = STAMPS.day.isin([6, 7])
    keys = home({key: flow.mask(is_down, 0) for key, flow in zip(pair, flows(pair), strict=True)})
    assert idle_bills(keys) == pytest.approx(bills((LOAD - PV)[~is_down]))
    assert said(keys, "logger is down: 2 (the first is 2024-06-06)")


@pytest.mark.parametrize("files", [{"load": LOAD, "pv": PV}, {"grid_import": LOAD}])
def test_a_day_on_which_only_the_load_is_zero_is_played_with_a_caution(files):
    key = next(iter(files))
    keys = home(files | {key: LOAD.mask(STAMPS.day == 6, 0)})
    assert len(idle_bills(keys)) == 10 and said(keys, f"meter.{key} is zero throughout: 1")
    assert not said(home(files), "zero")


@pytest.mark.parametrize("pair", [*PAIRS, ("load",)])
def test_readings_a_little_below_zero_stay_in_the_net_flow(pair):
    drawn, given = flows(pair)
    drawn = drawn.mask(STAMPS.hour == 12, -0.05)
    given = given.mask(given == 0, -0.09) * (len(pair) - 1)
    keys = home(dict(zip(pair, (drawn, given), strict=False)))
    assert idle_bills(keys) == pytest.approx(bills(drawn - given))
    timeline = build_timeline(keys)
    assert min(values.min() for values in timeline.measured.values()) == 0
    assert f"meter.{pair[0]}: 0.5 kWh below zero count as output." in timeline.notes


def test_a_net_flow_given_as_the_load_is_refused_with_the_key_that_splits_it():
    with pytest.raises(ValueError, match='part = "positive"'):
        build_timeline(home({"load": (LOAD - PV).rename("kWh")}))


def test_a_counter_that_is_set_back_gets_a_caution():
    counter = as_counter(LOAD)
    assert not said(home({"load": counter}), "steps back")
    assert said(home({"load": counter - 90 * (counter.index.day > 6)}), "meter.load steps back")


@pytest.mark.parametrize(("zone", "side"), [(None, "end"), (BERLIN, "start")])
def test_a_guess_at_what_the_stamps_mark_gets_a_caution(zone, side):
    late = LOAD.shift(1, "h").tz_localize(zone)
    assert said(home({"load": late}), f"meter.load were taken for the {side}")
    assert not said(home({"load": {"file": late, "stamps": side}}), "were taken for")
    prices = pd.Series(0.2, times("2024-06-01", 15), name="EUR/kWh").shift(1, "h").tz_localize(zone)
    assert said(home({"load": LOAD}, tariff={"prices": prices}), f"tariff.prices were taken for the {side}")


def test_a_zone_in_the_header_that_is_not_understood_gets_a_caution():
    assert said(home({"load": LOAD.rename_axis("Time (IST)")}), "meter.load.file_timezone")


@pytest.mark.parametrize(
    ("zone", "first", "is_doubtful"),
    [
        (BERLIN, "2024-06-03", False),
        (BERLIN, "2024-03-05", False),
        ("UTC", "2024-06-03", True),
        ("Etc/GMT-1", "2024-03-27", True),
    ],
)
def test_a_series_on_local_time_is_not_asked_for_its_zone(zone, first, is_doubtful):
    keys = home({"load": LOAD.set_axis(times(first, 10, zone=zone))}, tariff=period(0.3, 0, 7, 0.1))
    assert bool(said(keys, "The files keep UTC")) == is_doubtful


@pytest.mark.parametrize(
    ("zone", "first", "days", "written_in"),
    [
        (BERLIN, "2024-05-01", 10, BERLIN),
        (BERLIN, "2024-03-21", 5, BERLIN),
        (BERLIN, "2024-03-21", 30, "Etc/GMT-1"),
        ("Australia/Sydney", "2024-03-21", 10, "Australia/Sydney"),
        ("Australia/Sydney", "2024-03-21", 10, "Etc/GMT-10"),
    ],
)
def test_a_file_with_one_offset_joins_one_that_names_no_zone(zone, first, days, written_in):
    long = times("2024-03-20", 60, zone=zone)
    short = times(first, days, zone=zone)
    load = source(long.tz_localize(None), 1.0 * (long.hour == 12))
    keys = home({"load": load, "pv": source(short.tz_convert(written_in), 1.0 * (short.hour == 12))})
    assert idle_bills(keys) == pytest.approx(np.zeros(days))
    assert said(keys, "meter.load name no zone") and not said(keys | {"timezone": zone}, "name no zone")
