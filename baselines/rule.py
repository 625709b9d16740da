"""The paper's rule of thumb."""

from typing import Any

from baselines.agent import Controller
from baselines.lp.house import to_action
from microgrid_gym._arrays import Array

_THERMOSTAT_BAND_K = 0.5


class RuleBased(Controller):
    """Refill the tank to its starting level, run a thermostat, and let the battery balance the rest.

    With `use_battery=False` the battery stays idle: the house as it would run without one.
    """

    def __init__(self, env: Any, *, use_battery: bool = True) -> None:
        super().__init__(env)
        self._use_battery = use_battery
        self.reset()

    def reset(self) -> None:
        self._heating = False

    def act(self, observation: Array) -> Array:
        problem, now = self.problem, self._read(observation)
        _, tank_kwh, _, indoor_c = now.stocks
        tank = problem.tank
        tank_kw = min(max(tank.start_kwh - tank_kwh, 0.0) / (problem.step_h * tank.efficiency), tank.power_kw)

        threshold_c = problem.threshold_c[now.t]
        if indoor_c < threshold_c:
            self._heating = True
        elif indoor_c > threshold_c + _THERMOSTAT_BAND_K:
            self._heating = False
        heater_kw = problem.heater.power_kw if self._heating else 0.0

        surplus_kw = now.pv_kw - now.load_kw - tank_kw - heater_kw if self._use_battery else 0.0
        return to_action(problem, [surplus_kw, 0.0, tank_kw, heater_kw])
