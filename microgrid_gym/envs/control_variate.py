"""A control variate for the reward: what chance added to a step's cost. Its mean is zero."""

import numpy as np

from microgrid_gym.model.expectations import expected_bill
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

_TANK_SHARE_OF_FINAL_PRICE = 0.4  # any worth leaves the mean alone; one near the truth removes the most noise


def luck_eur(problem: Problem, observations: Array, info: dict[str, Array]) -> Array:
    """What chance added to each house's cost in this step, counting the worth of the water that it took."""
    layout = problem.layout
    chain = problem.demand
    t = round(layout.physical(observations, "time_h")[0] / problem.step_h)
    regime = chain.regime_of(layout.physical(observations, "last_load_kw"))
    tank_kwh = layout.physical(observations, "tank_kwh")
    held_kwh = tank_kwh + problem.tank.kwh_per_kw(problem.step_h) * info["tank_kw"]
    draw_probability = chain.draw_probability[problem.hours[t]]
    if not problem.measure_first:
        draw_probability = chain.transition[problem.hours[t]] @ draw_probability
    expected = np.einsum(
        "hd,hd->h", draw_probability[regime], _water_eur(problem, t, held_kwh[:, None] - chain.draw_kwh)
    )
    water_eur = _water_eur(problem, t, held_kwh - info["hot_water_kwh"]) - expected
    if problem.measure_first:  # the bill was certain
        return water_eur
    use_kw = np.sum([info[key] for key in layout.power_keys], axis=0)
    return water_eur + info["bill"] - expected_bill(problem, t, regime, use_kw)


def _water_eur(problem: Problem, t: int, left_kwh: Array) -> Array:
    """The shortage, less the worth of what stays in the tank."""
    penalties = problem.penalties
    kept_kwh = np.maximum(left_kwh, 0)
    shortage_eur = penalties.shortage_eur_per_kwh * (kept_kwh - left_kwh)
    if t < problem.steps - 1:
        return shortage_eur - _TANK_SHARE_OF_FINAL_PRICE * penalties.final_eur_per_kwh * kept_kwh
    return shortage_eur + penalties.final_eur_per_kwh * np.maximum(problem.tank.start_kwh - kept_kwh, 0)
