"""The house's surfaces and its penalties. The defaults are the paper's house (sources: docs/model.md)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Surfaces:
    pv_area_m2: float = 20.0
    pv_efficiency: float = 0.15
    pv_tilt_deg: float = 30.0
    pv_azimuth_deg: float = 180.0
    windows_m2: tuple[float, ...] = (0.81, 3.36, 5.04, 4.55)  # north, east, south, west
    facade_m2: float = 23.45  # each, windows included
    roof_m2: float = 88.0
    window_transmittance: float = 0.553 * 0.9
    wall_absorptance: float = 0.6


@dataclass(frozen=True)
class Penalties:
    discomfort_eur_per_k_h: float = 1.0
    shortage_eur_per_kwh: float = 0.5
    final_eur_per_kwh: float = 0.25
