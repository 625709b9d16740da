"""Perfect foresight: the cheapest plan for a day that is known in advance. No real controller can do this."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.agent import Controller
from baselines.lp.horizon import HorizonLP
from baselines.lp.house import CONTROLS, house_stage, inexactness, stage_noise, to_action
from microgrid_gym._arrays import Array
from microgrid_gym.scenarios import checked_days


class PerfectForesight(Controller):
    """The oracle. `compare` shows it each day through `foresee`; in your own loop, call that yourself.

    After the first `act` of a day, `objective` is the plan's cost in euros.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := inexactness(self.problem):
            raise ValueError(f"the perfect-foresight oracle cannot solve this problem exactly: {reason}")
        self._stages = [house_stage(self.problem, t) for t in range(self.problem.steps + 1)]
        self._noise: Array | None = None
        self._actions: Array | None = None
        self._lp: HorizonLP | None = None
        self.objective = np.nan

    def foresee(self, scenario: Mapping[str, Any]) -> None:
        day = checked_days(self.problem, scenario, ())
        if self.problem.pv_sigma and "pv_kw" not in day:
            raise ValueError("with pv_sigma above zero, perfect foresight needs the scenario's pv_kw")
        self._noise = stage_noise(
            day["load_kw"] - day.get("pv_kw", self.problem.weather.pv_kw), day["hot_water_kwh"]
        )
        self._actions = None

    def act(self, observation: Array) -> Array:
        now = self._read(observation)
        if self._noise is None:
            raise RuntimeError("the perfect-foresight oracle needs foresee(scenario) before each episode")
        if now.t == 0:
            self._plan(now.stocks if self.problem.random_start else list(self.problem.start), self._noise)
        if self._actions is None:
            raise RuntimeError("the perfect-foresight oracle must act from the first step of the episode")
        if now.t == self.problem.steps - 1:
            self._noise = None  # or it would play tomorrow with today's plan
        return self._actions[now.t].copy()

    def _plan(self, stocks: list[float], noise: Array) -> None:
        if self._lp is None:
            # Tie costs would leave the plan slightly above the optimum.
            self._lp = HorizonLP(self._stages, noise[None], open_stages=len(noise), break_ties=False)
        plan = np.array(self._lp.solve(np.concatenate([stocks, noise.ravel()])))
        self.objective = self._lp.objective
        charge, discharge, tank, heater = plan[[columns[:CONTROLS] for columns in self._lp.decisions[:-1]]].T
        # With surplus to spare, the LP may charge and discharge at once. One flow gives the same stock.
        round_trip = self.problem.battery.charge_efficiency * self.problem.battery.discharge_efficiency
        both = np.minimum(charge, discharge / round_trip)
        self._actions = to_action(
            self.problem, np.array([charge - both, discharge - round_trip * both, tank, heater])
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lp": None}
