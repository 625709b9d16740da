"""What the weather does to the house, one value a step."""

from dataclasses import dataclass

from microgrid_gym.arrays import Array, Frozen


@dataclass(frozen=True, eq=False)
class Weather(Frozen):
    outdoor_c: Array
    pv_kw: Array  # the forecast, which is also the output unless pv_sigma > 0
    window_gain_kw: Array  # Φint
    wall_gain_kw: Array  # Φext
