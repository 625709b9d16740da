"""Many houses at once, on the single environment's step function."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from microgrid_gym._arrays import Array
from microgrid_gym._base import RebuildsStep, action_space, build_problem, checked_action, requested_days
from microgrid_gym._checks import check_count
from microgrid_gym.dynamics import INFO_KEYS, STOCKS, Stocks, make_step
from microgrid_gym.observation import LAST_DRAW, LAST_LOAD, OFFSET, SCALE, known_in_advance, observation_space
from microgrid_gym.problem import Problem
from microgrid_gym.scenarios import Days

MAX_ENVS = 1_000_000
_MASK_KEYS = [f"_{key}" for key in INFO_KEYS]
_CHANGING = slice(1, LAST_DRAW + 1)


class MicrogridVectorEnv(RebuildsStep, VectorEnv):
    """`num_envs` independent copies of `MicrogridEnv`, with the same arguments except rendering.

    All copies start and end together. The call to `step` after the last one of a day resets them, ignores
    its actions and returns zero rewards (Gymnasium's next-step autoreset). A scenario has arrays of shape
    (num_envs, steps) and lasts for one episode.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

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
    ) -> None:
        check_count("num_envs", num_envs, 1, MAX_ENVS)
        if render_mode is not None:
            raise ValueError(
                "the native vector environment has no render_mode: pass vectorization_mode='sync'"
            )
        self.problem = build_problem(
            season, config, household=household, pv_sigma=pv_sigma, random_start=random_start
        )
        self.num_envs = num_envs
        self.single_action_space = action_space()
        self.single_observation_space = space = observation_space(self.problem)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(space, num_envs)
        self._known = known_in_advance(self.problem)
        self._last_high = space.high[LAST_LOAD : LAST_DRAW + 1, None]
        self._inverse_scale = np.repeat(1 / SCALE[_CHANGING, None], num_envs, axis=1).astype(np.float32)
        self._action_low = np.repeat([[-1.0], [0.0], [0.0]], num_envs, axis=1)
        self._action_high = np.ones((3, num_envs))
        self._t: int | None = None
        self._replay: Days | None = None
        self._bind()

    def _bind(self) -> None:
        self._step = make_step(self.problem, np.maximum, np.minimum, np.zeros(self.num_envs))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        problem, count = self.problem, self.num_envs
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            if not np.all(options.pop("reset_mask")):
                raise ValueError("reset_mask must be all true: these environments start and end together")
        replay = requested_days(problem, options, (count,))
        super().reset(seed=seed)
        self._replay, self._t = replay, 0
        starts = np.tile(problem.start, (count, 1)).astype(float)
        if problem.random_start:
            starts = self.np_random.uniform(*problem.start_range, size=(count, 4))
        if replay:
            self._previous_load_kw = replay["previous_load_kw"]
        else:
            self._regime, self._previous_load_kw = problem.demand.sample_start(self.np_random.random(count))
        return self._start_from(starts), {}

    def _start_from(self, starts: Array) -> Array:
        self._stocks: Stocks = tuple(starts.T.copy())
        return self._observe(0, self._previous_load_kw, np.zeros(self.num_envs), np.zeros(self.num_envs))

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        t, count = self._t, self.num_envs
        if t is None:
            raise ResetNeeded("call reset() before step()")
        if t == self.problem.steps:
            return self.reset()[0], np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        requests = checked_action(actions, (count, 3)).T.astype(float, order="C")
        np.minimum(np.maximum(requests, self._action_low, out=requests), self._action_high, out=requests)

        load_kw, draw_kwh, pv_kw = self._reveal(t)
        self._stocks, reward, info = self._step(
            t, self._stocks, requests[0], requests[1], requests[2], load_kw, draw_kwh, pv_kw
        )
        self._t = t = t + 1
        for name in STOCKS:
            info[name] = info[name].copy()  # the caller may write to them
        info.update(dict.fromkeys(_MASK_KEYS, np.ones(count, bool)))
        terminated = np.ones(count, bool) if t == self.problem.steps else np.zeros(count, bool)
        return self._observe(t, load_kw, pv_kw, draw_kwh), reward, terminated, np.zeros(count, bool), info

    def _reveal(self, t: int) -> tuple[Array, Array, Array]:
        problem, replay = self.problem, self._replay
        if replay:
            load_kw, draw_kwh = replay["load_kw"][:, t].copy(), replay["hot_water_kwh"][:, t].copy()
            if "pv_kw" in replay:
                return load_kw, draw_kwh, replay["pv_kw"][:, t].copy()
        else:
            uniform = self.np_random.random(self.num_envs)
            self._regime, load_kw, draw_kwh = problem.demand.sample_step(
                problem.hours[t], self._regime, uniform
            )
        if problem.pv_sigma:
            return load_kw, draw_kwh, problem.noisy_pv_kw(self.np_random.standard_normal(self.num_envs), t)
        return load_kw, draw_kwh, np.full(self.num_envs, problem.weather.pv_kw[t])

    def _observe(self, t: int, load_kw: Array, pv_kw: Array, draw_kwh: Array) -> Array:
        # Built field by field and returned transposed, as Gymnasium's own vector environments do.
        battery_kwh, tank_kwh, wall_c, indoor_c = self._stocks
        fields = np.empty((len(OFFSET), self.num_envs), dtype=np.float32)
        fields[:] = self._known[t, :, None]
        changing = battery_kwh, tank_kwh, wall_c - OFFSET[3], indoor_c - OFFSET[4], load_kw, pv_kw, draw_kwh
        for row, values in enumerate(changing, start=1):
            fields[row] = values
        fields[_CHANGING] *= self._inverse_scale
        if self._replay or self.problem.pv_sigma:
            last = fields[LAST_LOAD : LAST_DRAW + 1]
            np.minimum(last, self._last_high, out=last)
        return fields.T
