"""The step function: the only copy of the physics besides the LP rows in `baselines`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from microgrid_gym.problem import Problem

COSTS = ("bill", "discomfort", "shortage", "final")
STOCKS = ("battery_kwh", "tank_kwh", "wall_c", "indoor_c")
INFO_KEYS = (
    *COSTS,
    "battery_kw",
    "tank_kw",
    "heater_kw",
    "grid_kw",
    "load_kw",
    "hot_water_kwh",
    "pv_kw",
    *STOCKS,
)

Value = Any  # a float, or an array with one value an environment
Stocks = tuple[Value, Value, Value, Value]
Step = Callable[..., tuple[Stocks, Value, dict[str, Value]]]


def make_step(
    problem: Problem, maximum: Callable[..., Value], minimum: Callable[..., Value], zero: Value = 0.0
) -> Step:
    """Bind the problem's numbers into a step function, for floats or for arrays.

    The step takes the step number, the stocks, an action inside [-1, 1] × [0, 1]², and the load, draw and
    PV output. It returns the next stocks, the reward and the info.
    """
    step_h, last = problem.step_h, problem.steps - 1
    # NumPy is quickest with full arrays in `maximum` and `minimum`, and with 0-d arrays in products.
    factor: Callable[[Value], Value] = np.array if np.ndim(zero) else float
    empty_kwh, full_kwh = zero + problem.battery.minimum_kwh, zero + problem.battery.capacity_kwh
    tank_full_kwh = zero + problem.tank.capacity_kwh
    battery_max_kw, tank_max_kw, heater_max_kw = map(factor, problem.power_limits_kw)
    charge_h = factor(step_h * problem.battery.charge_efficiency)
    discharge_h = factor(step_h / problem.battery.discharge_efficiency)
    tank_h = factor(step_h * problem.tank.efficiency)
    loss_h, per_charge_h, per_discharge_h, per_tank_h = map(
        factor, (discharge_h - charge_h, 1 / charge_h, 1 / discharge_h, 1 / tank_h)
    )
    wall_wall, wall_air, wall_heat, air_wall, air_air, air_heat = map(factor, problem.thermal[0].flat)
    discomfort_eur_per_k = factor(step_h * problem.penalties.discomfort_eur_per_k_h)
    shortage_eur_per_kwh = factor(problem.penalties.shortage_eur_per_kwh)
    series = step_h * problem.price_eur_per_kwh, step_h * problem.export_eur_per_kwh, problem.threshold_c
    conditions = [tuple(map(factor, row)) for row in zip(*series, *problem.thermal[1].T, strict=True)]

    def step(
        t: int,
        stocks: Stocks,
        battery: Value,
        tank: Value,
        heater: Value,
        load_kw: Value,
        draw_kwh: Value,
        pv_kw: Value,
    ) -> tuple[Stocks, Value, dict[str, Value]]:
        battery_kwh, tank_kwh, wall_c, indoor_c = stocks
        import_eur_per_kw, export_eur_per_kw, threshold_c, wall_drift_k, air_drift_k = conditions[t]

        battery_kw = maximum(battery_max_kw * battery, (empty_kwh - battery_kwh) * per_discharge_h)
        battery_kw = minimum(battery_kw, (full_kwh - battery_kwh) * per_charge_h)
        tank_kw = minimum(tank_max_kw * tank, (tank_full_kwh - tank_kwh) * per_tank_h)
        heater_kw = heater_max_kw * heater
        grid_kw = battery_kw + tank_kw + heater_kw + load_kw - pv_kw

        # The limits are applied again to the stocks, which rounding could leave a hair outside.
        battery_kwh = battery_kwh + discharge_h * battery_kw - loss_h * maximum(battery_kw, zero)
        battery_kwh = minimum(maximum(battery_kwh, empty_kwh), full_kwh)
        balance_kwh = minimum(tank_kwh + tank_h * tank_kw, tank_full_kwh) - draw_kwh
        tank_kwh = maximum(balance_kwh, zero)
        next_wall_c = wall_wall * wall_c + wall_air * indoor_c + wall_heat * heater_kw + wall_drift_k
        next_indoor_c = air_wall * wall_c + air_air * indoor_c + air_heat * heater_kw + air_drift_k
        stocks = battery_kwh, tank_kwh, next_wall_c, next_indoor_c

        bill = import_eur_per_kw * maximum(grid_kw, zero)
        if export_eur_per_kw:
            bill = bill + export_eur_per_kw * minimum(grid_kw, zero)
        discomfort = discomfort_eur_per_k * maximum(threshold_c - indoor_c, zero)
        shortage = shortage_eur_per_kwh * (tank_kwh - balance_kwh)
        final = +zero
        if t == last:
            for price, start, end in zip(problem.final_eur_per_unit, problem.start, stocks, strict=True):
                final = final + price * maximum(start - end, zero)

        info = {
            "bill": bill,
            "discomfort": discomfort,
            "shortage": shortage,
            "final": final,
            "battery_kw": battery_kw,
            "tank_kw": tank_kw,
            "heater_kw": heater_kw,
            "grid_kw": grid_kw,
            "load_kw": load_kw,
            "hot_water_kwh": draw_kwh,
            "pv_kw": pv_kw,
            "battery_kwh": battery_kwh,
            "tank_kwh": tank_kwh,
            "wall_c": next_wall_c,
            "indoor_c": next_indoor_c,
        }
        return stocks, -(bill + discomfort + shortage + final), info

    return step


def larger(a: float, b: float) -> float:
    """`max` of two floats, at half the built-in's cost."""
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b
