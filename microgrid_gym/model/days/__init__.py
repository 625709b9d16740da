"""Where an episode's loads, hot-water draws and PV output come from: generated, recorded or replayed days."""

from microgrid_gym.model.days.arrays import MAX_STEPS, Days, checked_amounts, checked_days, select_days
from microgrid_gym.model.days.sets import (
    SET_SIZE,
    assessment_days,
    fixed_days,
    fixed_pv_kw,
    fixed_uniform,
    optimisation_days,
)

__all__ = [
    "MAX_STEPS",
    "SET_SIZE",
    "Days",
    "assessment_days",
    "checked_amounts",
    "checked_days",
    "fixed_days",
    "fixed_pv_kw",
    "fixed_uniform",
    "optimisation_days",
    "select_days",
]
