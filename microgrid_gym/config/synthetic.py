"""A synthetic year of readings and spot prices, for trying things out. It is no real home or market."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from microgrid_gym.model.days import fixed_uniform
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.presets.seasons import household_chain
from microgrid_gym.support.arrays import Array

_DAYS = 365
_FIRST_HOUR = np.datetime64("2025-01-01T00", "h")
_LATITUDE_RAD = np.radians(49)
_PEAK_KW = 5.0
HOUSE_FILE = """\
# A family with 5 kW of panels and a battery, on a spot tariff. The year in year.csv is synthetic.

format_version = 1
name = "synthetic home"
step_minutes = 60
measure_first = true

[battery]
capacity_kwh = 8
minimum_kwh = 0
power_kw = 4
charge_efficiency = 0.95
discharge_efficiency = 0.95

[tank]
present = false

[heater]
present = false

[tariff.prices]
file = "year.csv"
column = "Spot price"
add_eur_per_kwh = 0.15

[tariff.export_prices]
file = "year.csv"
column = "Spot price"

[meter.load]
file = "year.csv"
column = "Consumption"

[meter.pv]
file = "year.csv"
column = "Solar"
"""


def _spells(substream: int, memory: float) -> Array:
    """Return an AR(1) series of shape (days, 1), with mean 0, deviation 1 and autocorrelation `memory`."""
    shocks = np.sqrt(12 * (1 - memory**2)) * (fixed_uniform("synthetic", substream, (1, _DAYS))[0] - 0.5)
    return np.convolve(shocks, memory ** np.arange(_DAYS))[:_DAYS, None]


def year_as_csv() -> str:
    """Hourly load from the family's demand chain, sun under spells of cloud, and prices that follow both."""
    day = np.arange(_DAYS)[:, None]
    hour = np.arange(24) + 0.5
    winter = np.cos(2 * np.pi * (day + 10) / _DAYS)  # 1 at the winter solstice, -1 at the summer one
    _, load_kw, _ = household_chain("family", 60).sample_days(
        np.arange(24), fixed_uniform("synthetic", 0, (_DAYS, 25))
    )
    load_kw = load_kw * (1 + 0.2 * winter)

    declination = np.radians(-23.44) * winter
    cos_hour_angle = np.cos(np.pi * (hour - 12.5) / 12)
    height = (
        np.sin(_LATITUDE_RAD) * np.sin(declination)
        + np.cos(_LATITUDE_RAD) * np.cos(declination) * cos_hour_angle
    )
    height = height.clip(0)  # the sine of the sun's elevation
    clouds = 0.3 * (fixed_uniform("synthetic", 1, (_DAYS, 24)) - 0.5)
    sun = height * (0.6 - 0.1 * winter + 0.27 * _spells(2, 0.5) + clouds).clip(0.05, 1)

    peaks = 35 * np.exp(-(((hour - 8) / 2) ** 2)) + 60 * np.exp(-(((hour - 19) / 2.2) ** 2))
    noise = 20 * (fixed_uniform("synthetic", 3, (_DAYS, 24)) - 0.5)
    spot_eur_per_mwh = 72 + 10 * winter + 25 * _spells(4, 0.7) + peaks - 105 * sun + noise

    times = np.datetime_as_string(_FIRST_HOUR + np.arange(24 * _DAYS), "m")
    rows = zip(times, load_kw.flat, (_PEAK_KW * sun).flat, spot_eur_per_mwh.flat, strict=True)
    lines = [f"{time},{load:.3f},{pv:.3f},{price:z.1f}" for time, load, pv, price in rows]
    header = ["Synthetic data from microgrid-gym", "Time,Consumption (kWh),Solar (kWh),Spot price (EUR/MWh)"]
    return "\n".join([*header, *lines, ""])


@cache
def synthetic_timeline() -> Timeline:
    """Build the synthetic year's timeline from the very files that `microgrid init --year` writes."""
    from microgrid_gym.config.timeline import build_timeline

    with TemporaryDirectory() as folder:
        Path(folder, "year.csv").write_text(year_as_csv())
        Path(folder, "house.toml").write_text(HOUSE_FILE)
        return build_timeline(Path(folder, "house.toml"))
