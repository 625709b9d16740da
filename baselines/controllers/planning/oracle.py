"""Perfect foresight: the cheapest plan for days that are known in advance. No real controller can do this."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.controllers.base import Controller, Reading
from baselines.controllers.planning.battery_costs import BatteryCosts, is_battery_only
from baselines.controllers.planning.house_lp import final_stage, house_stage, known_range, stage_noise
from baselines.solvers.highs import SolverError
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.piecewise import Piecewise, cheapest_moves
from baselines.solvers.stage import Stage
from microgrid_gym import Problem
from microgrid_gym.model.days import Days, checked_days
from microgrid_gym.model.devices.base import ARRAYS
from microgrid_gym.model.devices.block import Flows, Known
from microgrid_gym.model.step import bind_outflow_limits
from microgrid_gym.support.arrays import Array

_TIME_LIMIT_S = 600
_PROHIBITIVE_EUR_PER_KWH = 1000.0


def restoring_plan(problem: Problem, day: Days) -> Array:
    """The cheapest actions that end with each stock where it started, or above, for a back-test.

    A last bath may make that impossible, so a tank or a car may end short at the price of a shortage.
    """
    prices = [
        min(problem.price_level * _PROHIBITIVE_EUR_PER_KWH * stock.kwh_per_unit, stock.shortage_eur_per_unit)
        for stock in problem.layout.stocks
    ]
    problem = replace(problem, penalties=replace(problem.penalties, final_eur_per_kwh=0.0))
    return best_plan(problem, np.array(problem.start, float), day, prices)[0]


def best_plan(
    problem: Problem, stocks: Array, day: Days, end_prices: Sequence[float] = ()
) -> tuple[Array, float]:
    """The action of every step, and the plan's cost. It is exact for any prices."""
    end_prices = end_prices or problem.final_eur_per_unit
    if is_battery_only(problem) and not problem.peaks:
        return _battery_plan(problem, stocks, day, end_prices)
    noise = _noise(day)
    stages = [
        house_stage(problem, t, known=known_range(noise[t]), flows=Flows(day["load_kw"][t], day["pv_kw"][t]))
        for t in range(problem.steps)
    ]
    stages.append(final_stage(problem, known_range(noise[-1]), end_prices))
    lp = HorizonLP(stages, noise[None], break_ties=False)  # tie costs would leave it above the optimum
    try:
        plan = lp.solve_exactly(stocks, _TIME_LIMIT_S)
    except SolverError as error:
        raise ValueError(
            f"the oracle could not prove its plan the best within {_TIME_LIMIT_S} s ({error}): leave it out, "
            "or take fewer days or longer steps"
        ) from None
    return _actions(problem, stages, lp, plan), lp.objective


def _noise(day: Days) -> Array:
    return stage_noise(day["load_kw"] - day["pv_kw"], day["hot_water_kwh"])


def _actions(problem: Problem, stages: list[Stage], lp: HorizonLP, plan: Array) -> Array:
    flows_kw = np.array(
        [stage.read(plan[columns]) for stage, columns in zip(stages[:-1], lp.decisions, strict=False)]
    )
    taken_kw, given_kw = flows_kw[:, 0], flows_kw[:, 1]
    # With surplus to spare, the LP may charge and discharge at once. One flow gives the same stock.
    round_trip = np.array([action.round_trip for action in problem.layout.actions])
    both_kw = np.minimum(taken_kw, given_kw / round_trip)
    return problem.layout.to_action((taken_kw - both_kw) - (given_kw - round_trip * both_kw))


def _battery_plan(
    problem: Problem, stocks: Array, day: Days, end_prices: Sequence[float]
) -> tuple[Array, float]:
    """With one stock, dynamic programming is exact, and takes seconds where binaries could take days."""
    battery, costs = problem.battery, BatteryCosts(problem)
    column = problem.layout.stock_names.index("battery_kwh")
    levels_kwh = np.unique([battery.minimum_kwh, battery.start_kwh, battery.capacity_kwh])
    unit = problem.price_level  # the programme's tolerances are for amounts of a euro's size
    final = Piecewise(levels_kwh, end_prices[column] / unit * (battery.start_kwh - levels_kwh).clip(0))
    gains_kwh, step_costs = costs.at_kinks(np.arange(problem.steps), day["load_kw"], day["pv_kw"])
    steps = [Piecewise.through(*each) for each in zip(gains_kwh, step_costs / unit, strict=True)]
    moves_kwh, cost = cheapest_moves(steps, final, stocks[column])
    return costs.action(moves_kwh), unit * cost


class PerfectForesight(Controller):
    """The oracle. `compare` shows it each day through `foresee`; in your own loop, call that yourself.

    Args:
        env: The environment, or its problem.

    Attributes:
        objective: After the first `act` of a day, the plan's cost in euros.
    """

    is_slow = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        problem = self.problem
        self._stages = [house_stage(problem, t, known=Known(0, 0, 0)) for t in range(problem.steps + 1)]
        # Without binaries, and with no limit that turns on the load, one warm LP serves every day.
        has_binaries = any(stage.choices for stage in self._stages)
        self._depends_on_day = has_binaries or bool(bind_outflow_limits(problem, ARRAYS))
        self._day: Days | None = None
        self._plan: Array | None = None
        self._lp: HorizonLP | None = None
        self.objective = np.nan

    def foresee(self, scenario: Mapping[str, Any]) -> None:
        """Show it the coming episode: the same arrays that `reset` takes as a scenario."""
        day = checked_days(self.problem, scenario, ())
        if self.problem.pv_sigma and "pv_kw" not in day:
            raise ValueError("with pv_sigma above zero, perfect foresight needs the scenario's pv_kw")
        self._day = {"pv_kw": self.problem.weather.pv_kw} | day
        self._plan = None

    def decide(self, now: Reading) -> Array:
        if self._day is None:
            raise RuntimeError("the perfect-foresight oracle needs foresee(scenario) before each episode")
        if len(now.stocks) > 1:
            raise ValueError("the perfect-foresight oracle plays one day at a time")
        if now.t == 0:
            stocks = now.stocks[0] if self.problem.random_start else np.array(self.problem.start, float)
            self._plan, self.objective = self._solve(stocks, self._day)
        if self._plan is None:
            raise RuntimeError("the perfect-foresight oracle must act from the first step of the episode")
        if now.t == self.problem.steps - 1:
            self._day = None  # or it would play tomorrow with today's plan
        return self._plan[now.t : now.t + 1].copy()

    def _solve(self, stocks: Array, day: Days) -> tuple[Array, float]:
        if self._depends_on_day:
            return best_plan(self.problem, stocks, day)
        noise = _noise(day)
        if self._lp is None:
            self._lp = HorizonLP(self._stages, noise[None], open_stages=len(noise), break_ties=False)
        plan = self._lp.solve(np.concatenate([stocks, noise.ravel()]))
        return _actions(self.problem, self._stages, self._lp, plan), self._lp.objective

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lp": None}
