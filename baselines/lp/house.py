"""The house as LP rows: the only copy of the physics besides the environment's step function.

The incoming state is the one just after the last decision, so the tank has yet to serve the last step's
draw. The noise is that draw and a shift of this step's net load (load less PV).
"""

from typing import Literal, NamedTuple

import numpy as np

from baselines.lp.stage import Stage
from microgrid_gym import Problem
from microgrid_gym._arrays import Array

Ties = Literal["store", "spend"]
TIES = ("store", "spend")
CONTROLS = 4  # the first decisions: charge, discharge, tank and heater, in kW

# Far below any real difference in price, far above the solver's tolerance.
_TIE_EUR_PER_KWH = 2e-6
_TIE_EUR_PER_KW = 2e-5
_TIE_UNMET_EUR_PER_KWH = 1e-3


class ImportCurve(NamedTuple):
    """The expected import, E[(u + net load)⁺], as the highest of zero and the lines slope · u + intercept."""

    slope: Array  # (regimes, lines)
    intercept_kw: Array
    mean_net_load_kw: Array  # (regimes,)

    @classmethod
    def of(cls, net_load_kw: Array, probability: Array) -> "ImportCurve":
        """The exact curve for finitely many net loads, with a row of probabilities for each regime."""
        order = np.argsort(-net_load_kw, kind="stable")
        order = order[probability[:, order].any(axis=0)]
        weights = probability[:, order]
        intercept_kw = (weights * net_load_kw[order]).cumsum(axis=1)
        return cls(weights.cumsum(axis=1), intercept_kw, intercept_kw[:, -1])


CERTAIN = ImportCurve.of(np.zeros(1), np.ones((1, 1)))  # the shift is then the net load itself


def house_stage(problem: Problem, t: int, curve: ImportCurve = CERTAIN, ties: Ties = "store") -> Stage:
    """Step t. The stage after the last step holds the final cost."""
    if t == problem.steps:
        return final_stage(problem)
    charge, discharge, tank, heater, bill, cold, unmet, stored, hot, wall, indoor, draw, shift, one = np.eye(
        14
    )
    step_h, battery, penalties = problem.step_h, problem.battery, problem.penalties
    matrix, drift = problem.thermal

    served = hot - draw + unmet
    next_stored = stored + step_h * (
        battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
    )
    next_hot = served + step_h * problem.tank.efficiency * tank
    next_temperatures = matrix @ np.array([wall, indoor, heater]) + drift[t, :, None] * one

    use = charge - discharge + tank + heater + shift
    price, export = problem.price_eur_per_kwh[t], problem.export_eur_per_kwh[t]
    export = min(export, price)  # keeps the bill convex: see `inexactness`
    imports = curve.slope[..., None] * use + curve.intercept_kw[..., None] * one
    # The bill is export · (use + net load) + (price - export) · import. All regimes share one objective,
    # so it takes the lowest mean net load, and the decision `bill` stands for the rest.
    lowest_kw = curve.mean_net_load_kw.min()
    if export:
        imports = np.concatenate([imports, np.zeros_like(imports[:, :1])], axis=1)
    rest = (price - export) * imports + export * (curve.mean_net_load_kw - lowest_kw)[:, None, None] * one
    rows = np.empty((len(rest), rest.shape[1] + 2, len(one)))
    rows[:, :2] = served, cold + indoor - problem.threshold_c[t] * one
    rows[:, 2:] = bill - step_h * rest
    cost = bill + step_h * export * (use + lowest_kw * one)
    cost += step_h * penalties.discomfort_eur_per_k_h * cold + penalties.shortage_eur_per_kwh * unmet

    keep = _TIE_EUR_PER_KWH * (next_stored + next_hot) * (-1 if ties == "store" else 1)
    return Stage(
        name=f"step {t}",
        low=np.zeros(7),
        high=np.array([battery.power_kw, *problem.power_limits_kw, np.inf, np.inf, np.inf]),
        cost=cost,
        tie_cost=keep + _TIE_EUR_PER_KW * (heater + discharge) + _TIE_UNMET_EUR_PER_KWH * unmet,
        rows=rows,
        next_state=np.array([next_stored, next_hot, *next_temperatures]),
        next_low=np.array([battery.minimum_kwh, -np.inf, -np.inf, -np.inf]),
        next_high=np.array([battery.capacity_kwh, problem.tank.capacity_kwh, np.inf, np.inf]),
    )


def final_stage(problem: Problem) -> Stage:
    *lacking, unmet, stored, hot, wall, indoor, draw, _, one = np.eye(12)
    served = hot - draw + unmet
    stocks = np.array([stored, served, wall, indoor])
    return Stage(
        name="the end of the episode",
        low=np.zeros(5),
        high=np.full(5, np.inf),
        cost=np.array(problem.final_eur_per_unit) @ lacking + problem.penalties.shortage_eur_per_kwh * unmet,
        tie_cost=_TIE_UNMET_EUR_PER_KWH * unmet,
        rows=np.array([[served, *(lacking + stocks - np.outer(problem.start, one))]]),
        next_state=stocks,
        next_low=np.full(4, -np.inf),
        next_high=np.full(4, np.inf),
    )


def inexactness(problem: Problem) -> str | None:
    """Why the LP is only an approximation of this problem, if it is."""
    price, export, battery = problem.price_eur_per_kwh, problem.export_eur_per_kwh, problem.battery
    if steps := np.count_nonzero(export > price):
        return f"the import price is below the export price in {steps} steps, so the bill is not convex"
    lossy = battery.power_kw and battery.charge_efficiency * battery.discharge_efficiency < 1
    if lossy and (steps := np.count_nonzero(export < 0)):
        return f"prices are negative in {steps} steps, where an LP would charge and discharge at once"
    if (
        problem.tank.capacity_kwh
        and problem.penalties.final_eur_per_kwh > problem.penalties.shortage_eur_per_kwh
    ):
        return (
            "the final price is above the shortage price, so an LP would fill the tank by declaring shortages"
        )
    return None


def cost_floor(problem: Problem) -> float:
    """No remainder of an episode is expected to cost less than this: zero, unless energy can earn money."""
    out_kw = problem.weather.pv_kw + problem.pv_deviation_kw + problem.battery.power_kw
    in_kw = sum(problem.power_limits_kw) + problem.demand.load_kw.max()
    earned = problem.export_eur_per_kwh.clip(0) * out_kw + (-problem.price_eur_per_kwh).clip(0) * in_kw
    return -float(problem.step_h * earned.sum())


def to_action(problem: Problem, controls_kw: Array | list[float]) -> Array:
    """The environment's action for the LP's controls, or for a column of them for each house."""
    charge, discharge, tank, heater = controls_kw
    battery_kw, tank_kw, heater_kw = (limit or np.inf for limit in problem.power_limits_kw)
    action = np.array([(charge - discharge) / battery_kw, tank / tank_kw, heater / heater_kw], np.float32)
    return np.minimum(np.maximum(action.T, -1), 1)  # quicker than clip


def stage_noise(net_load_kw: Array, draw_kwh: Array) -> Array:
    """Each stage's (draw of the step before, net load), the final stage included."""
    noise = np.zeros((*net_load_kw.shape[:-1], net_load_kw.shape[-1] + 1, 2))
    noise[..., 1:, 0], noise[..., :-1, 1] = draw_kwh, net_load_kw
    return noise
