"""Many houses at once, on the single environment's step function."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from microgrid_gym.envs.batch import HouseVectorEnv
from microgrid_gym.envs.observation import known_in_advance, observation_space
from microgrid_gym.envs.shared import build_problem, draw_day, requested_days
from microgrid_gym.model.days import Days, select_days
from microgrid_gym.model.devices.base import batch_arithmetic
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array


class MicrogridVectorEnv(HouseVectorEnv, VectorEnv):  # skrl knows an environment by its direct bases
    """`num_envs` independent copies of `MicrogridEnv`, with the same arguments except rendering.

    All copies start and end together. A scenario has arrays of shape (num_envs, steps), and lasts for one
    episode. With a list of seeds, each house meets the days of a single environment with its seed.

    Args:
        num_envs: The number of houses, up to a million.
        autoreset_mode: Any of Gymnasium's three. By default, the call to `step` after the last one of a day
            resets the houses, ignores its actions and returns zero rewards.
    """

    def __init__(
        self,
        season: str | Problem | None = None,
        num_envs: int = 1,
        *,
        config: Any = None,
        household: str | None = None,
        pv_sigma: float | None = None,
        random_start: bool | None = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        final_key: str = "final",
    ) -> None:
        problem = build_problem(
            season, config, household=household, pv_sigma=pv_sigma, random_start=random_start
        )
        self._known = known_in_advance(problem)
        space = observation_space(problem, self._known)
        super().__init__(problem, space, problem.steps, num_envs, render_mode, autoreset_mode, final_key)

        layout, chain = problem.layout, problem.demand
        self._stock_fields = [
            (column, name, np.array(layout.offset[column]) if layout.offset[column] else None)
            for column, name in zip(layout.stock_columns, layout.stock_names, strict=True)
        ]
        self._measured_columns = layout.measured_columns.tolist()
        changing = sorted([*layout.stock_columns, *self._measured_columns])
        self._changing = slice(changing[0], changing[-1] + 1)
        inverse_scale = np.ones(len(layout.fields), np.float32)  # rows in between are scaled already
        inverse_scale[changing] = 1 / layout.scale[changing]
        self._inverse_scale = inverse_scale[self._changing, None].repeat(num_envs, axis=1)
        self._highest = space.high[self._measured_columns, None]
        largest = np.array([chain.load_kw.max(), chain.draw_kwh.max(), problem.weather.pv_kw.max()])
        too_large = largest / layout.scale[self._measured_columns] > self._highest[:, 0]
        self._may_leave_box = bool(problem.pv_sigma or too_large.any())
        self._hours = problem.hours.tolist()
        self._replay: Days | None = None

    def _bind(self) -> None:
        self._bind_arithmetic(batch_arithmetic(self.num_envs))

    def _requested(self, options: Any) -> Days | None:
        return requested_days(self.problem, options, (self.num_envs,))

    def _begin(self, requested: Days | None) -> Array:
        problem, starts, self._replay = self.problem, self._draw_starts(), requested
        if self._house_rngs:
            days = [
                draw_day(problem, rng, requested and select_days(requested, i))
                for i, rng in enumerate(self._house_rngs)
            ]
            self._replay = {name: np.array([day[name] for day in days]) for name in days[0]}
        if self._replay:
            previous_kw = self._replay["previous_load_kw"]
        else:
            regime, previous_kw = problem.demand.sample_start(self.np_random.random(self.num_envs))
            self._row = problem.demand.row_of(regime)
        nothing = np.zeros(self.num_envs)
        self._shown = previous_kw, nothing, nothing  # load, draw and PV, as the observation has them
        if problem.measure_first:
            self._measure_ahead(0)
        return starts

    def _advance(self, t: int, requests: Array) -> Array:
        state, measure_first = self.state, self.problem.measure_first
        self._shown = self._coming if measure_first else self._reveal(t)
        state["load_kw"], state["hot_water_kwh"], state["pv_kw"] = self._shown
        if measure_first and t + 1 < self.episode_steps:
            self._measure_ahead(t + 1)
        return self._step(t, state, requests)

    def _measure_ahead(self, t: int) -> None:
        """Show step t's load and PV output, but not its draw."""
        self._coming = load_kw, _, pv_kw = self._reveal(t)
        self._shown = load_kw, self._shown[1], pv_kw

    def _reveal(self, t: int) -> tuple[Array, Array, Array]:
        problem, replay = self.problem, self._replay
        if replay:
            load_kw, draw_kwh = replay["load_kw"][:, t].copy(), replay["hot_water_kwh"][:, t].copy()
            if "pv_kw" in replay:
                return load_kw, draw_kwh, replay["pv_kw"][:, t].copy()
        else:
            uniform = self.np_random.random(self.num_envs)
            self._row, load_kw, draw_kwh = problem.demand.walk(self._hours[t], self._row, uniform)
        if problem.pv_sigma:
            return load_kw, draw_kwh, problem.noisy_pv_kw(self.np_random.standard_normal(self.num_envs), t)
        pv_kw = np.empty(self.num_envs)
        pv_kw.fill(problem.weather.pv_kw[t])
        return load_kw, draw_kwh, pv_kw

    def _observe(self, t: int) -> Array:
        # Built field by field and returned transposed, as Gymnasium's own vector environments do.
        fields, state = self._known[t, :, None].repeat(self.num_envs, axis=1), self.state
        for column, name, offset in self._stock_fields:
            fields[column] = state[name] if offset is None else state[name] - offset
        for column, values in zip(self._measured_columns, self._shown, strict=True):
            fields[column] = values
        fields[self._changing] *= self._inverse_scale
        if self._replay or self._may_leave_box:
            fields[self._measured_columns] = np.minimum(fields[self._measured_columns], self._highest)
        return fields.T
