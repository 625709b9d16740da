"""The paper's rule of thumb, which is also what an inverter does as it leaves the factory."""

from typing import Any

from baselines.controllers.base import Controller, Reading
from microgrid_gym.model.layout import BATTERY
from microgrid_gym.model.plain_rules import plain_powers_kw
from microgrid_gym.support.arrays import Array


class RuleBased(Controller):
    """Refill the tank to its starting level, run a thermostat, and let the battery balance the rest.

    A car charges at full power until it holds what it needs.

    Args:
        env: The environment, or its problem.
        use_battery: If false, the battery stays idle: the house as it would run without one.
    """

    is_deterministic = True
    keeps_problem = True

    def __init__(self, env: Any, *, use_battery: bool = True) -> None:
        super().__init__(env)
        self.use_battery = use_battery
        self.reset()

    def reset(self) -> None:
        self._is_heating: Array | bool = False  # each house's thermostat

    def decide(self, reading: Reading) -> Array:
        stocks = self.stocks_by_name(reading)
        powers_kw, self._is_heating = plain_powers_kw(self.problem, reading.t, stocks, self._is_heating)
        if self.use_battery:
            surplus_kw = reading.pv_kw - reading.load_kw
            for power_kw in powers_kw:  # (actions, houses)
                surplus_kw = surplus_kw - power_kw
            powers_kw[BATTERY] = surplus_kw
        return self.problem.layout.to_action(powers_kw.T)


class SelfConsumption(RuleBased):
    """An inverter's factory setting: the battery takes the surplus and covers the deficit.

    The other devices follow their plain rules, so this is `RuleBased` by its trade name. It needs
    `measure_first` to act like a real inverter: without that, it follows the step before.

    Args:
        env: The environment, or its problem.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
