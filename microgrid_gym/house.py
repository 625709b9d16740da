"""The house's devices and envelope. The defaults are the paper's house (sources: docs/model.md)."""

from dataclasses import dataclass

import numpy as np

from microgrid_gym._arrays import Array

JOULES_PER_KWH = 3.6e6
KWH_PER_LITRE = 0.0407  # water drawn 35 K above the mains


@dataclass(frozen=True)
class Battery:
    capacity_kwh: float = 3.0
    minimum_kwh: float = 0.5
    start_kwh: float = 0.5
    power_kw: float = 0.6
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95


@dataclass(frozen=True)
class Tank:
    capacity_kwh: float = 6.28
    start_kwh: float = 3.0
    power_kw: float = 2.0
    efficiency: float = 0.97


@dataclass(frozen=True)
class Heater:
    power_kw: float = 6.0  # electric
    cop: float = 1.0
    wall_share: float = 0.35


@dataclass(frozen=True)
class Envelope:
    """The R6C2 network of walls and indoor air."""

    start_wall_c: float = 18.6
    start_indoor_c: float = 18.6
    r_i_k_per_w: float = 4.813e-4
    r_s_k_per_w: float = 2.714e-4
    r_m_k_per_w: float = 2.851e-2
    r_e_k_per_w: float = 1.483e-4
    r_v_k_per_w: float = 2.0e-2
    r_f_k_per_w: float = 5.928e-2
    c_i_j_per_k: float = 2.9535e6
    c_m_j_per_k: float = 8.88752e7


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


def thermal_step(envelope: Envelope, heater: Heater, step_h: float) -> Array:
    """The exact map of one step, with the inputs held constant.

    Returns the 2 × 6 matrix that takes (wall °C, indoor °C, heater kW, outdoor °C, window gain kW,
    wall gain kW) to the next (wall °C, indoor °C).
    """
    from scipy.linalg import expm

    e = envelope
    inner = 1 / (e.r_i_k_per_w + e.r_s_k_per_w)  # conductances, W/K
    outer = 1 / (e.r_m_k_per_w + e.r_e_k_per_w)
    leak = 1 / e.r_v_k_per_w + 1 / e.r_f_k_per_w
    to_wall_w = 1e3 * heater.cop * heater.wall_share
    to_air_w = 1e3 * heater.cop - to_wall_w
    rates = np.zeros((6, 6))
    rates[0] = (
        -inner - outer,
        inner,
        to_wall_w,
        outer,
        1e3 * e.r_i_k_per_w * inner,
        1e3 * e.r_e_k_per_w * outer,
    )
    rates[1] = inner, -inner - leak, to_air_w, leak, 1e3 * e.r_s_k_per_w * inner, 0
    rates[0] /= e.c_m_j_per_k
    rates[1] /= e.c_i_j_per_k
    return expm(rates * step_h * 3600)[:2]
