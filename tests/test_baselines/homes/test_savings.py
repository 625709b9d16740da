import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from homes import IDEAL, bare, between, meter, period, source, times
from support import microgrid

from baselines import backtest, savings
from baselines.homes.savings_page import write_savings_page
from microgrid_gym import House

TIMES = pd.date_range("2024-05-01", periods=24 * 40, freq="h")
LOAD_KWH = np.ones(len(TIMES))
PV_KWH = np.where(TIMES.hour.isin([11, 12, 13, 14]), 3.0, 0)  # 8 kWh to spare
LOSSLESS = {
    "capacity_kwh": 10,
    "minimum_kwh": 2,
    "power_kw": 4,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
}
HOME = {"step_minutes": 60, "measure_first": True, "tank": False, "heater": False, "battery": LOSSLESS}
HOME["tariff"] = {"price_eur_per_kwh": 0.3, "export_eur_per_kwh": 0.1}


def export(**columns):
    pd.DataFrame({"time": TIMES} | {f"{name} (kWh)": kwh for name, kwh in columns.items()}).to_csv(
        "m.csv", index=False
    )


def sources(**columns):
    return {key: {"file": "m.csv", "column": name} for key, name in columns.items()}


def test_the_saving_worked_out_by_hand_from_either_pair_of_readings():
    export(Use=LOAD_KWH, Solar=PV_KWH, Import=(LOAD_KWH - PV_KWH).clip(0), Export=(PV_KWH - LOAD_KWH).clip(0))
    for files in (sources(grid_import="Import", grid_export="Export"), sources(load="Use", pv="Solar")):
        found = savings(HOME | {"meter": files}, [0, 5, 20], 400, workers=1).to_dict()
        # A fifth of each size is its minimum. 5 kWh keep 4 a day, and 20 kWh all the 8 that there are.
        for option, kept_kwh in zip(found["options"], (0, 4, 8), strict=True):
            for name in ("self-consumption", "oracle"):
                assert option["saving_per_year"][name] == pytest.approx(365 * kept_kwh * 0.2, abs=0.01)
    small = found["options"][1]
    assert small["saving_per_year"]["adaptive"] == pytest.approx(292, rel=0.1)
    assert small["cycles_per_year"]["self-consumption"] == pytest.approx(365)
    assert small["self_sufficiency"]["self-consumption"] == pytest.approx(8 / 24)
    assert small["payback_years"]["oracle"] == pytest.approx(2000 / 292, abs=1e-3)
    assert found["days"] == 40 and "winter" in found["missing_seasons"] and "winter" in found["cautions"][0]


def test_what_the_heater_saves_is_not_put_down_to_the_battery():
    export(Use=LOAD_KWH)
    files = sources(load="Use") | {"assess_from": "2024-06-07"}
    keys = HOME | {"heater": {}, "weather": {"season": "winter"}, "tariff": {}, "meter": files}
    found = savings(keys, [0.002], workers=1)
    assert (
        found.without["self-consumption"].daily_cost.mean() > found.without["adaptive"].daily_cost.mean() + 1
    )
    assert max(map(abs, found.options[0].saving_per_year.values())) < 0.5
    assert any("heater.present = false" in caution for caution in found.cautions)


@pytest.mark.slow
def test_from_an_export_to_a_page_in_which_text_stays_text():
    export(**{"Import <b>&": (LOAD_KWH - PV_KWH).clip(0), 'Export "x"': (PV_KWH - LOAD_KWH).clip(0)})
    microgrid("init", "--from", "m.csv")
    assert House.read("house.toml").meter.grid_export.column == 'Export "x" (kWh)'
    text = Path("house.toml").read_text().replace("# price_eur", "price_eur")
    Path("house.toml").write_text("name = '<script>$x^$'\n" + text)
    done = microgrid("savings", "house.toml", "--battery-kwh", "0,5", "--out", "r.html", "--json")
    saved = json.loads(done.stdout)["options"][1]["saving_per_year"]["self-consumption"]
    assert saved == pytest.approx(365 * 5 * 0.95 * 0.3, abs=0.1)
    page = re.sub('base64,[^"]*', "", Path("r.html").read_text(encoding="utf-8"))
    assert f"{saved:.0f} € a year" in page and "&lt;script&gt;" in page and "Import &lt;b&gt;&amp;" in page
    assert page.count("<img") == 3 and not re.search(r"<script|http|\bnan\b", page)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--battery-kwh five", "takes numbers"),
        ("--battery-kwh -1", "from 0 to 1000"),
        ("", "need meter data"),
    ],
)
def test_mistakes_get_a_message(arguments, cause):
    Path("house.toml").write_text("format_version = 1")
    assert cause in microgrid("savings", "house.toml", *arguments.split(), ok=False).stderr


MAY = times("2025-05-01", 10)


def sunny(**keys):
    files = meter(MAY, load=1.0, pv=3.0 * between(MAY, 11, 15))
    return bare(pv=True, battery=IDEAL, meter=files) | keys


def page_of(found):
    write_savings_page(found, "r.html")
    return " ".join(re.sub('base64,[^"]*', "", Path("r.html").read_text(encoding="utf-8")).split())


def test_both_registers_are_billed_in_full():
    both = between(MAY, 9, 17)
    files = meter(MAY, grid_import=np.where(both, 0.4, 0.5), grid_export=0.6 * both)
    found = savings(sunny(meter=files), [0], workers=1)
    assert found.bill_per_year == pytest.approx(365 * (11.2 * 0.3 - 4.8 * 0.05))
    assert found.options[0].self_sufficiency["self-consumption"] == pytest.approx(0)
    assert "0.80 € a day more" in " ".join(found.cautions)


def test_a_fitted_model_says_that_it_nets_the_registers():
    with pytest.warns(UserWarning, match="40% of the imports"):
        gym.make(
            "Microgrid-v0", config=sunny(tariff={}, meter=meter(TIMES, grid_import=0.5, grid_export=0.2))
        )


def test_a_bare_spot_price_and_an_idle_date_are_named():
    prices = source(MAY, 0.1, "EUR/kWh", date="2025-05-03")
    cautions = " ".join(savings(sunny(tariff={"prices": prices}), [0], workers=1).cautions)
    assert "tariff.prices.add_eur_per_kwh" in cautions and "tariff.prices.date is not used" in cautions


def test_todays_bill_leaves_out_what_is_only_modelled():
    found = savings(bare(pv=True, heater={}, meter=meter(MAY, "2025-05-09", load=1.0)), [0], workers=1)
    assert found.bill_per_year == pytest.approx(365 * 24 * 0.3) and "modelled devices" in page_of(found)


@pytest.mark.parametrize(("first", "days"), [("2024-05-29", 460), ("2024-06-01", 365), ("2024-12-01", 365)])
@pytest.mark.slow
def test_each_month_counts_once_wherever_the_file_starts(first, days):
    stamps = times(first, days)
    sun = np.isin(stamps.month, (6, 7, 8)) & between(stamps, 10, 14)
    keys = sunny(tariff=period(0.3, 0, 1, 0.3), meter=meter(stamps, load=0.5, pv=3.0 * sun))
    found = savings(keys, [5], workers=1)
    assert found.options[0].saving_per_year["self-consumption"] == pytest.approx(92 * 1.5, abs=0.5)
    assert not found.cautions


def test_a_price_that_changes_within_a_step_is_met_in_shorter_steps():
    stamps = times("2025-05-01", 10, 15)
    night = period(0.3, 22.5, 6, 0.1)
    files = meter(
        stamps,
        "2025-05-01",
        load=1.0 * ((stamps.hour == 22) & (stamps.minute >= 30)),
        pv=0.5 * (stamps.hour == 12),
    )
    found = savings(sunny(tariff=night, meter=files), [5], workers=1)
    assert found.bill_per_year == pytest.approx(73)
    assert list(found.options[0].saving_per_year.values()) == pytest.approx([73] * 3, abs=0.5)
    assert "act within steps" in str(backtest(sunny(tariff=night, meter=files), ["idle-battery"]))


@pytest.mark.parametrize("grid", [{"export_limit_kw": 1}, {"import_limit_kw": 0.5}, {"curtail": True}])
def test_todays_bill_knows_no_limit(grid):
    tariff = {"price_eur_per_kwh": 0.3, "export_eur_per_kwh": -0.02}
    found = savings(sunny(grid=grid, tariff=tariff), [0], workers=1)
    assert found.bill_per_year == pytest.approx(365 * (20 * 0.3 + 8 * 0.02))


def test_limits_act_on_each_reading():
    stamps = times("2025-05-01", 3, 15)
    files = meter(stamps, "2025-05-01", load=1.0 * (stamps.minute == 0))
    results = backtest(bare(grid={"import_limit_kw": 2}, meter=files), ["idle-battery"])
    assert results.summary["bill_per_day"].item() == pytest.approx(24 * (0.3 + 0.5))


def test_a_month_of_under_ten_days_is_missing():
    stamps = times("2025-05-01", 31 + 9)
    found = savings(bare(meter=meter(stamps, load=np.where(stamps.month == 5, 1.0, 5.0))), [0], workers=1)
    assert found.bill_per_year == pytest.approx(365 * 24 * 0.3)
    assert "June" in found.cautions[0] and "May" not in found.cautions[0]


def test_a_battery_is_paid_for_once():
    found = savings(sunny(battery=IDEAL | {"wear_eur_per_kwh": 0.1}), [5], 400, workers=1)
    option = found.options[0]
    assert option.saving_per_year["self-consumption"] == pytest.approx(365 * 5 * 0.15)
    assert option.payback_years(400)["self-consumption"] == pytest.approx(2000 / (365 * 5 * 0.25))


def test_savings_and_the_backtest_agree_on_one_battery():
    files = meter(MAY, "2025-05-01", load=1.0, pv=5.0 * between(MAY, 9, 15))
    found = savings(sunny(battery={"power_kw": 4}, meter=files), [10], workers=1)
    played = backtest(sunny(battery={"power_kw": 4, "capacity_kwh": 10}, meter=files), ["idle-battery"])
    saved = found.options[0].saving_per_year["self-consumption"]
    assert saved == pytest.approx(365 * played.summary["difference"].item())


def test_a_car_that_feeds_the_house_makes_no_energy():
    keys = bare(
        battery={"minimum_kwh": 0, "power_kw": 3},
        ev={"discharge": True},
        tariff=period(0.4, 0, 6, 0.1),
        meter=meter(MAY, "2025-05-06", load=np.where(MAY.hour >= 18, 2, 0.2)),
    )
    assert max(savings(keys, [5], workers=1).options[0].self_sufficiency.values()) < 1e-6


def test_the_oracle_is_called_a_ceiling_only_where_it_is_one():
    assert "a ceiling" in page_of(savings(sunny(), [5], workers=1))
    files = meter(MAY, "2025-05-07", load=0.3, pv=2.5 * between(MAY, 10, 15))
    found = savings(
        sunny(ev={"start_kwh": 30, "leaves_hour": 17, "returns_hour": 20}, meter=files), [10], workers=1
    )
    saved = found.options[0].saving_per_year
    assert saved["self-consumption"] > saved["oracle"] + 100 and "ceiling" not in page_of(found)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"tariff": {"export_eur_per_kwh": 0.05}}, "tariff.price_eur_per_kwh"),
        ({"tariff": {"price_eur_per_kwh": 0.3}}, "tariff.export_eur_per_kwh"),
        ({"battery": {"capacity_kwh": 5}}, "battery.power_kw"),
        ({"battery": {"power_kw": 3}}, "battery.minimum_kwh = 0.5"),
        ({"battery": {"power_kw": 3}}, "battery.charge_efficiency = 0.95"),
        ({"pv": False}, "meter.pv is not used"),
        ({"measure_first": False}, "measure_first"),
        ({"ev": {}}, "ev.trip_kwh = 10"),
        ({"grid": {"import_limit_kw": 5}}, "grid.excess_eur_per_kwh = 1"),
        ({"comfort": {"threshold_c": 21}}, "comfort.threshold_c is not used"),
    ],
)
def test_what_was_not_given_or_not_used_stands_above_the_answer(keys, named):
    keys = sunny(**keys)
    keys["meter"]["assess_from"] = "2025-05-10"
    found = savings(keys, [0], workers=1)
    for text, answer in (
        (str(found), "saving a year"),
        (page_of(found), 'class="answer"'),
        (str(backtest(keys, ["idle-battery"])), "difference"),
    ):
        assert named in " ".join(text.partition(answer)[0].split())
