"""Tariffs as people have them, against bills that are worked out with pandas alone."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from homes import IDEAL, bare, between, idle_bills, meter, source, times
from support import house, microgrid

from baselines import Backtest, MarkovSDDP, Timer, backtest, compare, savings
from baselines.homes.savings_page import write_savings_page
from baselines.plots import plot_backtest
from microgrid_gym.config.timeline import build_timeline

STAMPS = times("2025-03-26", 12, 30, "Europe/Stockholm")  # a Wednesday; the month and the clocks change
LOAD, PV = np.random.default_rng(0).random((2, len(STAMPS))).round(3)
WORKDAY = STAMPS.day_of_week < 5


def home(tariff, **keys):
    files = meter(STAMPS, "2025-03-26", load=LOAD, pv=PV)
    return bare(step_minutes=30, pv=True, timezone="Europe/Stockholm", tariff=tariff, meter=files) | keys


def by_day(price, export):
    return pd.Series((LOAD - PV) * np.where(LOAD > PV, price, export)).groupby(STAMPS.date).sum().to_numpy()


def test_calendars_vat_and_a_standing_charge():
    evening = {
        "from_hour": 17,
        "to_hour": 21,
        "days": "mon-fri",
        "months": "nov-mar",
        "price_eur_per_kwh": 4.5,
    }
    tariff = {
        "price_eur_per_kwh": 2.5,
        "periods": [evening, {"days": "Sat, Sunday", "price_eur_per_kwh": 1.5}],
        "export_eur_per_kwh": 0.5,
        "export_periods": [{"from_hour": 22, "to_hour": 6, "days": "fri", "price_eur_per_kwh": 0.9}],
        "vat": 0.25,
        "standing_eur_per_day": 6,
    }
    price = np.where(WORKDAY, np.where(between(STAMPS, 17, 21) & (STAMPS.month == 3), 4.5, 2.5), 1.5)
    export = np.where((STAMPS.day_of_week == 4) & ~between(STAMPS, 6, 22), 0.9, 0.5)
    bills = by_day(1.25 * price, export) + 7.5
    keys = home(tariff, currency="SEK")
    assert idle_bills(keys) == pytest.approx(bills)
    found = savings(keys | {"battery": IDEAL}, [0], workers=1)
    assert found.bill_per_year == pytest.approx(365 * bills.mean())
    write_savings_page(found, "r.html")
    for text in (" ".join(str(found).split()), Path("r.html").read_text(encoding="utf-8")):
        assert "4.5 SEK a kWh from 17:00 to 21:00, on Monday to Friday, in November to March" in text
        assert "VAT of 25 %" in text and "6 SEK a day" in text and "€" not in text

    keys["meter"]["assess_from"] = "2025-04-05"
    env = gym.make("Microgrid-Recorded-v0", config=keys)
    env.reset(options={"date": "2025-03-28"})
    assert -sum(env.step(np.zeros(3))[1] for _ in range(48)) == pytest.approx(bills[2])


def test_a_timed_fee_on_spot_prices():
    spot = np.random.default_rng(1).uniform(-0.02, 0.2, len(STAMPS)).round(3)
    file = source(STAMPS, spot, "EUR/kWh")
    fee = {"from_hour": 6, "to_hour": 22, "days": "mon-fri", "add_eur_per_kwh": 0.07}
    tariff = {"prices": file | {"add_eur_per_kwh": 0.05}, "periods": [fee], "export_prices": file, "vat": 0.2}
    price = 1.2 * (spot + 0.05 + 0.07 * (WORKDAY & between(STAMPS, 6, 22)))
    assert idle_bills(home(tariff)) == pytest.approx(by_day(price, spot))


@pytest.mark.parametrize("days", [1, 7])
def test_a_weeks_list_starts_on_monday(days):
    keys = home({"price_eur_per_kwh": [0.3] * 120 + [0.1] * 48, "export_eur_per_kwh": 0}, days=days)
    assert idle_bills(keys) == pytest.approx(by_day(np.where(WORKDAY, 0.3, 0.1), 0))
    assert "on Monday" in backtest(keys, ["idle-battery"]).notes[0]


def test_yen_are_euros_at_another_size():
    def played(factor, **keys):
        night = {"from_hour": 0, "to_hour": 6, "price_eur_per_kwh": 0.1 * factor}
        tariff = {
            "price_eur_per_kwh": 0.164 * factor,
            "periods": [night],
            "export_eur_per_kwh": 0.05 * factor,
        }
        keys = home(tariff, battery=IDEAL, **keys)
        keys["meter"]["assess_from"] = "2025-04-04"
        return backtest(keys, ["self-consumption", "adaptive", "oracle"])

    for devices in ({}, {"heater": {}, "weather": {"season": "winter"}, "step_minutes": 60}):
        euros = played(1, **devices)
        yen = played(1500, currency="JPY", **devices)
        costs = [results.summary["cost_per_day"].to_numpy() for results in (euros, yen)]
        assert costs[1] == pytest.approx(1500 * costs[0], rel=0.005)
    yen.to_json("r.json")
    assert "in JPY a day" in str(Backtest.from_json("r.json")) and "€" not in str(yen)
    assert plot_backtest(yen).axes[0].get_xlabel() == "Cost (JPY a day)"


def test_pence_typed_as_pounds_get_a_caution():
    for currency, word in (("GBP", "pence"), (None, "cents"), ("SEK", "öre"), ("JPY", None)):
        notes = backtest(
            home({"price_eur_per_kwh": 24.5, "export_eur_per_kwh": 15}, currency=currency), ["rule"]
        ).notes
        assert (f"in {word}, write 0.245" in notes[0]) if word else not notes[0].startswith("Caution")


def test_vat_and_a_standing_charge_move_an_episodes_cost_and_not_its_gap():
    plain = {"step_minutes": 60, "heater": False, "measure_first": True}
    results = []
    for tariff in (
        {"price_eur_per_kwh": 0.15},
        {"price_eur_per_kwh": 0.12, "vat": 0.25, "standing_eur_per_day": 0.4},
    ):
        env = house(tariff=tariff, **plain)
        results.append(
            compare(env, {"timer": Timer(env), "best": MarkovSDDP(env).train(12)}, 20).summary.loc["timer"]
        )
    assert results[1]["cost"] == pytest.approx(results[0]["cost"] + 0.5)
    assert results[1]["gap"] == pytest.approx(results[0]["gap"], abs=0.01)


WEEKEND = {"days": "sat-sun", "price_eur_per_kwh": 0.1}


@pytest.mark.parametrize(
    ("tariff", "cause"),
    [
        ({"periods": [WEEKEND]}, "imports no price at 00:00 on Mondays:"),
        ({"price_eur_per_kwh": 0.3, "export_periods": [WEEKEND]}, "exports no price at 00:00 on Mondays"),
        (
            {
                "price_eur_per_kwh": 0.3,
                "periods": [
                    WEEKEND,
                    WEEKEND | {"from_hour": 9, "to_hour": 11, "days": "sun", "months": "jul"},
                ],
            },
            "both give a price at 09:00 on Sundays in July",
        ),
        ({"periods": [WEEKEND | {"add_eur_per_kwh": 0.1}]}, "both apply on Saturday to Sunday"),
        ({"periods": [WEEKEND | {"days": "weekend"}]}, r"periods\[0\].days must be English names"),
        ({"periods": [WEEKEND | {"from_hour": 3}]}, "to_hour is missing"),
        ({"price_eur_per_kwh": 250}, "set currency"),
        ({"vat": 25}, "0.25 is 25 %"),
        ({"urdb": "plan.json", "vat": 0.1}, "whole tariff"),
    ],
)
def test_a_tariff_with_a_hole_or_a_contradiction_is_refused(tariff, cause):
    with pytest.raises(ValueError, match=cause):
        idle_bills(home(tariff))


@pytest.mark.parametrize("tariff", [{"periods": [WEEKEND]}, {"peak": {"eur_per_kw_month": 5}}])
def test_without_dates_a_calendar_is_refused(tariff):
    with pytest.raises(ValueError, match="no dates"):
        house(tariff=tariff | {"price_eur_per_kwh": 0.2})


def urdb(wrapped=False, **changes):
    """An invented tariff: dear afternoons on summer weekdays, two demand periods and a flat demand charge."""
    afternoons = [[int(month >= 3 and 14 <= hour < 19) for hour in range(24)] for month in range(12)]
    plan = {
        "name": "Plan <b>",
        "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "sell": 0.03}], [{"rate": 0.3, "sell": 0.06}]],
        "energyweekdayschedule": afternoons,
        "energyweekendschedule": [[0] * 24] * 12,
        "demandratestructure": [[{"rate": 1}], [{"rate": 7, "adj": 1}]],
        "demandweekdayschedule": afternoons,
        "demandweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 2}], [{"rate": 3}]],
        "flatdemandmonths": [0] * 3 + [1] * 9,
        "fixedchargefirstmeter": 12,
        "fixedchargeunits": "$/month",
        "dgrules": "Net Billing Instantaneous",
        "mincharge": 0,
    } | changes
    Path("plan.json").write_text(json.dumps({"items": [plan]} if wrapped else plan))
    return home({"urdb": "plan.json"})


@pytest.mark.parametrize("rule", ["Net Billing Instantaneous", "Net Metering"])
def test_a_tariff_of_openeis(rule):
    is_dear = WORKDAY & between(STAMPS, 14, 19) & (STAMPS.month == 4)
    price = np.where(is_dear, 0.3, 0.12)
    total = by_day(price, price if rule == "Net Metering" else np.where(is_dear, 0.06, 0.03)).sum()
    for month, share, flat in ((3, 6 / 31, 2), (4, 6 / 30, 3)):
        import_kw = 2 * (LOAD - PV) * (STAMPS.month == month)
        total += share * (
            12 + flat * import_kw.max() + import_kw[~is_dear].max() + 8 * import_kw[is_dear].max()
        )
    keys = urdb(wrapped=rule == "Net Metering", dgrules=rule)
    results = backtest(
        keys | {"battery": IDEAL | {"capacity_kwh": 3}}, ["idle-battery", "adaptive", "oracle"]
    )
    idle, adaptive, oracle = 12 * results.summary["bill_per_day"]
    assert idle == pytest.approx(total) and oracle < adaptive < idle and results.currency == "USD"
    assert ("net metering" in results.notes[0]) == (rule == "Net Metering")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"energyratestructure": [[{"rate": 0.1, "max": 5}, {"rate": 0.2}]] * 2},
            "tiers in energyratestructure",
        ),
        ({"mincharge": 10}, "mincharge"),
        ({"demandratchetpercentage": [0.5] * 12}, "demandratchetpercentage"),
        ({"somethingnew": 3}, "somethingnew"),
        ({"demandrateunit": "kVA"}, "demandrateunit"),
        ({"dgrules": "Buy All Sell All"}, "dgrules"),
        ({"fixedchargeunits": None}, "fixedchargeunits"),
        ({"energyweekendschedule": [[0] * 23 + [2]] * 12}, "month 1 at 23:00"),
        ({"energyratestructure": [[{"rate": "0.1"}]] * 2}, "rate in energyratestructure must be a number"),
    ],
)
def test_what_would_change_the_bill_is_refused_by_name(changes, cause):
    with pytest.raises(ValueError, match=cause):
        idle_bills(urdb(**changes))


@pytest.mark.parametrize(("unit", "paid"), [("$/day", 12 * 12), ("$/year", 6 / 31 + 6 / 30)])
def test_a_fixed_charge_goes_by_its_unit(unit, paid):
    without = idle_bills(urdb(fixedchargefirstmeter=0)).sum()
    assert idle_bills(urdb(fixedchargeunits=unit)).sum() - without == pytest.approx(paid)


def cautions(keys):
    return " ".join(build_timeline(keys).cautions)


def test_what_a_tariff_of_openeis_leaves_open_is_said():
    assert "in dollars" in cautions(urdb() | {"currency": "EUR"}) and "in dollars" not in cautions(urdb())
    assert "over 15 minutes" in cautions(urdb(demandwindow=15))
    assert "minutes, and this run" not in cautions(urdb(demandwindow=30))
    assert "net metering" in cautions(urdb(dgrules="Net Metering") | {"pv": False})  # a battery may sell
    unsold = urdb(energyratestructure=[[{"rate": 0.1}]] * 2)
    assert "earn nothing" in cautions(unsold) and "earn nothing" not in cautions(unsold | {"pv": False})


def test_only_a_demand_charge_that_is_billed_needs_kw():
    idle_bills(urdb(flatdemandstructure=None, flatdemandunit="kVA"))
    with pytest.raises(ValueError, match="unit in flatdemandstructure = 'hp'"):
        idle_bills(urdb(flatdemandstructure=[[{"rate": 2, "unit": "hp"}]] * 2))


def test_a_price_file_in_other_money_gets_a_caution():
    def said(price, unit, currency, **keys):
        return cautions(home({"prices": source(STAMPS, price, unit, **keys)}, currency=currency))

    assert "says EUR, and its prices were taken as SEK" in said(80, "EUR/MWh", "SEK")
    assert "says £, and its prices were taken as €" in said(0.2, "£/kWh", None)
    assert "says EUR, and its prices were taken as kr" in said(80, "EUR/MWh", "kr")
    assert "says kr, and its prices were taken as €" in said(800, "kr/MWh", None)
    assert "taken as" not in said(800, "kr/MWh", "NOK") + said(80, "$/MWh", "AUD") + said(80, "€/MWh", None)
    assert (
        "Mean price       800.0000 SEK/MWh"
        in microgrid("inspect", source(STAMPS, 800, "SEK/MWh")["file"]).stdout
    )
    assert "If that is in pence" in said(24, "GBP/kWh", "GBP")
    assert "taken as SEK" not in said(80, "EUR/MWh", "SEK", scale=11) + said(800, "SEK/MWh", "SEK")


def test_the_price_level_is_of_the_past_and_a_misfit_is_named():
    price = np.where(STAMPS.month == 3, 16.4, 1640)
    keys = home({"prices": source(STAMPS, price, "JPY/kWh")}, currency="JPY")
    keys |= {"heater": {}, "weather": {"season": "winter"}}
    keys["meter"]["assess_from"] = "2025-04-01"
    assert build_timeline(keys).problem.price_level == pytest.approx(16.4 / 0.15, rel=0.05)
    assert "more than a default penalty" in cautions(keys)


def test_vat_is_on_a_peak_and_on_the_excess():
    def bill(vat):
        tariff = {"price_eur_per_kwh": 0.3, "export_eur_per_kwh": 0, "peak": {"eur_per_kw_month": 6}}
        keys = home(tariff | {"vat": vat}, grid={"import_limit_kw": 1, "excess_eur_per_kwh": 2})
        return backtest(keys, ["idle-battery"]).summary["cost_per_day"].item()

    assert bill(0.25) == pytest.approx(1.25 * bill(0))
