"""One LP for all the houses: MPC on a forecast, and the oracle on the day itself."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.controllers.district.base import DistrictController
from baselines.controllers.district.connection import Bill, Spread, mean_net_load_kw
from baselines.controllers.district.parts import Part, parts_of
from baselines.controllers.planning.house_lp import ANY_NET_LOAD, device_stages, stage_noise
from baselines.solvers.coupled import Chain, CoupledLP
from microgrid_gym.model.days import Days, select_days
from microgrid_gym.model.district.days import checked_scenario
from microgrid_gym.support.arrays import Array

MAX_HOUSES = 200  # the LP's time grows much faster than its size


class _OneLP(DistrictController):
    """Like devices that chance does not touch get the same plan, so one of them stands for all."""

    is_slow = True
    name: str

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if self.problem.houses > MAX_HOUSES:
            raise ValueError(
                f"{self.name} is one LP, for at most {MAX_HOUSES} houses: dadp serves any number"
            )
        self._parts = parts_of(self.problem)

    def _lp(self, first: int, end: int, break_ties: bool) -> CoupledLP:
        """A window that stops early ends on the final cost too."""
        district, ends = self.problem, np.array([0.0, 1.0])
        lines = np.array([Bill.of(district, t).lines(ends, np.zeros(2)) for t in range(first, end)])
        chains = []
        for part in self._parts:
            copies = len(part.houses) if _differ(part) else 1
            chains.append(
                Chain([*part.stages[first:end], part.stages[-1]], copies, len(part.houses) / copies)
            )
        return CoupledLP(chains, district.step_h * lines, break_ties=break_ties)

    def _plan(self, lp: CoupledLP, seen: Array, net_load_kw: Array, draws_kwh: Array) -> Array:
        """(steps, houses, actions), for one day's (houses, fields) and its draws as (houses, steps)."""
        district, starts, noises = self.problem, [], []
        for part in self._parts:
            stocks = self.stocks(seen[None], part.houses, part.kind, part.stock_names)[0]
            starts.append(stocks if _differ(part) else stocks.mean(axis=0, keepdims=True))
            own_kwh = draws_kwh[part.houses[: len(starts[-1])]]
            noises.append(stage_noise(np.zeros_like(own_kwh), own_kwh))
        self.objective = lp.solve(net_load_kw, starts, noises) / district.houses
        actions = self.no_action(len(net_load_kw))
        for i, part in enumerate(self._parts):
            shares = lp.outputs(i).T / (part.device.action().power_kw or 1.0)
            actions[:, part.houses, district.layout.action_names.index(part.name)] = shares
        return actions.clip(-1, 1)


def _differ(part: Part) -> bool:
    return part.is_tank or part.kind.random_start or any(stage.choices for stage in part.stages)


class DistrictMPC(_OneLP):
    """It plans 24 hours on expected loads and draws: given the regimes for one step, and then the means."""

    name = "mpc"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := self.problem.inexactness:
            warnings.warn(f"mpc plans on an approximation: {reason}", stacklevel=2)
        self._net_load_kw, means_kwh = mean_net_load_kw(self.problem), []
        for kind in self.problem.kinds:
            chain = kind.demand
            by_regime_kwh = (chain.draw_probability @ chain.draw_kwh)[kind.hours]
            means_kwh.append((chain.regime_shares(kind.hours)[1:] * by_regime_kwh).sum(axis=1))
        self._draws_kwh = self.problem.by_house(means_kwh)

    def decide(self, t: int, seen: Array) -> Array:
        district, spread = self.problem, Spread(self.problem, t)
        end = min(t + district.steps_per_day, district.steps)
        load_kw, pv_kw = (self.view.physical(seen, name) for name in ("last_load_kw", "last_pv_kw"))
        coming_kw = np.delete(load_kw - pv_kw, spread.houses, axis=1).sum(axis=1)
        coming_kw += spread.counts(load_kw) @ spread.means_kw - spread.mean_pv_kw
        coming_kwh = np.empty(load_kw.shape)
        for kind, houses in zip(district.kinds, district.members, strict=True):
            chain, hour = kind.demand, kind.hours[t]
            means_kwh = chain.draw_probability[hour] @ chain.draw_kwh
            means_kwh = means_kwh if kind.measure_first else chain.transition[hour] @ means_kwh
            coming_kwh[:, houses] = means_kwh[chain.regime_of(load_kw[:, houses])]

        lp, actions = self._lp(t, end, break_ties=True), self.no_action(len(seen))
        net_load_kw, draws_kwh = self._net_load_kw[t:end].copy(), self._draws_kwh[:, t:end].copy()
        for day, observation in enumerate(seen):
            net_load_kw[0], draws_kwh[:, 0] = coming_kw[day], coming_kwh[day]
            actions[day] = self._plan(lp, observation, net_load_kw, draws_kwh)[0]
        return actions


class DistrictOracle(_OneLP):
    """Perfect foresight. `compare` shows it each day through `foresee`."""

    name = "the oracle"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := self.problem.inexactness:
            raise ValueError(f"a district's oracle is an LP, which would not be exact here: {reason}")
        # Where the limit makes power dear, an LP would buy more for a car on the road than it lacks.
        self._parts = [
            replace(
                part,
                stages=device_stages(replace(part.kind, grid=self.problem.grid), part.device, ANY_NET_LOAD),
            )
            for part in self._parts
        ]
        self._day: Days | None = None
        self._whole: CoupledLP | None = None

    def foresee(self, scenario: Mapping[str, Any]) -> None:
        self._day = select_days(checked_scenario(self.problem, scenario, ()), 0)
        if "pv_kw" not in self._day:
            raise ValueError("perfect foresight needs the scenario's pv_kw")

    def decide(self, t: int, seen: Array) -> Array:
        if self._day is None or len(seen) > 1:
            raise RuntimeError("the oracle plays one day at a time, and needs foresee(scenario) before each")
        if t == 0:
            self._whole = self._whole or self._lp(0, self.problem.steps, break_ties=False)
            net_load_kw = (self._day["load_kw"] - self._day["pv_kw"]).sum(axis=0)
            self._actions = self._plan(self._whole, seen[0], net_load_kw, self._day["hot_water_kwh"])
        if t == self.problem.steps - 1:
            self._day = None
        return self._actions[t : t + 1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_whole": None}
