"""The Gymnasium environment."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from microgrid_gym._arrays import Array
from microgrid_gym._base import RebuildsStep, action_space, build_problem, checked_action, requested_days
from microgrid_gym._checks import check_choice
from microgrid_gym.dynamics import Stocks, larger, make_step, smaller
from microgrid_gym.observation import (
    LAST_DRAW,
    LAST_LOAD,
    OFFSET,
    SCALE,
    STOCKS,
    known_in_advance,
    observation_space,
)
from microgrid_gym.problem import Problem
from microgrid_gym.scenarios import Days

if TYPE_CHECKING:
    from microgrid_gym.rendering import DayView

_BATTERY_SCALE, _TANK_SCALE, _WALL_SCALE, _INDOOR_SCALE = SCALE[STOCKS].tolist()
_WALL_OFFSET, _INDOOR_OFFSET = OFFSET[STOCKS][2:].tolist()
_LAST = slice(LAST_LOAD, LAST_DRAW + 1)


class MicrogridEnv(RebuildsStep, gymnasium.Env[Array, Array]):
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

    `reset(options={"scenario": {"load_kw": ..., "hot_water_kwh": ...}})` replays a day, with optional
    `"pv_kw"` and `"previous_load_kw"`. The day ends with `terminated`, never `truncated`.

    ## Version history

    - v0: first version.
    """

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        season: str | Problem | None = None,
        *,
        config: Any = None,
        household: str | None = None,
        pv_sigma: float | None = None,
        random_start: bool | None = None,
        render_mode: str | None = None,
    ) -> None:
        check_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.problem = build_problem(
            season, config, household=household, pv_sigma=pv_sigma, random_start=random_start
        )
        self.render_mode = render_mode
        self.action_space = action_space()
        self.observation_space = space = observation_space(self.problem)
        self._last_high = space.high[_LAST]
        self._known = known_in_advance(self.problem)
        self._steps = self._t = self.problem.steps
        self._stocks: Stocks = self.problem.start
        self._demand: list[list[float]] = []
        self._log: list[dict[str, float]] = []
        self._view: DayView | None = None
        self._bind()

    def _bind(self) -> None:
        self._step = make_step(self.problem, larger, smaller)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        problem = self.problem
        day = requested_days(problem, options, ())
        super().reset(seed=seed)
        self._stocks = problem.start
        if problem.random_start:
            self._stocks = tuple(self.np_random.uniform(*problem.start_range).tolist())
        day = day or self._draw_day()
        if "pv_kw" not in day:
            day["pv_kw"] = problem.weather.pv_kw
            if problem.pv_sigma:
                day["pv_kw"] = problem.noisy_pv_kw(self.np_random.standard_normal(problem.steps))

        # Row t is what has been revealed before step t.
        revealed = np.zeros((problem.steps + 1, 3))
        revealed[0, 0] = day["previous_load_kw"]
        revealed[1:, 0], revealed[1:, 1], revealed[1:, 2] = day["load_kw"], day["pv_kw"], day["hot_water_kwh"]
        self._demand = revealed[1:].tolist()
        self._known[:, _LAST] = np.minimum(revealed / SCALE[_LAST], self._last_high)
        self._t, self._log = 0, []
        if self.render_mode == "human":
            self.render()
        return self._observe(0, self._stocks), {}

    def _draw_day(self) -> Days:
        uniform = self.np_random.random(self._steps + 1)
        previous_kw, load_kw, draw_kwh = self.problem.demand.sample_day(self.problem.hours, uniform)
        return {"load_kw": load_kw, "hot_water_kwh": draw_kwh, "previous_load_kw": previous_kw}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        t = self._t
        if t == self._steps:
            raise ResetNeeded(
                "the episode has ended: call reset()" if self._demand else "call reset() before step()"
            )
        try:
            battery, tank, heater = action.tolist()
            plain = -1.0 <= battery <= 1.0 and -1.0 <= tank <= 1.0 and -1.0 <= heater <= 1.0
        except (AttributeError, TypeError, ValueError):
            plain = False
        if not plain:
            battery, tank, heater = (max(-1.0, min(1.0, a)) for a in checked_action(action, (3,)).tolist())

        load_kw, pv_kw, draw_kwh = self._demand[t]
        tank, heater = tank if tank > 0.0 else 0.0, heater if heater > 0.0 else 0.0
        stocks, reward, info = self._step(t, self._stocks, battery, tank, heater, load_kw, draw_kwh, pv_kw)
        self._stocks = stocks
        self._t = t = t + 1
        if self.render_mode:
            self._log.append(dict(info))
            if self.render_mode == "human":
                self.render()
        return self._observe(t, stocks), reward, t == self._steps, False, info

    def _observe(self, t: int, stocks: Stocks) -> Array:
        battery_kwh, tank_kwh, wall_c, indoor_c = stocks
        observation = self._known[t].copy()
        observation[1] = battery_kwh / _BATTERY_SCALE
        observation[2] = tank_kwh / _TANK_SCALE
        observation[3] = (wall_c - _WALL_OFFSET) / _WALL_SCALE
        observation[4] = (indoor_c - _INDOOR_OFFSET) / _INDOOR_SCALE
        return observation

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without a render_mode: pass one to gym.make")
            return None
        if not self._demand:
            raise ResetNeeded("call reset() before render()")
        from microgrid_gym import rendering

        if self.render_mode == "ansi":
            return rendering.text_line(self.problem, self._stocks, self._log)
        if self._view is None:
            self._view = rendering.DayView(self.problem, window=self.render_mode == "human")
        return self._view.draw(self._log, 1 / self.metadata["render_fps"])

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_view": None}
