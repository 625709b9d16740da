"""`microgrid init --from`, and the options that it shares with `inspect`."""

import json
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, microgrid
from typer.testing import CliRunner

from baselines.cli import app
from baselines.homes.savings import savings
from microgrid_gym import House
from microgrid_gym.config.timeline import build_timeline
from microgrid_gym.homes.from_export.names import kind_of

TIMES = pd.date_range("2024-05-01", periods=24 * 4, freq="h")
NOON = TIMES.hour.isin([11, 12, 13])
EVENING = TIMES.hour >= 14
NIGHT = TIMES.hour < 2
USE = np.full(len(TIMES), 0.5)
SOLAR = 2.5 * NOON
NET = USE - SOLAR
IMPORT = NET.clip(0)
EXPORT = (-NET).clip(0)
WITH_BATTERY = {
    "Grid import": 0.5 * ~(NOON | EVENING),
    "Grid export": NOON / 3,
    "Battery charge": NOON * 5 / 3,
    "Battery discharge": 0.5 * EVENING,
}
# 5 kWh are filled from the surplus each day, and emptied before the next.
SAVING_EUR = 365 * 5 * (0.95 * 0.3 - 0.08 / 0.95)


def export(columns, times=TIMES):
    named = {name if "(" in name else f"{name} (kWh)": values for name, values in columns.items()}
    pd.DataFrame({"time": times} | named).to_csv("m.csv", index=False)


def run(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False).stdout


def init(*options):
    """Returns the warnings, each of which must also be in the file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert "Wrote" in run("init", "--from", "m.csv", *options)
    comments = " ".join(Path("house.toml").read_text(encoding="utf-8").replace("\n# ", " ").split())
    assert all(str(warning.message) in comments for warning in caught)
    return " ".join(str(warning.message) for warning in caught)


def filled_in(keys=("price_eur", "export_eur", "add_eur")):
    text = Path("house.toml").read_text(encoding="utf-8")
    for key in keys:
        text = text.replace(f"# {key}", key)
    Path("house.toml").write_text(text, encoding="utf-8")
    return "house.toml"


def timeline():
    return build_timeline(filled_in(), for_savings=True)


def net_kw():
    found = timeline()
    return (found.measured["load_kw"] - found.measured["pv_kw"])[found.assessed]


def write_nem12(days):
    slots = np.arange(48)
    nmi = "4100000011"
    noon = (slots >= 20) & (slots < 30)
    lines = ["100,NEM12,202501010000,MDP,RETAILER"]
    for suffix, values in {"E1": 0.3 * ~noon, "E2": 1.0 * (slots < 4), "B1": 1.0 * noon}.items():
        lines.append(f"200,{nmi},E1E2B1,1,{suffix},N1,123,kWh,30,")
        cells = ",".join(f"{value:.3f}" for value in values)
        lines += [f"300,{day:%Y%m%d},{cells},A,,," for day in pd.date_range("2024-05-01", periods=days)]
    Path("m.csv").write_text("\n".join([*lines, "900", ""]))


@pytest.mark.parametrize("options", ["", "--column E1 --column E2", "--import E1 --import E2 --export B1"])
def test_a_meters_channels_keep_their_exports(options):
    write_nem12(4)
    init(*options.split())
    assert net_kw().clip(0).sum() / 2 == pytest.approx(4 * 15.4)
    assert net_kw().clip(None, 0).sum() / 2 == pytest.approx(-4 * 10)


@pytest.mark.parametrize(
    ("columns", "options", "said"),
    [
        ({"Consumption": USE, "Solar": SOLAR}, "", ""),
        ({"Import": IMPORT, "Export": EXPORT}, "", ""),
        ({"Consumption": USE, "Solar": SOLAR}, "--column Consumption", "'Solar (kWh)' is used too"),
        ({"Consumption": USE, "Solar": SOLAR}, "--column Consumption --column Solar", ""),
        ({"Import": IMPORT, "Export": EXPORT}, "--column Import --column Export", ""),
        ({"Import": IMPORT, "Solar": SOLAR, "Export": EXPORT}, "--load Import", "Not used: 'Solar (kWh)'"),
        ({"Consumption": IMPORT, "Export": EXPORT}, "", "taken for what came from the grid"),
        ({"Consumption": IMPORT, "Production": EXPORT}, "", "must be the export"),
        ({"Consumption": USE, "Solar": -SOLAR}, "", "its sign is turned"),
        ({"aa": USE, "bb": SOLAR, "cc": USE}, "--load aa --pv bb", "Not used: 'cc (kWh)'"),
        ({"aa": USE / 2, "bb": SOLAR, "cc": USE / 2}, "--load aa --load cc --pv bb", "are added up"),
        ({"aa": IMPORT, "bb": EXPORT}, "--import aa --export bb", ""),
        ({"Power": NET}, "", "negative readings, which come in daylight, are taken for exports"),
        ({"Power": -NET}, "", "positive readings, which come in daylight, are taken for exports"),
        ({"Power": NET}, "--import Power", "is a net flow"),
        ({"Power": -NET}, "--export Power", "is a net flow"),
        ({"Grid": NET, "Solar": SOLAR}, "", "Not used: 'Solar (kWh)'"),
        ({"Consumption": USE, "Solar": SOLAR, "Gas (m3)": USE}, "", "Not used: 'Gas (m3)'"),
        ({"Consumption": USE, "Solar": SOLAR} | WITH_BATTERY, "", "for the home with no battery"),
        (WITH_BATTERY, "", "already has a battery, which is taken out"),
        (WITH_BATTERY, "--column import", "already has a battery, which is taken out"),
    ],
)
def test_one_home_in_many_exports(columns, options, said):
    export(columns)
    warned = init(*options.split())
    assert said in warned and bool(said) == bool(warned)
    assert net_kw() == pytest.approx(NET)
    assert not timeline().cautions  # no key is ignored, and none is left to the paper's house


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"aa": USE, "bb": USE}, "", "--load .* --pv, .* --import and --export"),
        ({"Consumption": USE, "bb": SOLAR}, "", "may come from panels"),
        ({"Solar": SOLAR}, "", "not clear which series"),
        ({"Value": SOLAR}, "", "not clear which series"),
        ({"Import": IMPORT, "Solar": SOLAR}, "", "cannot be paired"),
        ({"Consumption": USE, "Export": EXPORT}, "", "only what came from the grid will do"),
        ({"Consumption 1": USE, "Consumption 2": USE}, "", "several homes"),
        ({"aa": USE, "bb": SOLAR}, "--column aa --column bb", "'bb .kWh.' does not look like"),
        ({"Consumption": USE, "Import": IMPORT}, "--column Consumption --column Import", "unlike flows"),
        ({"Total use": USE, "Home use": USE}, "--column Total --column Home", "is a total"),
        (WITH_BATTERY, "--column import --column discharge", "does not look like"),
        ({"Consumption": USE, "Solar": SOLAR}, "--load Consumption --load Solar", "opposite ways"),
        ({"Import": IMPORT, "Export": EXPORT}, "--load Import --pv Export", "the grid meter's"),
        ({"aa": USE, "bb": SOLAR}, "--load aa --export bb", "give one pair"),
        ({"aa": USE, "bb": SOLAR}, "--column aa --pv bb", "leave it out"),
        ({"aa": USE, "bb": SOLAR}, "--load aa --pv zz", "no column or register 'zz'.* with --pv"),
        ({"Power": NET}, "--import Power --export Power", "named for two flows"),
        ({"Power": 1 - 2 * (TIMES.hour % 2)}, "", "neither keeps to daylight"),
        ({"Price (EUR/kWh)": USE}, "", "needs readings of energy or power"),
    ],
)
def test_doubts_are_refused(columns, options, cause):
    export(columns)
    with pytest.raises(ValueError, match=cause):
        init(*options.split())
    assert not Path("house.toml").exists()


@pytest.mark.parametrize("columns", [{"Consumption": 9.0}, {"aa": 9.0, "bb": 3.0}])
def test_coarse_readings_are_refused_before_any_question(columns):
    export(columns, pd.date_range("2024-05-01", periods=40))
    with pytest.raises(ValueError, match="every 1,440 minutes, which is too coarse"):
        init()


@pytest.mark.parametrize(
    ("columns", "options", "said"),
    [
        ({"aa": USE, "bb": SOLAR}, "--column aa", "NO PANELS"),
        ({"aa": USE, "cc": USE}, "--column aa --column cc", "are added up"),
        ({"Consumption": USE, "Solar": np.where(NOON, SOLAR, np.nan)}, "", "--blanks zero"),
        ({"Value": USE}, "", "its name does not say so"),
        ({"Consumption": USE, "Cost (-)": USE}, "", "Not used: 'Cost (-)'"),
        ({"Import": USE, "Solar": SOLAR}, "--load Import --pv Solar", "taken off twice"),
        (WITH_BATTERY, "--import import --export export", "FURTHER battery"),
        (WITH_BATTERY | {"Battery charge": NOON / 3}, "", "FURTHER battery"),  # it gives more than it took
        ({"Import": IMPORT, "Export": EXPORT, "Battery (%)": USE}, "", "FURTHER battery"),
    ],
)
def test_doubts_that_the_user_can_judge_are_warnings(columns, options, said):
    export(columns)
    assert said in init(*options.split())


def test_a_battery_that_charges_from_the_grid_is_not_billed_both_ways():
    charge = 2.5 * NIGHT
    discharge = 0.5 * EVENING
    grid = {"Import": IMPORT + charge - discharge, "Export": EXPORT}
    export(grid | {"Battery charge": charge, "Battery discharge": discharge})
    assert "trades with the grid" in init()
    assert net_kw() == pytest.approx(NET) and not timeline().both_ways_kwh.any()


@pytest.mark.slow
@pytest.mark.parametrize("columns", [WITH_BATTERY, {"Power": NET}])
def test_the_saving_and_the_bill(columns):
    export({name: np.tile(values[:24], 35) for name, values in columns.items()}, hours(35))
    init()
    found = savings(filled_in(), [5], workers=1)
    assert found.options[0].saving_per_year["self-consumption"] == pytest.approx(SAVING_EUR, abs=1)
    assert found.bill_per_year == pytest.approx(365 * (10.5 * 0.3 - 6 * 0.08))


def hours(days):
    return pd.date_range("2024-05-01", periods=24 * days, freq="h")


def test_the_template_states_the_battery_and_leaves_the_prices_open():
    export({"Import": IMPORT, "Export": EXPORT})
    init()
    keys = tomllib.loads(Path("house.toml").read_text())
    efficiencies = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    assert keys["battery"] == {"capacity_kwh": 5, "minimum_kwh": 0, "power_kw": 3} | efficiencies
    assert keys["tariff"] == {}
    (caution,) = build_timeline(filled_in(["price_eur"]), for_savings=True).cautions
    assert caution.startswith("No export price is given")
    assert not build_timeline(filled_in(["export_eur", "[meter]", "assess_from"])).cautions


def test_prices_keep_their_own_unit():
    prices = {"Spot price (EUR/MWh)": 100 + USE * 0, "Export price (ct/kWh)": 7 + USE * 0}
    export({"Consumption (-)": USE, "Solar (-)": SOLAR} | prices)
    assert "add_eur_per_kwh" in init("--unit", "kWh")
    found = timeline()
    assert found.problem.price_eur_per_kwh[found.assessed] == pytest.approx(0.25)
    assert found.problem.export_eur_per_kwh[found.assessed] == pytest.approx(0.07)
    assert not found.cautions


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("Courbe de charge (W)", "unknown"),
        ("Standing charge", "unknown"),
        ("EV charger (kWh)", "unknown"),
        ("Batterieladung (Wh)", "battery"),
        ("Discharged (kWh)", "battery"),
        ("From Powerwall (kWh)", "battery"),
        ("Solar self-consumption (kWh)", "other"),
    ],
)
def test_names(name, kind):
    assert kind_of(name) == kind


def rows(time_format, header="When,Consumption (kWh)"):
    return "\n".join([header, *(f"{time:{time_format}},0.5" for time in TIMES)])


ISO = "%Y-%m-%d %H:%M"
LAYOUTS = [
    (rows("%m/%d %H:%M"), ["--time-format", "%m/%d %H:%M", "--year", "2024"]),
    (rows("%H:%M"), ["--date", "2024-05-01"]),
    (rows("%Hh on day %j of %Y"), ["--time-format", "%Hh on day %j of %Y"]),
    (rows(f"2025-01-01 09:30,{ISO}", "Made,When,Consumption (kWh)"), ["--time-column", "When"]),
    (rows(ISO, "When,Consumption (kWh)\nsome,words"), ["--header-row", "1"]),
    (f"When,{','.join(TIMES.strftime(ISO))}\nConsumption (kWh){',0.5' * len(TIMES)}", ["--transpose"]),
    (rows(ISO), ["--file-timezone", "Europe/Paris", "--timezone", "Europe/Berlin"]),
]


@pytest.mark.parametrize(("text", "options"), LAYOUTS, ids=[options[0] for _, options in LAYOUTS])
def test_layout_options_are_written_as_keys(text, options):
    Path("m.csv").write_text(text)
    found = json.loads(run("inspect", "m.csv", "--json", *options))
    assert (found["start"], found["total_kwh"]) == ("2024-05-01T00:00:00", 48)
    init(*options)
    written = House.read("house.toml").meter.load.model_fields_set
    assert {option[2:].replace("-", "_") for option in options if option[:2] == "--"} - written <= {
        "timezone"
    }
    assert net_kw() == pytest.approx(USE) and str(timeline().dates[0]) == "2024-05-01"
    assert not timeline().cautions


def test_the_files_own_zone_moves_its_times():
    Path("m.csv").write_text(rows(ISO))
    shown = run("inspect", "m.csv", "--json", "--file-timezone", "UTC", "--timezone", "Europe/Paris")
    assert json.loads(shown)["start"] == "2024-05-01T02:00:00"


@pytest.mark.parametrize("arguments", ["--year mine.toml", "mine.toml --year"])
def test_year_alone_is_still_a_flag(arguments):
    run("init", *arguments.split())
    assert House.read("mine.toml").name == "synthetic home" and Path("year.csv").exists()


@pytest.mark.parametrize("option", ["--year=2024", "--load=a", "--transpose"])
def test_reading_options_need_a_file(option):
    with pytest.raises(ValueError, match="go with --from"):
        run("init", option)


def test_warnings_reach_stderr():
    export(WITH_BATTERY)
    done = microgrid("init", "--from", "m.csv", "--import", "import", "--export", "export")
    assert "Warning: Not used: 'Battery charge (kWh)', 'Battery discharge (kWh)'" in done.stderr


def test_the_tutorials_prices_are_those_of_the_file_that_it_writes():
    run("init", "--year")
    Path("year.csv").rename("m.csv")
    init("--overwrite")
    written = Path(filled_in(["export_eur", "add_eur"])).read_text().replace("m.csv", "year.csv")
    page = (ROOT / "docs/meter-to-saving.md").read_text(encoding="utf-8")
    (shown,) = re.findall("```toml\n(.*?)```", page, re.S)
    assert tomllib.loads(shown)["tariff"] == tomllib.loads(written)["tariff"]
    assert not build_timeline("house.toml", for_savings=True).cautions
