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
from microgrid_gym.model.devices.block import Flows, Known
from microgrid_gym.support.arrays import Array

_TIME_LIMIT_S = 600
_PROHIBITIVE_EUR_PER_KWH = 1000.0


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
        no_noise = Known(lowest_net_load_kw=0, highest_net_load_kw=0, highest_draw_kwh=0)
        self._stages = [house_stage(problem, t, known=no_noise) for t in range(problem.steps + 1)]
        # Without binaries, and with no limit that depends on the load, one warm LP serves every day.
        has_binaries = any(stage.choices for stage in self._stages)
        self._depends_on_day = has_binaries or problem.limits_outflow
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

    def decide(self, reading: Reading) -> Array:
        if self._day is None:
            raise RuntimeError("the perfect-foresight oracle needs foresee(scenario) before each episode")
        if len(reading.stocks) > 1:
            raise ValueError("the perfect-foresight oracle plays one day at a time")
        if reading.t == 0:
            # A fixed start is taken from the problem, since the observation rounds it to float32.
            start = reading.stocks[0] if self.problem.random_start else np.array(self.problem.start, float)
            self._plan, self.objective = self._solve(start, self._day)
        if self._plan is None:
            raise RuntimeError("the perfect-foresight oracle must act from the first step of the episode")
        if reading.t == self.problem.steps - 1:
            self._day = None  # or it would play tomorrow with today's plan
        return self._plan[reading.t : reading.t + 1].copy()

    def _solve(self, start: Array, day: Days) -> tuple[Array, float]:
        if self._depends_on_day:
            return best_plan(self.problem, start, day)
        noise = _noise_of_day(day)
        if self._lp is None:
            self._lp = HorizonLP(self._stages, noise[None], open_stages=len(noise), break_ties=False)
        solution = self._lp.solve(np.concatenate([start, noise.ravel()]))
        return _read_actions(self.problem, self._stages, self._lp, solution), self._lp.objective

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lp": None}  # HiGHS objects do not pickle


def restoring_plan(problem: Problem, day: Days) -> Array:
    """The cheapest actions that end with each state variable where it started, or above, for a back-test.

    A last bath may make that impossible, so a tank or a car may end short at the price of a shortage.
    """
    prohibitive_eur_per_kwh = problem.price_level * _PROHIBITIVE_EUR_PER_KWH
    end_prices = [
        min(prohibitive_eur_per_kwh * stock.kwh_per_unit, stock.shortage_eur_per_unit)
        for stock in problem.layout.stocks
    ]
    problem = replace(problem, penalties=replace(problem.penalties, final_eur_per_kwh=0.0))
    actions, _ = best_plan(problem, np.array(problem.start, float), day, end_prices)
    return actions


def best_plan(
    problem: Problem, start: Array, day: Days, end_prices: Sequence[float] = ()
) -> tuple[Array, float]:
    """The cheapest plan for a known day. It is exact for any prices.

    Args:
        problem: The house.
        start: The state before the first step.
        day: Each step's load, PV output and draw.
        end_prices: For each state variable, the euros a unit for ending below the problem's start. By default
            the problem's own.

    Returns:
        The actions as (steps, actions), and their cost in euros.
    """
    end_prices = end_prices or problem.final_eur_per_unit
    if is_battery_only(problem) and not problem.peaks:
        return _best_battery_plan(problem, start, day, end_prices)
    noise = _noise_of_day(day)
    stages = []
    for t in range(problem.steps):
        flows = Flows(load_kw=day["load_kw"][t], pv_kw=day["pv_kw"][t])
        stages.append(house_stage(problem, t, known=known_range(noise[t]), flows=flows))
    stages.append(final_stage(problem, known=known_range(noise[-1]), prices=end_prices))
    lp = HorizonLP(stages, noise[None], break_ties=False)  # tie costs would leave it above the optimum
    try:
        solution = lp.solve_exactly(start, _TIME_LIMIT_S)
    except SolverError as error:
        raise ValueError(
            f"the oracle could not prove its plan the best within {_TIME_LIMIT_S} s ({error}): leave it out, "
            "or take fewer days or longer steps"
        ) from None
    return _read_actions(problem, stages, lp, solution), lp.objective


def _best_battery_plan(
    problem: Problem, start: Array, day: Days, end_prices: Sequence[float]
) -> tuple[Array, float]:
    """`best_plan` by dynamic programming, which is exact for one state variable.

    It takes seconds where binaries could take days.
    """
    battery = problem.battery
    column = problem.layout.stock_names.index("battery_kwh")
    unit = problem.price_level  # the programme's tolerances are for amounts of a euro's size

    levels_kwh = np.unique([battery.minimum_kwh, battery.start_kwh, battery.capacity_kwh])
    lacking_kwh = (battery.start_kwh - levels_kwh).clip(0)
    final_cost = Piecewise(levels_kwh, end_prices[column] / unit * lacking_kwh)

    battery_costs = BatteryCosts(problem)
    gains_kwh, costs = battery_costs.at_kinks(np.arange(problem.steps), day["load_kw"], day["pv_kw"])
    step_costs = [Piecewise.through(gains_kwh[t], costs[t] / unit) for t in range(problem.steps)]

    best_gains_kwh, cost = cheapest_moves(step_costs, final_cost, start[column])
    return battery_costs.action(best_gains_kwh), unit * cost


def _noise_of_day(day: Days) -> Array:
    return stage_noise(net_load_kw=day["load_kw"] - day["pv_kw"], draw_kwh=day["hot_water_kwh"])


def _read_actions(problem: Problem, stages: list[Stage], lp: HorizonLP, solution: Array) -> Array:
    """The environment's actions in a solution of the LP: (steps, actions)."""
    flows_kw = np.array([stages[t].read(solution[lp.decisions[t]]) for t in range(problem.steps)])
    taken_kw = flows_kw[:, 0]
    given_kw = flows_kw[:, 1]
    # With surplus to spare, the LP may charge and discharge at once. One flow reaches the same level.
    round_trip = np.array([action.round_trip for action in problem.layout.actions])
    cycled_kw = np.minimum(taken_kw, given_kw / round_trip)
    return problem.layout.to_action((taken_kw - cycled_kw) - (given_kw - round_trip * cycled_kw))
