"""Days that are given whole: a user's scenario, a fixed set, or days that were drawn at the reset."""

import numpy as np

from microgrid_gym.model.backends import ARRAYS, ArrayBackend, Value
from microgrid_gym.model.core import Measurements
from microgrid_gym.model.days.arrays import Days
from microgrid_gym.model.days.generated import GeneratedDays
from microgrid_gym.model.days.source import RandomNumbers, StepwiseDays, before_midnight, visible
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.support.arrays import Array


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


def seen_by_step(day: Days, measure_first: bool) -> Array:
    """What one house sees before each step of a whole day, and at its end: (measurements, steps + 1)."""
    last = np.empty((len(MEASURED), 1 + len(day["load_kw"])))
    last[:, 0] = before_midnight(float(day["previous_load_kw"]))
    last[:, 1:] = day["load_kw"], day["hot_water_kwh"], day["pv_kw"]
    if not measure_first:
        return last
    coming = np.concatenate([last[:, 1:], last[:, -1:]], axis=1)
    return np.array(visible(ARRAYS, True, Measurements(*last), Measurements(*coming)))


def as_floats(days: Days, steps: slice = slice(None)) -> list[list[float]]:
    """One house's load, draw and PV output in each of these steps, in Python floats."""
    return np.array([days[key][steps] for key in MEASURED]).T.tolist()
