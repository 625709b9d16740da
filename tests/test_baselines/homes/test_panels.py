"""What panels and a battery would save an owner who has neither."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from homes import IDEAL, bare, between, meter, times
from support import microgrid

from baselines import savings
from baselines.homes.panels import Panels
from baselines.homes.savings_page import write_savings_page
from microgrid_gym.config.building import as_house
from microgrid_gym.config.timeline import build_timeline

MAY = times("2025-05-01", 10)


def write_epw():
    """Brussels under a clear sky that is dimmed at random. Returns the weather, at each hour's middle."""
    place = pvlib.location.Location(50.8, 4.35, "Etc/GMT-1")
    rng = np.random.default_rng(0)
    middles = pd.date_range("2025-01-01 00:30", periods=8760, freq="h", tz=place.tz)
    ghi = place.get_clearsky(middles, "haurwitz")["ghi"] * rng.uniform(0.2, 1, 365).repeat(24)
    weather = pvlib.irradiance.erbs(ghi, place.get_solarposition(middles)["zenith"], middles).assign(ghi=ghi)
    weather = weather.assign(temp_air=10 + ghi / 60, wind_speed=3.0).round(1)
    rows = [
        f"2025,{at.month},{at.day},{at.hour + 1},0,x,{row.temp_air},0,50,100000,0,0,0,{row.ghi},{row.dni},"
        f"{row.dhi},0,0,0,0,0,{row.wind_speed}"
        for at, row in zip(middles, weather.itertuples(), strict=True)
    ]
    Path("w.epw").write_text("\n".join(["LOCATION,Town,,,x,0,50.8,4.35,1.0,50", *["x"] * 7, *rows]))
    return place, weather


@pytest.mark.parametrize(("tilt_deg", "azimuth_deg"), [(30, 180), (45, 90)])
def test_the_yield_is_that_of_pvlibs_pvwatts_chain(tilt_deg, azimuth_deg):
    place, weather = write_epw()
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt_deg,
        surface_azimuth=azimuth_deg,
        module_parameters={"pdc0": 4, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 4},
        module_type="glass_polymer",
        racking_model="open_rack",
    )
    theirs_kw = (
        pvlib.modelchain.ModelChain.with_pvwatts(system, place).run_model(weather).results.ac.fillna(0)
    )
    pv = {"kwp": 4, "tilt_deg": tilt_deg, "azimuth_deg": azimuth_deg}
    files = meter(times("2025-01-01", 365, zone="Etc/GMT-1"), load=1.0)
    ours_kw = build_timeline(bare(pv=pv, weather={"epw": "w.epw"}, meter=files)).measured["pv_kw"][:8760]
    assert ours_kw.sum() == pytest.approx(theirs_kw.sum(), rel=0.002)
    assert np.abs(ours_kw - theirs_kw).max() < 0.03


@pytest.mark.parametrize("is_own", [True, False])
def test_recorded_output_is_scaled_and_set_against_today(is_own):
    files = meter(MAY, load=1.0, pv=1.0 * between(MAY, 11, 15))
    keys = bare(pv={"kwp": 2, "present": is_own}, battery=IDEAL, meter=files)
    found = savings(keys, [0, 3], 400, 1, pv_kwp=[0, 2, 6], pv_eur_per_kwp=1000)
    today = 4 * 0.3 * is_own
    assert found.bill_per_year == pytest.approx(365 * (7.2 - today))
    saved = {
        (option.pv_kwp, option.battery_kwh): option.saving_per_year["self-consumption"] / 365
        for option in found.options
    }
    expected = {(0, 0): 0, (0, 3): 0, (2, 0): 1.2, (2, 3): 1.2, (6, 0): 1.6, (6, 3): 1.6 + 3 * 0.25}
    assert saved == pytest.approx({pair: eur - today for pair, eur in expected.items()})
    stored = found.to_dict()
    assert (stored["format_version"], stored["today_kwp"]) == (2, 2 * is_own)
    write_savings_page(found, "r.html")
    added = "4 kWp</b> of more panels, 6 kWp in all," if is_own else "6 kWp</b> of panels"
    assert added in Path("r.html").read_text(encoding="utf-8")
    years = stored["options"][-1]["payback_years"]["self-consumption"]
    assert years == pytest.approx((1200 + 1000 * (6 - 2 * is_own)) / (365 * (2.35 - today)))


@pytest.mark.slow
def test_from_the_import_register_and_a_weather_file_to_a_page():
    write_epw()
    file = meter(MAY.tz_localize("Europe/Brussels"), grid_import=5.0)["grid_import"]["file"]
    Path("house.toml").write_text(
        f"""format_version = 1
        step_minutes = 60
        timezone = "Europe/Brussels"
        tank = false
        heater = false
        pv = false
        weather.epw = "w.epw"
        tariff.price_eur_per_kwh = 0.3
        meter.grid_import.file = "{file}"
        """
    )
    options = "--battery-kwh 0 --pv-kwp 0,4 --pv-eur-per-kwp 1200 --out r.html --json"
    printed = json.loads(microgrid("savings", "house.toml", *options.split()).stdout)
    keys = bare(
        pv={"kwp": 4},
        weather={"epw": "w.epw"},
        timezone="Europe/Brussels",
        meter=meter(MAY, "2025-05-01", load=1.0),
    )
    yearly_kwh = 36.5 * build_timeline(keys).measured["pv_kw"][:240].sum()
    assert printed["bill_per_year"] == pytest.approx(8760 * 5 * 0.3)
    assert [option["saving_per_year"]["oracle"] for option in printed["options"]] == pytest.approx(
        [0, 0.3 * yearly_kwh]
    )
    assert "export price" in " ".join(printed["cautions"]) and "not used" not in " ".join(printed["cautions"])
    assert re.search("4 kWp</b> of panels alone save", Path("r.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("flows", "cause"),
    [("load", "weather.epw"), ("load pv", "pv.kwp"), ("grid_import grid_export", "registers do not show")],
)
def test_sizes_that_cannot_be_worked_out_are_refused(flows, cause):
    with pytest.raises(ValueError, match=cause):
        savings(bare(pv=True, meter=meter(MAY, **dict.fromkeys(flows.split(), 1.0))), pv_kwp=[4])


def test_panels_behind_the_import_register_are_not_counted_again():
    write_epw()
    with pytest.raises(ValueError, match="registers do not show"):
        savings(bare(pv={"kwp": 3}, weather={"epw": "w.epw"}, meter=meter(MAY, grid_import=1.0)), pv_kwp=[4])


def test_a_forecast_grows_with_its_panels():
    keys = bare(pv={"kwp": 2}, meter=meter(MAY, load=1.0, pv=1.0, pv_forecast=1.0))
    larger = Panels(as_house(keys)).house_with(6).meter
    assert larger.pv.scale == larger.pv_forecast.scale == 3


def test_modelled_panels_are_netted_against_each_reading_and_leave_todays_peak_alone():
    write_epw()
    quarters = times("2025-05-01", 10, 15, "Etc/GMT-1")
    load_kwh = 4.0 * (quarters.minute == 0) * between(quarters, 12, 13)
    tariff = {"price_eur_per_kwh": 0.3, "export_eur_per_kwh": 0, "peak": {"eur_per_kw_month": 6.2}}
    files = meter(quarters, "2025-05-01", load=load_kwh + 0.001)
    keys = bare(pv={"kwp": 4}, weather={"epw": "w.epw"}, tariff=tariff, meter=files)
    found = savings(keys, [0], workers=1)
    assert found.bill_per_year == pytest.approx(365 * (0.3 * 4.096 + 6.2 * 4.004 / 31))
    # A quarter of an hour of 4 kWp gives under 1 kWh, so 3 of the 4 are still bought.
    assert found.without["oracle"].daily["bill"].min() > 0.3 * 3
