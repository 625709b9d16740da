"""Prices, periods, weather and the car all keep their hours across both clock changes."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from homes import bare, idle_bills, meter, period, source, times

from baselines import backtest
from microgrid_gym import decode_observation

BERLIN = "Europe/Berlin"
CHANGES = [
    (BERLIN, "2025-03-27"),
    (BERLIN, "2025-10-23"),
    ("America/Los_Angeles", "2025-03-06"),
    ("America/Los_Angeles", "2025-10-30"),
    ("Australia/Adelaide", "2025-04-03"),
    ("Australia/Adelaide", "2025-10-02"),
]


def written(stamps, values, form, unit="kWh"):
    """A file of the same instants, in one of the ways that files state them."""
    if form == "local":
        return source(stamps.tz_localize(None), values, unit)
    if form == "named elsewhere":
        return source(
            stamps.tz_convert("Europe/London").tz_localize(None), values, unit, file_timezone="Europe/London"
        )
    return source(stamps.tz_convert(form), values, unit)


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("turn", range(4))
def test_each_file_may_be_in_another_zone(zone, first, turn):
    forms = np.roll(["local", "UTC", "Asia/Kolkata", "named elsewhere"], turn)
    stamps = times(first, 7, 30, zone)
    rng = np.random.default_rng(turn)
    load, pv, price, export = rng.random((4, len(stamps))).round(3)
    tariff = {
        "prices": written(stamps, price, forms[2], "EUR/kWh"),
        "export_prices": written(stamps, export, forms[3], "EUR/kWh"),
    }
    files = {"load": written(stamps, load, forms[0]), "pv": written(stamps, pv, forms[1])}
    keys = bare(step_minutes=30, pv=True, timezone=zone, tariff=tariff, meter=files | {"assess_from": first})
    bills = pd.Series((load - pv) * np.where(load > pv, price, export)).groupby(stamps.date).sum()
    assert idle_bills(keys) == pytest.approx(bills.to_numpy())


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("form", ["local", "UTC", "named elsewhere"])
def test_periods_and_the_car_follow_the_clock(zone, first, form):
    stamps = times(first, 7, 30, zone)
    files = {"load": written(stamps, 0.5 * (stamps.hour == 17), form), "assess_from": first}
    keys = bare(step_minutes=30, timezone=zone, tariff=period(0.2, 17, 18, 0.6), meter=files)
    assert idle_bills(keys) == pytest.approx([0.6] * 7)

    car = {"leaves_hour": 17, "returns_hour": 2.5, "start_kwh": 30}
    steps = backtest(keys | {"ev": car}, ["timer"]).steps("timer")
    leaves = stamps[np.diff(steps["ev_kwh"], prepend=30) < -1]
    assert [f"{time:%H:%M}" for time in leaves] == ["17:00"] * 7 and steps["shortage"].sum() < 1e-4


@pytest.mark.parametrize("shows", ["spring", "autumn"])
def test_a_file_that_shows_one_of_its_changes_follows_both(shows):
    true = times("2024-03-01", 264, zone=BERLIN)
    stamps = true.tz_localize(None)
    if shows == "spring":
        stamps = stamps.drop_duplicates()
    else:
        stamps = stamps.append(pd.DatetimeIndex(["2024-03-31 02:00"])).sort_values()
    prices = source(true.tz_convert("UTC"), np.where(true.hour == 18, 0.5, 0.1), "EUR/kWh")
    files = meter(stamps, "2024-03-01", load=1.0 * (stamps.hour == 18))
    assert idle_bills(bare(timezone=BERLIN, tariff={"prices": prices}, meter=files)) == pytest.approx(
        [0.5] * 264
    )


def test_a_file_in_winter_time_meets_the_periods_of_the_real_clock():
    stamps = times("2024-03-10", 40)
    files = meter(stamps, "2024-04-09", load=1.0 * (stamps.hour == 16))
    keys = bare(timezone=BERLIN, tariff=period(0.2, 17, 21, 0.6), meter=files)
    assert idle_bills(keys) == pytest.approx(0.6)
    assert "file_timezone" in str(backtest(keys, ["idle-battery"])).partition("idle-battery")[0]
    files["load"]["file_timezone"] = BERLIN
    assert idle_bills(keys) == pytest.approx(0.2)


def test_the_time_to_departure_is_in_real_hours():
    stamps = times("2025-03-26", 7, zone=BERLIN)
    car = {"leaves_hour": 6, "start_kwh": 22, "ready_kwh": 40, "trip_kwh": 18, "efficiency": 1, "power_kw": 3}
    keys = bare(timezone=BERLIN, ev=car, meter=meter(stamps, "2025-04-01", load=0.1))
    observation, _ = gym.make("Microgrid-Recorded-v0", config=keys).reset(options={"date": "2025-03-30"})
    assert decode_observation(observation)["ev_leaves_in_h"] == pytest.approx(5)
    keys["meter"]["assess_from"] = "2025-03-28"
    assert backtest(keys, ["timer"]).daily["shortage"].sum() < 1e-4


@pytest.mark.parametrize("first", ["2025-03-27", "2025-10-23"])
@pytest.mark.parametrize("form", ["local", "UTC", "Asia/Kolkata"])
def test_the_weather_keeps_real_time(first, form):
    """The EPW file is at UTC+1, and is 20 K warmer at its own 12:00 than at any other hour."""
    year = times("2023-01-01 01:00", 365)
    starts = year - pd.Timedelta(hours=1)
    rows = [
        f"2023,{start.month},{start.day},{start.hour + 1},0,x,{20 * (end.hour == 12)},0,50,100000" + ",0" * 25
        for start, end in zip(starts, year, strict=True)
    ]
    Path("w.epw").write_text("\n".join(["LOCATION,Town,,,x,0,52.5,13.4,1.0,50", *["x"] * 7, *rows]))
    stamps = times(first, 7, 15, BERLIN)
    files = {"load": written(stamps, 0.1, form), "assess_from": first}
    keys = bare(step_minutes=15, heater={}, timezone=BERLIN, weather={"epw": "w.epw"}, meter=files)
    weather = gym.make("Microgrid-Recorded-v0", config=keys).unwrapped.whole_timeline().problem.weather
    outdoor_c = pd.Series(weather.outdoor_c[: len(stamps)], stamps.tz_convert("UTC"))
    middles_h = outdoor_c.index.hour + (outdoor_c.index.minute + 7.5) / 60
    warmest_h = (outdoor_c * middles_h).groupby(stamps.date).sum() / outdoor_c.groupby(stamps.date).sum()
    assert warmest_h.to_numpy() == pytest.approx([11] * 7, abs=0.13)
