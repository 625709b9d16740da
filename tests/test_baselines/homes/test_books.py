"""Properties of the books, over random homes, tariffs and zones."""

import numpy as np
import pandas as pd
import pytest
from homes import bare, meter, source, times

from baselines import backtest, savings

ZONES = ("Europe/Lisbon", "America/Denver", "Australia/Sydney", "Asia/Kolkata", "Europe/Helsinki")
FIRST_DAYS = ("2025-03-06", "2025-03-28", "2025-04-03", "2025-10-02", "2025-10-24", "2025-10-30")
SEEDS = range(12)


class Home:
    """Five days of random readings and prices, often across a clock change."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.zone = self.pick(*ZONES)
        self.first = self.pick(*FIRST_DAYS)
        self.step_minutes = self.pick(30, 60)
        self.stamps = stamps = times(self.first, 5, self.pick(15, 30, self.step_minutes), self.zone)
        sun = np.sin(np.pi * (stamps.hour.to_numpy() - 6) / 12).clip(0)
        self.load = rng.gamma(2, 0.15, len(stamps)).round(3)
        self.pv = (sun * rng.random(len(sun))).round(3)
        self.export = np.full(len(stamps), self.pick(0, 0.08))
        if self.pick(True, False):
            self.export = rng.uniform(-0.05, 0.2, len(stamps)).round(3)
            self.price = self.export + 0.15
            spot = source(stamps.tz_convert("UTC"), self.export, "EUR/kWh")
            self.tariff = {"prices": spot | {"add_eur_per_kwh": 0.15}, "export_prices": spot}
        else:
            night = {"from_hour": 22.5, "to_hour": 6, "price_eur_per_kwh": 0.1}
            hour = stamps.hour + stamps.minute / 60
            self.price = np.where((hour >= 22.5) | (hour < 6), 0.1, 0.3)
            if stamps.freq == pd.Timedelta(hours=1):
                self.price[hour == 22] = 0.2
            self.tariff = {"price_eur_per_kwh": 0.3, "periods": [night], "export_eur_per_kwh": self.export[0]}
        self.battery = {
            "capacity_kwh": 6,
            "minimum_kwh": self.pick(0, 1),
            "power_kw": self.pick(1, 4),
            "charge_efficiency": self.pick(1, 0.9),
            "discharge_efficiency": self.pick(1, 0.93),
        }

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def keys(self, stamps=None, **kwh):
        kwh = kwh or {"load": self.load, "pv": self.pv}
        files = meter(self.stamps if stamps is None else stamps, self.first, **kwh)
        own = {"step_minutes": self.step_minutes, "timezone": self.zone, "tariff": self.tariff}
        return bare(pv=True, battery=self.battery, meter=files, **own)


def figures(keys):
    found = savings(keys, [4], workers=1)
    return [found.bill_per_year, *found.options[0].saving_per_year.values()]


@pytest.mark.parametrize("seed", SEEDS)
def test_energy_balances_in_every_step(seed):
    home = Home(seed)
    keys = home.keys() | {
        "tank": home.pick(False, {}),
        "heater": home.pick(False, {}),
        "ev": home.pick(None, {"discharge": True}),
        "grid": {"export_limit_kw": home.pick(None, 0, 0.5), "curtail": home.pick(True, False)},
    }
    size = 4 if keys["ev"] else 3
    step_h = home.step_minutes / 60
    battery = home.battery
    agents = {"any": lambda observation: home.rng.uniform(-1, 1, size), "timer": "timer"}
    results = backtest(keys, agents | {"self-consumption": "self-consumption"})
    for name in results.runs:
        steps = results.steps(name)
        curtailed_kw = steps.get("curtailed_kw", 0)
        used_kw = sum(steps.get(f"{key}_kw", 0) for key in ("load", "battery", "tank", "heater", "ev"))
        assert steps["grid_kw"] + steps["pv_kw"] - curtailed_kw == pytest.approx(used_kw, abs=1e-9)
        assert np.all(curtailed_kw <= steps["pv_kw"] + 1e-9)
        assert step_h * steps["load_kw"].sum() == pytest.approx(home.load.sum())
        assert step_h * steps["pv_kw"].sum() == pytest.approx(home.pv.sum())
        power_kw = steps["battery_kw"]
        gains = np.where(power_kw > 0, battery["charge_efficiency"], 1 / battery["discharge_efficiency"])
        stored_kwh = np.diff(steps["battery_kwh"], prepend=battery["minimum_kwh"])
        assert stored_kwh == pytest.approx(step_h * power_kw * gains, abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bill_with_no_battery_is_a_plain_sum_over_the_files(seed):
    home = Home(seed)
    registers = home.keys(grid_import=home.load, grid_export=home.pv)  # both run in most steps
    net_kwh = home.load - home.pv
    for keys, bill in (
        (registers, home.load @ home.price - home.pv @ home.export),
        (home.keys(), net_kwh @ np.where(net_kwh > 0, home.price, home.export)),
    ):
        assert backtest(keys, ["idle-battery"]).daily["bill"].sum() == pytest.approx(bill)
    assert savings(keys, [0], workers=1).bill_per_year == pytest.approx(365 * bill / 5)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_a_battery_saves_nothing_at_one_price_without_panels(seed):
    home = Home(seed)
    keys = home.keys(load=home.load) | {"pv": False, "tariff": {"price_eur_per_kwh": 0.3}}
    keys["battery"] |= {"start_kwh": 5}
    assert figures(keys)[1:] == pytest.approx([0, 0, 0], abs=0.01)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_one_home_has_one_answer_from_either_pair_of_readings_and_in_any_zone(seed):
    home = Home(seed)
    net_kwh = (home.load - home.pv).round(3)
    first = figures(home.keys())
    registers = figures(home.keys(grid_import=net_kwh.clip(0), grid_export=(-net_kwh).clip(0)))
    assert registers == pytest.approx(first, abs=0.01)
    assert figures(home.keys(home.stamps.tz_convert("Pacific/Chatham"))) == pytest.approx(first, abs=1e-6)
    assert figures(home.keys(home.stamps.tz_localize(None))) == pytest.approx(first, abs=1e-6)
