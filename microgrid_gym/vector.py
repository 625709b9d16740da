"""Many houses at once, on the single environment's step function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from microgrid_gym.arrays import Array
from microgrid_gym.checks import check_choice, check_count
from microgrid_gym.devices.base import State, batch_arithmetic
from microgrid_gym.env_support import (
    Portable,
    action_space,
    build_problem,
    checked_action,
    checked_final_key,
    draw_day,
    draw_start,
    requested_days,
)
from microgrid_gym.inlining import inlined_step
from microgrid_gym.observation import known_in_advance, observation_space
from microgrid_gym.problem import Problem
from microgrid_gym.scenarios import Days, select_days

MAX_ENVS = 1_000_000
Seed = int | Sequence[int | None] | None


class HouseVectorEnv(Portable, VectorEnv):
    """Gymnasium's vector interface for houses that start and end together. A subclass supplies the days."""

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem,
        space: Box,
        episode_steps: int,
        num_envs: int,
        render_mode: None,
        autoreset_mode: AutoresetMode | str,
        final_key: str,
    ) -> None:
        check_count("num_envs", num_envs, 1, MAX_ENVS)
        if render_mode is not None:
            raise ValueError(
                "the native vector environment has no render_mode: pass vectorization_mode='sync'"
            )
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.problem, self.num_envs, self.episode_steps = problem, num_envs, episode_steps
        self.single_action_space, self.single_observation_space = action_space(problem), space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(space, num_envs)
        self.state: State = {}  # the last step's `info`, as no wrapper has touched it

        self._final_key = checked_final_key(final_key, problem)
        self._mask_keys = [f"_{final_key if key == 'final' else key}" for key in problem.layout.info_keys]
        self._all_true = np.ones(num_envs, bool)
        self._house_rngs: list[np.random.Generator] = []  # only after a list of seeds
        self._t: int | None = None
        self._bind()

    def _requested(self, options: Any) -> Any:
        """What the options of `reset` ask for, once checked."""
        raise NotImplementedError

    def _begin(self, requested: Any) -> Array:
        """Choose the episode, and return the starting stocks: (houses, stocks)."""
        raise NotImplementedError

    def _advance(self, t: int, requests: Array) -> Array:
        """Play step t on the state, and return the rewards. `requests` is (actions, houses)."""
        raise NotImplementedError

    def _observe(self, t: int) -> Array:
        raise NotImplementedError

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            if not np.all(options.pop("reset_mask")):
                raise ValueError(
                    "reset_mask must be all true, as these environments start and end together: for any "
                    "other, pass vectorization_mode='sync'"
                )
        requested = self._requested(options)
        self._seed(seed)
        self._t = 0
        self.state = self.problem.layout.idle_state(self._begin(requested).T.copy(), np.zeros(self.num_envs))
        return self._observe(0), {}

    def _seed(self, seed: Seed) -> None:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(
                    f"a list of seeds needs one for each of {self.num_envs} houses, not {len(seed)}"
                )
            earlier = self._house_rngs or [np_random()[0]] * self.num_envs
            seeds = [each.item() if isinstance(each, np.integer) else each for each in seed]
            self._house_rngs = [
                rng if each is None else np_random(each)[0] for each, rng in zip(seeds, earlier, strict=True)
            ]
        elif seed is not None:
            super().reset(seed=seed)
            self._house_rngs = []

    def _draw_starts(self) -> Array:
        problem = self.problem
        if self._house_rngs:
            return np.array([draw_start(problem, rng) for rng in self._house_rngs], float)
        if problem.random_start:
            return self.np_random.uniform(*problem.start_range, size=(self.num_envs, len(problem.start)))
        return np.tile(problem.start, (self.num_envs, 1)).astype(float)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        t, count, layout = self._t, self.num_envs, self.problem.layout
        if t is None:
            raise ResetNeeded("call reset() before step()")
        if t == self.episode_steps:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("the episode has ended, and autoreset is disabled: call reset()")
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}

        requests = checked_action(actions, layout.action_names, (count,)).T.astype(float, order="C")
        rewards = self._advance(t, requests)
        self._t = t = t + 1
        observations, info = self._observe(t), self._report()
        if t < self.episode_steps:
            return observations, rewards, np.zeros(count, bool), np.zeros(count, bool), info
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, object, count)
            masks = {"_final_obs": np.ones(count, bool), "_final_info": np.ones(count, bool)}
            observations, info = self.reset()[0], {"final_obs": last, "final_info": info} | masks
        return observations, rewards, np.ones(count, bool), np.zeros(count, bool), info

    def _report(self) -> dict[str, Any]:
        info = self.state.copy()
        for name in self.problem.layout.stock_names:
            info[name] = info[name].copy()  # the caller may write to what the next step reads
        info["final"] = info["final"].copy()
        if self._final_key != "final":
            info[self._final_key] = info.pop("final")
        is_there = self._all_true.copy()
        for key in self._mask_keys:
            info[key] = is_there
        return info


class MicrogridVectorEnv(HouseVectorEnv):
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
        self._step = inlined_step(self.problem, batch_arithmetic(self.num_envs))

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
        is_last = t + 1 == self.episode_steps
        if measure_first and not is_last:
            self._measure_ahead(t + 1)
        return self._step(t, state, requests, is_last)  # type: ignore[arg-type]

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
