"""What a device is told of the house that it stands in."""

from dataclasses import dataclass

from microgrid_gym.model.weather import Weather
from microgrid_gym.support.arrays import Array


@dataclass(frozen=True)
class Penalties:
    """The defaults are the paper's (sources: docs/model.md)."""

    discomfort_eur_per_k_h: float = 1.0
    shortage_eur_per_kwh: float = 0.5
    final_eur_per_kwh: float = 0.25


@dataclass(frozen=True)
class Envelope:
    """The R6C2 network of walls and indoor air. The defaults are the paper's (sources: docs/model.md)."""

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


@dataclass(frozen=True, eq=False)
class Conditions:
    """A problem hands these to its devices, as `problem.conditions`. Each array has a value a step."""

    step_h: float
    time_of_day_h: Array  # as the step starts
    price_eur_per_kwh: Array
    export_eur_per_kwh: Array
    pays_to_waste: Array  # whether using more energy can lower the bill
    dearest_eur_per_kwh: float  # the most that a kWh can cost or earn, in any step
    threshold_c: Array
    weather: Weather
    envelope: Envelope
    penalties: Penalties
    random_start: bool
    ceiling_c: Array | None = None
    within_step_eur: Array | None = None
    standing_eur: Array | None = None
