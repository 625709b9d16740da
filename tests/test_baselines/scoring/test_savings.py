import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import microgrid

from baselines.scoring.savings import savings
from microgrid_gym import House

TIMES = pd.date_range("2024-05-01", periods=24 * 40, freq="h")
LOAD_KWH, PV_KWH = np.ones(len(TIMES)), np.where(TIMES.hour.isin([11, 12, 13, 14]), 3.0, 0)  # 8 kWh to spare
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
    pd.DataFrame({"time": TIMES} | {f"{name} (kWh)": each for name, each in columns.items()}).to_csv(
        "m.csv", index=False
    )


def sources(**columns):
    return {key: {"file": "m.csv", "column": name} for key, name in columns.items()}


def test_the_saving_worked_out_by_hand_from_either_pair_of_readings():
    export(Use=LOAD_KWH, Solar=PV_KWH, Import=(LOAD_KWH - PV_KWH).clip(0), Export=(PV_KWH - LOAD_KWH).clip(0))
    for meter in (sources(grid_import="Import", grid_export="Export"), sources(load="Use", pv="Solar")):
        found = savings(HOME | {"meter": meter}, [0, 5, 20], 400, workers=1).to_dict()
        # A fifth of each size is its minimum. 5 kWh keep 4 a day, and 20 kWh all the 8 that there are.
        for option, kept_kwh in zip(found["options"], (0, 4, 8), strict=True):
            for name in ("self-consumption", "oracle"):
                assert option["saving_per_year"][name] == pytest.approx(365 * kept_kwh * 0.2, abs=0.01)
    small = found["options"][1]
    assert small["saving_per_year"]["adaptive"] == pytest.approx(292, rel=0.1)
    assert small["cycles_per_year"]["self-consumption"] == pytest.approx(365)
    assert small["self_sufficiency"]["self-consumption"] == pytest.approx(8 / 24)
    assert small["payback_years"]["oracle"] == pytest.approx(2000 / 292, abs=1e-3)
    assert found["days"] == 10 and "winter" in found["missing_seasons"] and "winter" in found["cautions"][0]


def test_what_the_heater_saves_is_not_put_down_to_the_battery():
    export(Use=LOAD_KWH)
    meter = sources(load="Use") | {"assess_from": "2024-06-07"}
    keys = HOME | {"heater": {}, "weather": {"season": "winter"}, "tariff": {}, "meter": meter}
    found = savings(keys, [0.002], workers=1)
    assert (
        found.without["self-consumption"].daily_cost.mean() > found.without["adaptive"].daily_cost.mean() + 1
    )
    assert max(map(abs, found.options[0].saving_per_year.values())) < 0.5
    assert any("heater.present = false" in each for each in found.cautions)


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
