"""Stepping, observing and rendering one house."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from microgrid_gym.envs.shared import (
    Portable,
    action_space,
    checked_action,
    checked_final_key,
)
from microgrid_gym.model.devices.base import FLOATS, State
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.step import bind_final_cost, bind_step
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice

if TYPE_CHECKING:
    from microgrid_gym.envs.rendering import DayView


class HouseEnv(Portable, gymnasium.Env[Array, Array]):
    """Stepping, observing and rendering one house. A subclass's `reset` says which days are played."""

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self, problem: Problem, known: Array, space: Box, render_mode: str | None, final_key: str
    ) -> None:
        """`known` has an observation for each of the problem's steps and for its end, less the stocks."""
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem, self.render_mode = problem, render_mode
        self.action_space, self.observation_space = action_space(problem), space
        # With `keeps_log`, `log` holds the state at the reset and after each step. Scores are taken from it.
        self.keeps_log = render_mode is not None
        self.log: list[State] = []

        self._known, self._final_key = known, checked_final_key(final_key, problem)
        self._renames_final = final_key != "final"
        self._action_size = len(problem.layout.actions)
        self._stock_fields = problem.layout.stock_fields
        self._state: State = {}
        self._measured: Sequence[Sequence[float]] = []  # each step's load, draw and PV output
        self._first = self._t = self._end = self._final_step = 0
        self._view: DayView | None = None
        self._bind()

    def _bind(self) -> None:
        self._step, self._final_cost = bind_step(self.problem, FLOATS), bind_final_cost(self.problem, FLOATS)

    def _observe(self, t: int, state: State) -> Array:
        observation = self._known[t].copy()
        values = observation.data  # a memoryview takes single numbers in half the time that an array does
        for column, name, offset, scale in self._stock_fields:
            values[column] = (state[name] - offset) / scale
        return observation

    def _begin(self, stocks: list[float], first: int, end: int) -> tuple[Array, dict[str, Any]]:
        """Start an episode of the steps from `first` up to `end`."""
        self._first = self._t = first
        self._end = self._final_step = end
        self._state, self.log = self.problem.layout.idle_state(stocks), []
        return self._observe(first, self._state), self._report(self._state)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        t, state = self._t, self._state
        if t == self._end:
            raise ResetNeeded(
                "the episode has ended: call reset()" if state else "call reset() before step()"
            )
        try:
            request = action.tolist()
            is_plain = len(request) == self._action_size
            for share in request:
                if not -1.0 <= share <= 1.0:
                    is_plain = False
        except (AttributeError, TypeError):
            is_plain = False
        if not is_plain:  # the full check is slow, so only unusual actions get it
            request = checked_action(action, self.problem.layout.action_names).tolist()

        state["load_kw"], state["hot_water_kwh"], state["pv_kw"] = self._measured[t]
        self._t = following = t + 1
        reward = self._step(t, state, request)
        if following == self._final_step:
            state["final"] = self._final_cost(state)
            reward -= state["final"]
        info = self._report(state) if self.keeps_log or self._renames_final else state.copy()
        return self._observe(following, state), reward, following == self._end, False, info

    def _report(self, state: State) -> dict[str, Any]:
        if self.keeps_log:
            self.log.append(state.copy())
            if self.render_mode == "human":
                self.render()
        info = state.copy()
        if self._renames_final:
            info[self._final_key] = info.pop("final")
        return info

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to gym.make")
            return None
        if not self._state:
            raise ResetNeeded("call reset() before render()")
        from microgrid_gym.envs import rendering

        if self.render_mode == "ansi":
            return rendering.text_line(self.problem, self.log)
        steps = slice(self._first, self._end)
        if self._view is None or self._view.steps != steps:
            self.close()
            self._view = rendering.DayView(self.problem, steps, window=self.render_mode == "human")
        return self._view.draw(self.log, 1 / self.metadata["render_fps"])

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_view": None}
