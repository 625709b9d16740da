"""The heat balance of the walls and the indoor air, solved exactly over one step.

Like all the physics, it is written twice: `ThermalStep` serves the step, and `step_matrix` the LPs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microgrid_gym.model.backends import Value, library_of
from microgrid_gym.support.arrays import Array

_WATTS_PER_KW = 1e3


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


class Response(NamedTuple):
    """The kelvins that one unit of something adds to each temperature at the end of a step."""

    wall: Value
    air: Value


class ThermalStep:
    """The exact map of one step, with the weather and the heating held constant.

    With T = (wall, air) and a heat flow q in watts into each, the balance is dT/dt = M·T + q / C. Over a step
    of Δ seconds, T becomes exp(MΔ)·T + g(MΔ)·qΔ / C, where g(x) = (exp(x) − 1) / x. M is 2 × 2 with two real
    eigenvalues, so both functions have a closed form, which JAX can differentiate in the envelope's numbers.

    Attributes:
        per_wall_c: The response to the walls' temperature at the start of the step.
        per_air_c: The response to the air's.
        per_outdoor_c: The response to the outdoor temperature.
        per_window_kw: The response to the sun that comes through the windows.
        per_facade_kw: The response to the sun on the outer walls.
    """

    def __init__(self, envelope: Envelope, step_h: float) -> None:
        inner_w_per_k = 1 / (envelope.r_i_k_per_w + envelope.r_s_k_per_w)
        outer_w_per_k = 1 / (envelope.r_m_k_per_w + envelope.r_e_k_per_w)
        leak_w_per_k = 1 / envelope.r_v_k_per_w + 1 / envelope.r_f_k_per_w
        self._wall_k_per_w = 3600 * step_h / envelope.c_m_j_per_k
        self._air_k_per_w = 3600 * step_h / envelope.c_i_j_per_k

        # The entries of MΔ, and its eigenvalues. The determinant gives the slow one with no cancellation.
        self._rate_wall_wall = -(inner_w_per_k + outer_w_per_k) * self._wall_k_per_w
        self._rate_wall_air = inner_w_per_k * self._wall_k_per_w
        self._rate_air_wall = inner_w_per_k * self._air_k_per_w
        self._rate_air_air = -(inner_w_per_k + leak_w_per_k) * self._air_k_per_w
        conductances = inner_w_per_k * (outer_w_per_k + leak_w_per_k) + outer_w_per_k * leak_w_per_k
        determinant = conductances * self._wall_k_per_w * self._air_k_per_w
        self._gap = (
            (self._rate_wall_wall - self._rate_air_air) ** 2 + 4 * self._rate_wall_air * self._rate_air_wall
        ) ** 0.5
        fast = (self._rate_wall_wall + self._rate_air_air - self._gap) / 2
        self._slow = determinant / fast

        # For plain numbers the results stay Python floats, in which one house's step is quickest.
        expm1 = math.expm1 if isinstance(fast, float) else library_of(fast).expm1
        decay_slow = expm1(self._slow)
        decay_fast = expm1(fast)
        self._mean_slow = decay_slow / self._slow
        self._mean_fast = decay_fast / fast

        wall_change = self._apply(decay_slow, decay_fast, wall=1.0, air=0.0)
        air_change = self._apply(decay_slow, decay_fast, wall=0.0, air=1.0)
        self.per_wall_c = Response(wall=1 + wall_change.wall, air=wall_change.air)
        self.per_air_c = Response(wall=air_change.wall, air=1 + air_change.air)
        self.per_outdoor_c = self.heated_by(
            wall_kw=outer_w_per_k / _WATTS_PER_KW, air_kw=leak_w_per_k / _WATTS_PER_KW
        )
        self.per_window_kw = self.heated_by(
            wall_kw=envelope.r_i_k_per_w * inner_w_per_k, air_kw=envelope.r_s_k_per_w * inner_w_per_k
        )
        self.per_facade_kw = self.heated_by(wall_kw=envelope.r_e_k_per_w * outer_w_per_k, air_kw=0.0)

    def heated_by(self, wall_kw: Value, air_kw: Value) -> Response:
        """The response to these flows of heat into the walls and into the air."""
        return self._apply(
            self._mean_slow,
            self._mean_fast,
            wall=_WATTS_PER_KW * wall_kw * self._wall_k_per_w,
            air=_WATTS_PER_KW * air_kw * self._air_k_per_w,
        )

    def _apply(self, at_slow: Value, at_fast: Value, wall: Value, air: Value) -> Response:
        """f(MΔ) times the vector (wall, air), from f at the two eigenvalues (Sylvester's formula)."""
        slope = (at_slow - at_fast) / self._gap
        return Response(
            wall=at_slow * wall
            + slope * ((self._rate_wall_wall - self._slow) * wall + self._rate_wall_air * air),
            air=at_slow * air
            + slope * (self._rate_air_wall * wall + (self._rate_air_air - self._slow) * air),
        )


def step_matrix(envelope: Envelope, cop: float, wall_share: float, step_h: float) -> Array:
    """The same map as one matrix, by SciPy's exponential.

    It is 2 × 6, and takes (wall °C, indoor °C, heater kW, outdoor °C, window gain kW, wall gain kW) to the
    next (wall °C, indoor °C). An LP with many optima picks one by the last bits of these numbers, so any
    other way to work them out would move the controllers' results.
    """
    from scipy.linalg import expm

    inner = 1 / (envelope.r_i_k_per_w + envelope.r_s_k_per_w)  # conductances, W/K
    outer = 1 / (envelope.r_m_k_per_w + envelope.r_e_k_per_w)
    leak = 1 / envelope.r_v_k_per_w + 1 / envelope.r_f_k_per_w
    heater_to_wall = _WATTS_PER_KW * cop * wall_share
    heater_to_air = _WATTS_PER_KW * cop - heater_to_wall
    windows_to_wall = _WATTS_PER_KW * envelope.r_i_k_per_w * inner
    windows_to_air = _WATTS_PER_KW * envelope.r_s_k_per_w * inner
    facade_to_wall = _WATTS_PER_KW * envelope.r_e_k_per_w * outer
    rates = np.zeros((6, 6))  # the four inputs are constant, so their rows stay zero
    rates[0] = -inner - outer, inner, heater_to_wall, outer, windows_to_wall, facade_to_wall
    rates[1] = inner, -inner - leak, heater_to_air, leak, windows_to_air, 0
    rates[0] /= envelope.c_m_j_per_k
    rates[1] /= envelope.c_i_j_per_k
    return expm(rates * step_h * 3600)[:2]
