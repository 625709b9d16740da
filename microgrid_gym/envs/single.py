"""Gymnasium's interface for one house, over the core in Python floats."""

from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.error import ResetNeeded

from microgrid_gym.envs.arguments import checked_final_key
from microgrid_gym.envs.spaces import action_space, checked_action, observation_space
from microgrid_gym.envs.specs import JsonSpec
from microgrid_gym.model import core
from microgrid_gym.model.backends import FLOATS
from microgrid_gym.model.devices.base import Now, State
from microgrid_gym.model.observation import Bounds
from microgrid_gym.model.params import Params
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice

if TYPE_CHECKING:
    from microgrid_gym.envs.rendering import DayView


class HouseEnv(JsonSpec, gymnasium.Env[Array, Array]):
    """Steps, observes and renders one house. A subclass's `reset` chooses the episode, and calls `_begin`.

    Attributes:
        keeps_log: Whether to fill `log`.
        log: The state at the reset and after each step. Scores and pictures are taken from it.
    """

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}  # noqa: RUF012

    def __init__(self, problem: Problem, bounds: Bounds, render_mode: str | None, final_key: str) -> None:
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem = problem
        self.render_mode = render_mode
        self.action_space = action_space(problem.layout)
        self.observation_space = observation_space(bounds)
        self.keeps_log = render_mode is not None
        self.log: list[State] = []

        self._layout = problem.layout
        self._action_size = len(problem.layout.actions)
        self._final_key = checked_final_key(final_key, problem.layout)
        self._renames_final = final_key != "final"
        self._state: State = {}
        self._t = 0  # the steps played in this episode
        self._episode_steps = 0
        self._first_step = 0  # of the episode, as the problem's series count it
        self._view: DayView | None = None

    def _begin(
        self,
        params: Params,
        stocks: list[float],
        series: list[Now],
        measurements: list[list[float]],
        known: Array,
        has_final_cost: bool = True,
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. All that no action changes is laid out beforehand, which makes a step quick.

        Args:
            params: The house's numbers.
            stocks: Their starting levels.
            series: `now` for each step.
            measurements: The load, the draw and the PV output of each step.
            known: The observation before each step and at the end, with only the stocks' columns still empty.
            has_final_cost: Whether the last step pays it.
        """
        self._params = params
        self._series = series
        self._measurements = measurements
        self._known = known
        self._has_final_cost = has_final_cost
        self._episode_steps = len(measurements)
        self._t = 0
        self._state = self._layout.idle_state(stocks)
        self.log = []
        return core.observe(FLOATS, self._layout, known[0], self._state), self._report(self._state)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        t = self._t
        layout = self._layout
        if t == self._episode_steps:
            raise ResetNeeded(
                "the episode has ended: call reset()" if self._state else "call reset() before step()"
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
            request = checked_action(action, layout.action_names).tolist()

        self._t = following = t + 1
        terminated = following == self._episode_steps
        is_last = terminated and self._has_final_cost
        state, reward = core.step(
            FLOATS,
            layout,
            self._params,
            self._state,
            self._series[t],
            self._measurements[t],
            request,
            is_last,
        )
        self._state = state
        observation = core.observe(FLOATS, layout, self._known[following], state)
        info = self._report(state) if self.keeps_log or self._renames_final else state.copy()
        return observation, reward, terminated, False, info

    def _report(self, state: State) -> dict[str, Any]:
        """Log and render the state if that is asked for, and return it as `info`."""
        if self.keeps_log:
            self.log.append(state)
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
        steps = slice(self._first_step, self._first_step + self._episode_steps)
        if self._view is None or self._view.steps != steps:
            self.close()
            self._view = rendering.DayView(self.problem, steps, window=self.render_mode == "human")
        return self._view.draw(self.log, 1 / self.metadata["render_fps"])

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():  # one by one, a copy's attributes are as quick to read as ours
            setattr(self, name, value)
