"""What the weather does to the house, one value a step."""

from dataclasses import dataclass

from microgrid_gym.model.backends import Backend, Value
from microgrid_gym.support.arrays import Array, Frozen


@dataclass(frozen=True, eq=False)
class Weather(Frozen):
    outdoor_c: Array
    pv_kw: Array  # the forecast, which is also the output unless pv_sigma > 0
    window_gain_kw: Array  # Φint
    wall_gain_kw: Array  # Φext


@dataclass(frozen=True)
class Surfaces:
    """What the sun shines on. The defaults are the paper's house (sources: docs/model.md)."""

    pv_area_m2: float = 20.0
    pv_efficiency: float = 0.15
    pv_tilt_deg: float = 30.0
    pv_azimuth_deg: float = 180.0
    windows_m2: tuple[float, ...] = (0.81, 3.36, 5.04, 4.55)  # north, east, south, west
    facade_m2: float = 23.45  # each, windows included
    roof_m2: float = 88.0
    window_transmittance: float = 0.553 * 0.9
    wall_absorptance: float = 0.6
    pv_kwp: float | None = None  # in place of the area and the efficiency, and with a real system's losses


def noisy_pv_kw(xp: Backend, forecast_kw: Value, deviation_kw: Value, normal: Value) -> Value:
    """The PV output for a standard normal number. It is never below zero."""
    return xp.relu(forecast_kw + deviation_kw * normal)
