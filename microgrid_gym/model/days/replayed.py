"""Days that are given whole: a user's scenario, a fixed set, or days that were drawn at the reset."""

from microgrid_gym.model.backends import ArrayBackend, Value
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.arrays import Days
from microgrid_gym.model.days.generated import GeneratedDays
from microgrid_gym.model.days.source import RandomNumbers, StepwiseDays


class ReplayedDays(StepwiseDays):
    """Reads each step from `days`, whose arrays have the batch's shape and then the steps.

    Args:
        days: The days to play.
        generated: The same houses' own source. It draws the PV output if `days` has none.
    """

    def __init__(self, days: Days, generated: GeneratedDays) -> None:
        super().__init__(generated.steps, generated.measure_first)
        self.days = days
        self._generated = generated

    def draw_start(self, xp: ArrayBackend, rng: RandomNumbers) -> tuple[Value, Value]:
        return None, self.days["previous_load_kw"]

    def draw_step(
        self, xp: ArrayBackend, t: Value, cursor: Value, rng: RandomNumbers
    ) -> tuple[Value, Measurements]:
        load_kw = self.days["load_kw"][..., t].copy()
        draw_kwh = self.days["hot_water_kwh"][..., t].copy()
        if "pv_kw" in self.days:
            return None, Measurements(load_kw, draw_kwh, self.days["pv_kw"][..., t].copy())
        return None, Measurements(load_kw, draw_kwh, self._generated.draw_pv_kw(xp, t, rng))
