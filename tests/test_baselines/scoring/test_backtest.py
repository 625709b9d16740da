import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import EVERY_DEVICE, LOSSLESS, home, house, microgrid, write

from baselines import MPC, Backtest, backtest

NIGHT = {"price_eur_per_kwh": 0.2, "periods": [{"from_hour": 0, "to_hour": 6, "price_eur_per_kwh": 0.1}]}
CAUSAL = ["idle-battery", "self-consumption", "timer", "mpc", "adaptive"]


def steady(**keys):
    """1 kW all the time, and no sun."""
    return home(change=lambda series: series.update({"l.csv": np.ones(288), "s.csv": np.zeros(288)}), **keys)


def test_a_steady_load_gives_the_bills_worked_out_by_hand():
    results = backtest(steady(battery=LOSSLESS | {"start_kwh": 4}, tariff=NIGHT), [*CAUSAL, "oracle"])
    bills = {name: row["daily_bill"] for name, row in results.to_dict()["agents"].items()}
    assert bills["idle-battery"] == pytest.approx([4.2] * 4)
    assert bills["self-consumption"] == pytest.approx([3.8, 4.2, 4.2, 4.2])  # its start is spent once
    # 8 kWh move to each night. The oracle alone must keep its first 4 kWh, which cost it 0.20 on the last
    # day.
    assert sum(bills["oracle"]) == pytest.approx(4 * 3.4 - 0.4 + 0.8)
    for name in ("adaptive", "mpc"):
        assert bills[name] == pytest.approx([3.0, 3.4, 3.4, 3.4], abs=1e-4)
    assert results.steps("oracle")["battery_kwh"][-1] == pytest.approx(4)


def test_every_device_is_served():
    devices = {name: EVERY_DEVICE[name] for name in ("battery", "tank", "ev", "grid", "weather")}
    results = backtest(home(heater={}, **devices), [*CAUSAL, "oracle"])
    cost = results.summary["cost_per_day"]
    assert max(cost[["adaptive", "mpc"]]) < cost["timer"] < cost["self-consumption"]
    end = {name: values[-1] for name, values in results.steps("oracle").items()}
    assert end["ev_kwh"] > 20 - 1e-4 and end["wall_c"] > 18.6 - 1e-4 and results.summary["wear_per_day"].any()


FORMS = {
    "local": lambda times: times.tz_convert("Europe/Berlin").tz_localize(None),
    "UTC": lambda times: times.tz_convert("UTC"),
    "offsets": lambda times: times.tz_convert("Europe/Berlin"),
    "elsewhere": lambda times: times.tz_convert("America/New_York"),
    "winter time": lambda times: times.tz_convert("Etc/GMT-1").tz_localize(None),
}


@pytest.mark.parametrize(
    ("first_day", "hours"), [("2024-02-27", 120), ("2024-03-29", 119), ("2024-10-25", 121)]
)
@pytest.mark.parametrize(
    ("load_form", "price_form", "zone"),
    [
        ("local", "UTC", "Europe/Berlin"),
        ("UTC", "local", "Europe/Berlin"),
        ("offsets", "elsewhere", None),
        ("local", "offsets", None),
        ("local", "local", None),
        ("local", "winter time", None),
    ],
)
def test_readings_and_prices_are_joined_by_their_instants(first_day, hours, load_form, price_form, zone):
    rng, start = np.random.default_rng(0), pd.Timestamp(first_day, tz="Europe/Berlin")
    load_kwh, prices = rng.random(4 * hours).round(3), rng.random(hours + 72).round(3)
    write("l.csv", FORMS[load_form](pd.date_range(start, periods=4 * hours, freq="15min")), "kWh", load_kwh)
    earlier = start - pd.Timedelta(hours=48)
    write(
        "p.csv", FORMS[price_form](pd.date_range(earlier, periods=len(prices), freq="h")), "EUR/kWh", prices
    )
    keys = {
        "timezone": zone,
        "pv": False,
        "tank": False,
        "heater": False,
        "tariff": {"prices": {"file": "p.csv"}},
    }
    results = backtest(
        keys | {"meter": {"load": {"file": "l.csv"}, "assess_from": first_day}}, ["idle-battery"]
    )
    assert len(results.dates) == 5
    assert results.steps("idle-battery")["bill"] == pytest.approx(load_kwh * prices[48:-24].repeat(4))


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_every_controller_plays_the_day_of_a_clock_change_with_no_past(day):
    times = pd.date_range(day, periods=4 * 50, freq="15min", tz="Europe/Berlin")
    write("l.csv", times, "kW", 1.0)
    keys = {"measure_first": True, "pv": False, "tank": False, "heater": False, "ev": {}, "tariff": NIGHT}
    results = backtest(keys | {"meter": {"load": {"file": "l.csv"}, "assess_from": day}}, [*CAUSAL, "oracle"])
    assert all(np.count_nonzero(np.diff(results.steps(name)["ev_kwh"]) < -1) == 2 for name in results.runs)


def test_gaps_are_counted_and_missing_prices_refused():
    keys = home()
    lines = Path("l.csv").read_text().splitlines()
    Path("l.csv").write_text("\n".join(lines[:200] + lines[201:230] + lines[236:]))
    results = backtest(keys, ["idle-battery"])
    assert len(results.dates) == 3 and "minutes: 1 (the first is 2024-05-10)" in " ".join(results.notes)
    assert "was bridged: 1." in " ".join(results.notes)
    Path("p.csv").write_text("\n".join(Path("p.csv").read_text().splitlines()[:-30]))
    with pytest.raises(ValueError, match=r"do not cover the readings.*2024-05-11 to 2024-05-12"):
        backtest(keys)


def test_files_that_cannot_be_joined_and_agents_of_one_day_are_refused():
    keys = home()
    with pytest.raises(ValueError, match="one fixed day"):
        backtest(keys, {"mine": MPC(house(step_minutes=60))})
    write("p.csv", pd.date_range("2024-04-30", periods=400, freq="h", tz="UTC"), "EUR/kWh", 0.1)
    with pytest.raises(ValueError, match="set timezone"):
        backtest(keys)


def test_the_command_saves_and_draws():
    microgrid("init", "--example")
    Path("own.py").write_text("class Idle:\n    def act(self, observation):\n        return [0, 0, 0]\n")
    agents = "idle-battery,own:Idle,oracle"
    done = microgrid(
        "backtest", "house.toml", "--agents", agents, "--json", "--out", "r.json", "--plot", "p.png"
    )
    printed = json.loads(done.stdout)
    assert printed["days"] == 30 and printed == Backtest.from_json("r.json").to_dict()
    assert printed["agents"]["own:Idle"]["daily_bill"] == printed["agents"]["idle-battery"]["daily_bill"]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
