"""The Gymnasium environment."""

from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from microgrid_gym.arrays import Array
from microgrid_gym.checks import check_choice
from microgrid_gym.devices.base import FLOATS, State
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
from microgrid_gym.inlining import inlined_showing, inlined_step
from microgrid_gym.observation import known_in_advance, observation_space, show_measured
from microgrid_gym.problem import Problem
from microgrid_gym.scenarios import Days

if TYPE_CHECKING:
    from microgrid_gym.rendering import DayView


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
        self._action_size = len(problem.layout.actions)
        self._state: State = {}
        self._measured: list[tuple[float, ...]] = []  # each step's load, draw and PV output
        self._first = self._t = self._end = self._final_step = 0
        self._view: DayView | None = None
        self._bind()

    def _bind(self) -> None:
        self._step = inlined_step(self.problem, FLOATS)
        self._show = inlined_showing(self.problem)

    def _begin(self, stocks: list[float], first: int, end: int) -> tuple[Array, dict[str, Any]]:
        """Start an episode of the steps from `first` up to `end`."""
        self._first = self._t = first
        self._end = self._final_step = end
        self._state, self.log = self.problem.layout.idle_state(stocks), []
        return self._show(self._known[first].copy(), self._state), self._report(self._state)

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
        reward = self._step(t, state, request, following == self._final_step)
        info = self._report(state) if self.keeps_log or self._final_key != "final" else state.copy()
        return self._show(self._known[following].copy(), state), reward, following == self._end, False, info

    def _report(self, state: State) -> dict[str, Any]:
        if self.keeps_log:
            self.log.append(state.copy())
            if self.render_mode == "human":
                self.render()
        info = state.copy()
        if self._final_key != "final":
            info[self._final_key] = info.pop("final")
        return info

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to gym.make")
            return None
        if not self._state:
            raise ResetNeeded("call reset() before render()")
        from microgrid_gym import rendering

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
        return super().__getstate__() | {"_view": None, "_show": None}


class MicrogridEnv(HouseEnv):
    """One day of a house with a battery, a hot-water tank, electric heating and solar panels.

    The day has 96 steps of 15 minutes from midnight. The agent picks three powers first; the step's load,
    hot-water draw and PV output are revealed afterwards.

    ## Action

    `Box(-1, 1, (3,))`. Zero is idle. Values outside the box are clipped, and a request is then cut to what
    the battery and the tank admit.

    | index | power, kW |
    |---|---|
    | 0 | battery: 0.6 · a, positive charges |
    | 1 | tank heater: 2 · max(a, 0) |
    | 2 | room heater: 6 · max(a, 0) |

    ## Observation

    Twelve float32 values, each (physical value - offset) / scale. `decode_observation` undoes that.

    | index | field | offset | scale |
    |---|---|---|---|
    | 0 | time_h | 0 | 24 |
    | 1, 2 | battery_kwh, tank_kwh | 0 | 4, 8 |
    | 3, 4 | wall_c, indoor_c | 19 | 4 |
    | 5, 6, 7 | last_load_kw, last_pv_kw, last_hot_water_kwh | 0 | 2 |
    | 8 | price_eur_per_kwh, of the coming step like those below | 0 | 0.25 |
    | 9 | threshold_c | 19 | 4 |
    | 10 | outdoor_c | 10 | 16 |
    | 11 | pv_forecast_kw | 0 | 2 |

    ## Reward

    Minus the sum of four costs in euros, each of which is in `info`.

    | cost | |
    |---|---|
    | bill | the price of imported energy; surplus is wasted |
    | discomfort | 1 € a kelvin-hour below the threshold |
    | shortage | 0.5 € a kWh of hot water not served |
    | final | last step only: 0.25 € for each kWh by which a stock ends below its nominal start |

    ## Arguments

    - `config`: a house file or a `House`, for `Microgrid-v0`. It may change every number above.
    - `household`: "single" (the default) or "family".
    - `pv_sigma`: the relative standard deviation that the PV noise reaches at the end of the day.
    - `random_start`: draw battery and tank over their whole range, and temperatures within 1 K of nominal.
    - `render_mode`: "rgb_array", "human" or "ansi".
    - `final_key`: the key of `info` for the final cost, for libraries that reserve "final".

    `reset(options={"scenario": {"load_kw": ..., "hot_water_kwh": ...}})` replays a day, with optional
    `"pv_kw"` and `"previous_load_kw"`. The day ends with `terminated`, never `truncated`.

    A house file may add a car, which brings a fourth action and three more fields, and battery wear, which
    is a fifth cost. `problem.layout` names them all.

    ## Version history

    - v0: first version.
    """

    def __init__(
        self,
        season: str | Problem | None = None,
        *,
        config: Any = None,
        household: str | None = None,
        pv_sigma: float | None = None,
        random_start: bool | None = None,
        render_mode: str | None = None,
        final_key: str = "final",
    ) -> None:
        problem = build_problem(
            season, config, household=household, pv_sigma=pv_sigma, random_start=random_start
        )
        known = known_in_advance(problem)
        space = observation_space(problem, known)
        super().__init__(problem, known, space, render_mode, final_key)
        self._highest = space.high[problem.layout.measured_columns]
        self.scenario: Days = {}  # the whole episode in play: for scoring and the oracle, never for an agent

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        problem = self.problem
        given = requested_days(problem, options, ())
        super().reset(seed=seed)
        stocks = draw_start(problem, self.np_random)
        self.scenario = draw_day(problem, self.np_random, given)
        self._measured = show_measured(problem, self.scenario, self._known, self._highest)
        return self._begin(stocks, 0, problem.steps)
