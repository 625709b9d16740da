"""Warnings about defaults that do not fit the rest of a house file, with values that would."""

import math
import warnings

from microgrid_gym.model.conditions import Penalties
from microgrid_gym.model.devices import Envelope
from microgrid_gym.model.problem import Problem
from microgrid_gym.schema.house import House

PAPER_PRICE_EUR_PER_KWH = 0.148  # the mean price, for which the default penalties were set
_START_BELOW_COMFORT_K = 0.4  # as in the paper's house, after a night's setback
_START_TOLERANCE_K = 0.3


def fitting_start_c(house: House) -> float:
    """Return the temperature at midnight of a house that is kept as its file asks."""
    return round(max(house.comfort.threshold_c - _START_BELOW_COMFORT_K, house.comfort.setback_c), 1)


def warn_of_misfits(house: House, problem: Problem) -> None:
    for message in (low_penalties(house, problem), _odd_start(house, problem), low_car(problem)):
        if message:
            warnings.warn(message, stacklevel=3)


def low_penalties(house: House, problem: Problem, has_final_cost: bool = True) -> str | None:
    """Return advice if energy costs more than a default penalty for going without it, or else None."""
    level = problem.price_level  # outside the euro, the defaults follow the first days' prices
    price = float(problem.price_eur_per_kwh.mean())
    given = house.penalties.model_fields_set
    matters = {
        "discomfort_eur_per_k_h": problem.heater.power_kw,
        "shortage_eur_per_kwh": problem.tank.capacity_kwh,
        "final_eur_per_kwh": has_final_cost and problem.layout.most_taken_kw,
    }
    defaults = {key: getattr(Penalties, key) for key in matters if matters[key] and key not in given}
    advice = []
    if any(price > level * default for default in defaults.values()):
        factor = price / PAPER_PRICE_EUR_PER_KWH
        advice = [f"penalties.{key} = {float(f'{factor * value:.2g}'):g}" for key, value in defaults.items()]
    if (
        house.ev
        and "public_eur_per_kwh" not in house.ev.model_fields_set
        and price > level * house.ev.public_eur_per_kwh
    ):
        advice.append(f"ev.public_eur_per_kwh = {float(f'{3 * price:.2g}'):g}")
    if not advice:
        return None
    return (
        f"energy costs {price:.2f} a kWh, more than a default penalty, so controllers will run the stocks "
        f"down and go without heat or hot water. For these prices, set {', '.join(advice)}"
    )


def low_car(problem: Problem) -> str | None:
    """Return advice if the car cannot be ready on the first morning, or else None.

    The problem's first step must be the midnight at which the stocks start.
    """
    car = problem.ev
    if not car:
        return None
    need = car.need(problem.conditions, 0, {"ev_kwh": car.start_kwh})
    lacking_kwh = float(need.kw - need.steps_left * car.power_kw) * problem.step_h * car.efficiency
    if car.leaves_hour % 24 < problem.step_h:
        lacking_kwh = car.ready_kwh - car.start_kwh
    if lacking_kwh < 1e-6:
        return None
    return (
        f"the car starts at midnight with {car.start_kwh:g} kWh, and cannot reach ready_kwh before it "
        "leaves, so every controller pays for a shortage. Set ev.start_kwh to at least "
        f"{math.ceil(car.start_kwh + lacking_kwh - 1e-6)}"
    )


def _odd_start(house: House, problem: Problem) -> str | None:
    """Return advice if the default start temperatures do not fit the comfort asked for, or else None."""
    unset = [key for key in ("start_wall_c", "start_indoor_c") if getattr(house.envelope, key) is None]
    if not unset or not problem.heater.power_kw:
        return None
    start_c = getattr(problem.envelope, unset[0])
    fitting_c = fitting_start_c(house)
    # A summer's day starts warmer than it must, so "too warm" goes by the start of the heated seasons.
    if Envelope.start_wall_c - _START_TOLERANCE_K <= fitting_c <= start_c + _START_TOLERANCE_K:
        return None
    return (
        f"each episode starts at {start_c:g} °C, and pays if it ends below that, but comfort.threshold_c is "
        f"{house.comfort.threshold_c:g} °C. For the cost of keeping the house at its own temperature, set "
        + " and ".join(f"envelope.{key} = {fitting_c:g}" for key in unset)
    )
