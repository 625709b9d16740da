"""From sunshine to PV output and heat gains. This imports pvlib, so the package loads it only on demand."""

import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import brentq

from microgrid_gym.model.weather import Surfaces, Weather
from microgrid_gym.support.arrays import Array

_FACADE_AZIMUTHS_DEG = (0, 90, 180, 270)
_POWER_PER_K = -0.004  # as a share, for crystalline silicon
_CALM_M_S = 1.0  # for a file with no wind
_PARIS_DEG = (48.85, 2.35)


def project(surfaces: Surfaces, sun: pd.DataFrame, sky_w_m2: pd.DataFrame, outdoor_c: Array) -> Weather:
    """Project the sky's `ghi`, `dni` and `dhi` on each surface: isotropic sky, no ground reflection."""

    def kw_per_m2(tilt_deg: float, azimuth_deg: float) -> Array:
        position = sun["zenith"].to_numpy(), sun["azimuth"].to_numpy()
        sky = (sky_w_m2[name].to_numpy() for name in ("dni", "ghi", "dhi"))
        total = pvlib.irradiance.get_total_irradiance(tilt_deg, azimuth_deg, *position, *sky, albedo=0)
        return np.asarray(total["poa_global"]) / 1e3

    facades = np.array([kw_per_m2(90, azimuth) for azimuth in _FACADE_AZIMUTHS_DEG])
    windows_m2 = np.array(surfaces.windows_m2)
    if surfaces.pv_kwp is None:
        pv_kw = (
            surfaces.pv_area_m2
            * surfaces.pv_efficiency
            * kw_per_m2(surfaces.pv_tilt_deg, surfaces.pv_azimuth_deg)
        )
    else:
        pv_kw = surfaces.pv_kwp * _kw_per_kwp(surfaces, sun, sky_w_m2, outdoor_c)
    opaque_kw = (surfaces.facade_m2 - windows_m2) @ facades + surfaces.roof_m2 * kw_per_m2(0, 180)
    return Weather(
        outdoor_c=outdoor_c,
        pv_kw=pv_kw,
        window_gain_kw=surfaces.window_transmittance * windows_m2 @ facades,
        wall_gain_kw=surfaces.wall_absorptance * opaque_kw,
    )


def _kw_per_kwp(surfaces: Surfaces, sun: pd.DataFrame, hours: pd.DataFrame, outdoor_c: Array) -> Array:
    """Return the output of 1 kWp by PVWatts (Dobos 2014).

    It has Perez's sky, reflection, warm cells, 14 % of system losses, and the inverter.
    """
    plane = surfaces.pv_tilt_deg, surfaces.pv_azimuth_deg
    position = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    sky = (hours[name].to_numpy() for name in ("dni", "ghi", "dhi"))
    with np.errstate(divide="ignore", invalid="ignore"):  # Perez's model divides by the night's zero
        light = pvlib.irradiance.get_total_irradiance(
            *plane, *position, *sky, pvlib.irradiance.get_extra_radiation(sun.index).to_numpy(), model="perez"
        )
    direct, diffuse = (np.nan_to_num(light[name]) for name in ("poa_direct", "poa_diffuse"))
    absorbed_w_m2 = direct * pvlib.iam.physical(pvlib.irradiance.aoi(*plane, *position)) + diffuse
    mount = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
    wind_m_s = hours["wind_speed"].fillna(_CALM_M_S).to_numpy()
    cell_c = pvlib.temperature.sapm_cell(direct + diffuse, outdoor_c, wind_m_s, **mount)
    dc_kw = pvlib.pvsystem.pvwatts_dc(absorbed_w_m2, cell_c, 1.0, _POWER_PER_K)
    return np.asarray(pvlib.inverter.pvwatts(dc_kw * (1 - pvlib.pvsystem.pvwatts_losses() / 100), 1.0))


def paris_day(date: str, mean_c: float, amplitude_k: float, pv_kwh: float, surfaces: Surfaces) -> Weather:
    """Return 96 steps of a clear sky over Paris, dimmed until the paper's array yields `pv_kwh`."""
    hours = (np.arange(96) + 0.5) / 4
    times = pd.Timestamp(date, tz="Europe/Paris") + pd.to_timedelta(hours, unit="h")
    sun = pvlib.solarposition.get_solarposition(times, *_PARIS_DEG)
    clear_w_m2 = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])["ghi"]
    outdoor_c = mean_c + amplitude_k * np.cos(2 * np.pi * (hours - 15) / 24)

    def dimmed(factor: float, onto: Surfaces) -> Weather:
        ghi = factor * clear_w_m2
        return project(onto, sun, pvlib.irradiance.erbs(ghi, sun["zenith"], times).assign(ghi=ghi), outdoor_c)

    def excess_kwh(factor: float) -> float:
        return dimmed(factor, Surfaces()).pv_kw.sum() / 4 - pv_kwh

    return dimmed(brentq(excess_kwh, 0.05, 1.5), surfaces)
