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
from microgrid_gym import Problem
from microgrid_gym.model.days import Days, select_days
from microgrid_gym.model.days.district import checked_scenario
from microgrid_gym.support.arrays import Array

MAX_HOUSES = 200  # the LP's time grows much faster than its size


class _CentralPlanner(DistrictController):
    """What MPC and the oracle share: an LP with a chain of stages for each device, and one bill."""

    is_slow = True
    name: str

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if self.problem.houses > MAX_HOUSES:
            raise ValueError(
                f"{self.name} is one LP, for at most {MAX_HOUSES} houses: dadp serves any number"
            )
        self._parts = parts_of(self.problem)

    def _build_lp(self, first: int, end: int, break_ties: bool) -> CoupledLP:
        """The LP of the steps from `first` up to `end`. Even a shorter window ends on the final cost."""
        # The load is taken as certain, so the bill is the highest of the lines on either side of its kinks.
        sides = np.array([0.0, 1.0])
        bills = [Bill.of(self.problem, t) for t in range(first, end)]
        lines = np.array([bill.lines(shares=sides, cost_of_spread_kw=np.zeros(2)) for bill in bills])
        chains = []
        for part in self._parts:
            stages = [*part.stages[first:end], part.stages[-1]]
            copies = len(part.houses) if _needs_own_plans(part) else 1
            chains.append(Chain(stages, copies=copies, weight=len(part.houses) / copies))
        return CoupledLP(chains, self.problem.step_h * lines, break_ties=break_ties)

    def _plan(self, lp: CoupledLP, observation: Array, net_load_kw: Array, draws_kwh: Array) -> Array:
        """Solve the LP for one day, and keep its cost a house as `objective`.

        Args:
            lp: From `_build_lp`.
            observation: (houses, fields).
            net_load_kw: (steps,), of the whole district.
            draws_kwh: (houses, steps).

        Returns:
            The actions: (steps, houses, actions).
        """
        district = self.problem
        starts = []
        noises = []
        for part in self._parts:
            stocks = self.stocks(observation[None], part.houses, part.kind, part.stock_names)[0]
            if not _needs_own_plans(part):
                stocks = stocks.mean(axis=0, keepdims=True)
            own_draws_kwh = draws_kwh[part.houses[: len(stocks)]]
            starts.append(stocks)
            noises.append(stage_noise(net_load_kw=np.zeros_like(own_draws_kwh), draw_kwh=own_draws_kwh))
        self.objective = lp.solve(net_load_kw, starts, noises) / district.houses

        actions = self.no_action(len(net_load_kw))
        for chain, part in enumerate(self._parts):
            column = district.layout.action_names.index(part.name)
            actions[:, part.houses, column] = lp.outputs(chain).T / part.action_scale_kw
        return actions.clip(-1, 1)


def _needs_own_plans(part: Part) -> bool:
    """Whether the part's devices may act differently. If not, one of them stands for all in the LP."""
    return part.is_tank or part.kind.random_start or any(stage.choices for stage in part.stages)


def _mean_draws_kwh(kind: Problem) -> Array:
    """Each step's expected draw in one house of this kind."""
    chain = kind.demand
    by_regime_kwh = (chain.draw_probability @ chain.draw_kwh)[kind.hours]  # (steps, regimes)
    return (chain.regime_shares(kind.hours)[1:] * by_regime_kwh).sum(axis=1)


class DistrictMPC(_CentralPlanner):
    """At each step, it plans 24 hours on expected loads and draws.

    The coming step's are conditional on the houses' regimes. Later steps' are the unconditional means.
    """

    name = "mpc"
    is_deterministic = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := self.problem.inexactness:
            warnings.warn(f"mpc plans on an approximation: {reason}", stacklevel=2)
        self._net_load_kw = mean_net_load_kw(self.problem)
        self._draws_kwh = self.problem.by_house([_mean_draws_kwh(kind) for kind in self.problem.kinds])

    def decide(self, t: int, observations: Array) -> Array:
        load_kw = self.problem.fields.physical(observations, "last_load_kw")
        pv_kw = self.problem.fields.physical(observations, "last_pv_kw")
        coming_net_load_kw = self._coming_net_load_kw(t, load_kw, pv_kw)
        coming_draws_kwh = self._coming_draws_kwh(t, load_kw)

        end = min(t + self.problem.steps_per_day, self.problem.steps)
        lp = self._build_lp(t, end, break_ties=True)
        net_load_kw = self._net_load_kw[t:end].copy()
        draws_kwh = self._draws_kwh[:, t:end].copy()
        actions = self.no_action(len(observations))
        for day, observation in enumerate(observations):
            net_load_kw[0] = coming_net_load_kw[day]
            draws_kwh[:, 0] = coming_draws_kwh[day]
            actions[day] = self._plan(lp, observation, net_load_kw, draws_kwh)[0]
        return actions

    def _coming_net_load_kw(self, t: int, load_kw: Array, pv_kw: Array) -> Array:
        """The district's expected net load in step t, (days,), from what is observed: (days, houses)."""
        spread = Spread(self.problem, t)
        measured_kw = np.delete(load_kw - pv_kw, spread.houses, axis=1).sum(axis=1)
        unmeasured_kw = spread.counts(load_kw) @ spread.means_kw - spread.mean_pv_kw
        return measured_kw + unmeasured_kw

    def _coming_draws_kwh(self, t: int, load_kw: Array) -> Array:
        """Each house's expected draw in step t, given the regime of its observed load: (days, houses)."""
        draws_kwh = np.empty(load_kw.shape)
        for kind, houses in zip(self.problem.kinds, self.problem.members, strict=True):
            chain = kind.demand
            hour = kind.hours[t]
            by_regime_kwh = chain.draw_probability[hour] @ chain.draw_kwh
            if not kind.measure_first:  # the observed regime is the last step's
                by_regime_kwh = chain.transition[hour] @ by_regime_kwh
            draws_kwh[:, houses] = by_regime_kwh[chain.regime_of(load_kw[:, houses])]
        return draws_kwh


class DistrictOracle(_CentralPlanner):
    """Perfect foresight. `compare` shows it each day through `foresee`."""

    name = "the oracle"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := self.problem.inexactness:
            raise ValueError(f"a district's oracle is an LP, which would not be exact here: {reason}")
        self._parts = [self._with_exact_stages(part) for part in self._parts]
        self._day: Days | None = None
        self._lp: CoupledLP | None = None

    def _with_exact_stages(self, part: Part) -> Part:
        # Where the limit makes power dear, an LP would buy more for a car on the road than it lacks.
        kind = replace(part.kind, grid=self.problem.grid)
        return replace(part, stages=device_stages(kind, part.device, known=ANY_NET_LOAD))

    def foresee(self, scenario: Mapping[str, Any]) -> None:
        """Show it the coming episode: the same arrays that `reset` takes as a scenario."""
        self._day = select_days(checked_scenario(self.problem, scenario, ()), 0)
        if "pv_kw" not in self._day:
            raise ValueError("perfect foresight needs the scenario's pv_kw")

    def decide(self, t: int, observations: Array) -> Array:
        if self._day is None or len(observations) > 1:
            raise RuntimeError("the oracle plays one day at a time, and needs foresee(scenario) before each")
        if t == 0:
            if self._lp is None:
                self._lp = self._build_lp(0, self.problem.steps, break_ties=False)
            net_load_kw = (self._day["load_kw"] - self._day["pv_kw"]).sum(axis=0)
            self._actions = self._plan(self._lp, observations[0], net_load_kw, self._day["hot_water_kwh"])
        if t == self.problem.steps - 1:
            self._day = None  # or it would play tomorrow with today's plan
        return self._actions[t : t + 1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lp": None}  # HiGHS objects do not pickle
