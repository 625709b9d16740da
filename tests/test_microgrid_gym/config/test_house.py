import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support import ROOT, house, make, random_actions, rollout

from microgrid_gym import House, assessment_days, optimisation_days
from microgrid_gym.presets.seasons import season_problem

TEMPLATE = (ROOT / "microgrid_gym/data/house.toml").read_text(encoding="utf-8")


def from_file(text, path="house.toml", encoding="utf-8"):
    Path(path).write_text(text, encoding=encoding)
    return gym.make("Microgrid-v0", config=path).unwrapped.problem


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_template_and_all_its_comments_are_the_papers_house(encoding):
    uncommented = re.sub(r"^# (?=\w+ = )", "", TEMPLATE, flags=re.M)
    assert {from_file(text, encoding=encoding).fingerprint for text in (TEMPLATE, uncommented)} == {
        season_problem("summer").fingerprint
    }


def test_python_and_a_file_describe_the_same_house():
    problem = from_file("format_version = 1\n[battery]\ncapacity_kwh = 10\n[weather]\nseason = 'winter'")
    built = gym.make("Microgrid-v0", config=House(battery={"capacity_kwh": 10}, weather={"season": "winter"}))
    assert pickle.loads(pickle.dumps(built)).unwrapped.problem.fingerprint == problem.fingerprint
    assert (
        problem.fingerprint
        == make("winter", config={"battery": {"capacity_kwh": 10}}).unwrapped.problem.fingerprint
    )
    assert problem.battery.capacity_kwh == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[battery]\ncapacty_kwh = 1", "did you mean 'battery.capacity_kwh'"),
        ("[batery]\ncapacity_kwh = 1", "did you mean 'battery'"),
        ("[battery]\ndays = 2", "another section, as days"),
        ("[battery]\ncapacity_kwh = -1", "battery.capacity_kwh must be a number from 0 to 1000 kWh, not -1"),
        ("[battery]\ncapacity_kwh = nan", "battery.capacity_kwh must be"),
        ("[battery]\npower_kw = nan", "battery.power_kw must be"),
        ("[battery]\nstart_kwh = 9", r"battery.start_kwh must be from 0.5 to 3 kWh"),
        ("[heater]\ncop = true", "heater.cop must be"),
        ("days = 32", "days must be a whole number from 1 to 31"),
        ("step_minutes = 20", "15, 30 or 60"),
        ("timezone = 'Paris'", "Europe/Paris"),
        ("[tariff]\nprice_eur_per_kwh = [1, 2]", "24, 48, 96"),
        (
            "[tariff]\nperiods = [{from_hour = 1, to_hour = 25, price_eur_per_kwh = 1}]",
            r"periods\[0\].to_hour must be",
        ),
        ("[weather]\nepw = 'a.epw'", "go together"),
        ("[meter.load]\nfile = 'none.csv'", "meter.load.file"),
        ("days = ", "line 2|end of document"),
    ],
)
def test_a_mistake_gets_its_key_and_its_remedy(text, message):
    with pytest.raises((ValueError, OSError), match=message):
        from_file("format_version = 1\n" + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [("days = 2", "format_version = 1"), ("format_version = 2\nnew = 1", "this release reads 1")],
)
def test_the_format_version_is_checked(text, message):
    with pytest.raises(ValueError, match=message):
        from_file(text)


@pytest.mark.parametrize("step_minutes", [30, 60])
def test_longer_steps_keep_the_days_totals(step_minutes):
    problem = house(step_minutes=step_minutes, days=3).unwrapped.problem
    days = assessment_days(problem, 5000)
    assert problem.steps == 3 * 1440 // step_minutes
    assert problem.weather.pv_kw.sum() * problem.step_h == pytest.approx(3 * 23.3, rel=1e-4)
    assert days["load_kw"].mean() * 24 == pytest.approx(3.99, rel=0.02)
    assert days["hot_water_kwh"].sum() / 15_000 / 0.0407 == pytest.approx(96, rel=0.03)


def test_a_period_may_cross_midnight_and_split_a_step():
    tariff = {
        "price_eur_per_kwh": 0.3,
        "periods": [{"from_hour": "22:30", "to_hour": 2, "price_eur_per_kwh": 0.1}],
    }
    prices = house(step_minutes=60, tariff=tariff).unwrapped.problem.price_eur_per_kwh
    assert prices[[0, 1, 2, 21, 22, 23]] == pytest.approx([0.1, 0.1, 0.3, 0.3, 0.2, 0.1])


def test_negative_prices_and_dear_exports_are_billed():
    prices = np.linspace(-0.2, 0.3, 24)
    env = house(step_minutes=60, tariff={"price_eur_per_kwh": prices.tolist(), "export_eur_per_kwh": 0.15})
    observations, s = rollout(env, lambda _: np.array([0.2, 0.1, 0]), seed=0)
    np.testing.assert_allclose(s["bill"], np.where(s["grid_kw"] > 0, prices, 0.15) * s["grid_kw"], atol=1e-12)
    assert s["grid_kw"].min() < 0 and all(
        observation in env.observation_space for observation in observations
    )


def test_a_heat_pump_heats_like_a_larger_heater():
    pump, plain = (
        rollout(house(heater=heater), random_actions(0), seed=0)[1]
        for heater in ({"power_kw": 2, "cop": 3}, {})
    )
    np.testing.assert_allclose(pump["indoor_c"], plain["indoor_c"])
    np.testing.assert_allclose(3 * pump["heater_kw"], plain["heater_kw"])


def test_a_house_without_devices_pays_for_its_load_alone():
    env = house(battery=False, tank=False, heater=False, pv=False, weather={"season": "winter"})
    s = rollout(env, random_actions(0), seed=0)[1]
    np.testing.assert_allclose(-s["reward"], 0.25 * env.unwrapped.problem.price_eur_per_kwh * s["load_kw"])


def test_the_pv_array_scales_the_output():
    assert house(pv={"area_m2": 40}).unwrapped.problem.weather.pv_kw.sum() / 4 == pytest.approx(
        46.6, rel=1e-3
    )


def write_epw(path, year, trailing=""):
    rows = [
        f"{time.year},{time.month},{time.day},{time.hour + 1},0,?,{time.day},0,0,0,0,0,0,{sky},0,{sky}"
        + ",0" * 19
        + trailing
        for time in pd.date_range(str(year), f"{year}-12-31 23:00", freq="h")
        for sky in [200 * (time.hour == 12)]
    ]
    Path(path).write_text("\n".join(["LOCATION,Here,,,,,50,4,1,0" + trailing, *["COMMENTS"] * 7, *rows]))


@pytest.mark.parametrize(("year", "trailing", "third_day"), [(2019, "", 1), (2020, ",", 29)])
def test_weather_comes_from_an_epw_beside_the_file(year, trailing, third_day):
    Path("home").mkdir()
    write_epw("home/here.epw", year, trailing)
    text = "format_version = 1\ndays = 3\n[pv]\ntilt_deg = 0\n[weather]\nepw = 'here.epw'\ndate = 2024-02-27"
    weather = from_file(text, "home/house.toml").weather
    assert weather.outdoor_c[48::96].tolist() == [27, 28, third_day]
    assert weather.pv_kw[47:53] == pytest.approx([0, 0.6, 0.6, 0.6, 0.6, 0])
    summer = from_file(
        "timezone = 'Europe/Brussels'\n" + text.replace("02-27", "07-01"), "home/house.toml"
    ).weather
    assert np.flatnonzero(summer.pv_kw)[0] == 52
    assert from_file(text.replace("02-27", "12-31"), "home/house.toml").weather.outdoor_c[
        48::96
    ].tolist() == [31, 1, 2]


def write_meter(load_kw, **more):
    times = pd.date_range("2024-05-01", periods=load_kw.size, freq="h")
    pd.DataFrame({"time": times, "load_kw": load_kw.ravel(), **more}).to_csv("meter.csv", index=False)
    return {"step_minutes": 60, "meter": {"load": {"file": "meter.csv", "column": "load"}}}


def test_later_days_are_kept_apart_and_gaps_are_counted():
    load_kw = np.random.default_rng(0).gamma(2, 0.2, (31, 24)).round(3)
    load_kw[5, 3:9] = np.nan
    problem = house(**write_meter(load_kw)).unwrapped.problem
    np.testing.assert_allclose(assessment_days(problem)["load_kw"], load_kw[22:])
    np.testing.assert_allclose(optimisation_days(problem)["load_kw"], np.delete(load_kw[:22], 5, axis=0))
    np.testing.assert_allclose(assessment_days(problem)["pv_kw"][0], problem.weather.pv_kw)
    assert "Fitted on 21 days" in problem.recorded.note and problem.recorded.note.endswith("gaps: 1.")
    load_kw[22:] *= 3
    assert house(**write_meter(load_kw)).unwrapped.problem.fingerprint == problem.fingerprint


def test_hot_water_and_prices_come_from_files():
    keys = write_meter(
        np.full((25, 24), 0.5),
        **{"water (l)": np.tile([0, 10, 0, 3], 150), "price (EUR/MWh)": np.arange(600) - 30},
    )
    keys["meter"]["hot_water"] = {"file": "meter.csv", "column": "water"}
    keys["tariff"] = {
        "prices": {"file": "meter.csv", "column": "price", "date": "2024-05-02", "add_eur_per_kwh": 0.001}
    }
    problem = house(**keys).unwrapped.problem
    assert assessment_days(problem)["hot_water_kwh"][0, :2] == pytest.approx([0, 0.407])
    assert problem.price_eur_per_kwh == pytest.approx((np.arange(24) - 5) / 1000)


def test_too_few_days_is_a_clear_error():
    with pytest.raises(ValueError, match=r"too few days.*10 are usable"):
        house(**write_meter(np.random.default_rng(0).random((10, 24))))
