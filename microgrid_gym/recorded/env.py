"""The environment of recorded days."""

from typing import Any

import gymnasium
from gymnasium.spaces import Box

from microgrid_gym.envs.episodes import RecordedForecasts, learning_days, shown_by_step
from microgrid_gym.envs.shared import draw_start
from microgrid_gym.envs.single import HouseEnv
from microgrid_gym.model.devices.base import FLOATS
from microgrid_gym.model.layout import MEASURED
from microgrid_gym.model.step import bind_step
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array

_NEVER = -1


class RecordedEnv(HouseEnv, gymnasium.Env):  # skrl knows an environment by its direct bases
    """`Microgrid-Recorded-v0`: episodes of a real home's days, each with its own prices and weather.

    Actions, fields, rewards and `info` are those of `MicrogridEnv`, with two differences. `time_h` is the
    time of day. `pv_forecast_kw` is from `[meter.pv_forecast]`, or else the mean of the seven days before.

    An episode starts at a random midnight before `meter.assess_from`, or on `reset(options={"date": ...})`,
    and ends with the final cost. Later days are for `baselines.backtest` alone.

    Args:
        config: A house file with meter data, or a `House`. Without one, a synthetic year is used.
        days: The length of an episode. By default, the house file's `days`.
        render_mode: "rgb_array", "human" or "ansi".
        final_key: The key of `info` for the final cost, for libraries that reserve "final".
    """

    def __init__(
        self,
        config: Any = None,
        *,
        days: int | None = None,
        render_mode: str | None = None,
        final_key: str = "final",
    ) -> None:
        self._learning = learning = learning_days(config, days)
        self.is_assessing = self.builds_agents = False
        super().__init__(learning.problem, learning.shown, learning.space, render_mode, final_key)
        self._measured = self._readings(learning.end)

    def _readings(self, end: int) -> list[tuple[float, ...]]:
        measured = self._learning.timeline.measured
        return list(zip(*(measured[name][:end].tolist() for name in MEASURED), strict=True))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        learning = self._learning
        if self.is_assessing:
            assessed = learning.timeline.assessed
            first_step = self._begin(list(self.problem.start), assessed.start, assessed.stop)
            self._final_step = _NEVER
            return first_step
        first = learning.requested(options)
        super().reset(seed=seed)
        stocks = draw_start(self.problem, self.np_random)
        if first is None:
            first = int(self.np_random.choice(learning.starts))
        return self._begin(stocks, first, first + learning.steps)

    def whole_timeline(self) -> Timeline:
        """The assessed days too. It is for scoring, and never for an agent."""
        if self.is_assessing or self.builds_agents:
            raise RuntimeError("whole_timeline() holds the future, so it is closed during a back-test")
        return self._learning.timeline

    def start_assessing(self) -> None:
        """From now on, the one episode is the back-test: every assessed day, and no final cost.

        An agent can read `problem`, so that stays the learning days' own.
        """
        timeline = self._learning.timeline
        self._known = shown_by_step(timeline)
        self._measured, self.is_assessing = self._readings(timeline.assessed.stop), True
        self._bind()

    def _bind(self) -> None:
        super()._bind()
        if self.is_assessing:
            self._step = bind_step(self._learning.timeline.problem, FLOATS)
        if self.problem.peaks:
            step, share = self._step, self._learning.timeline.bind_month_share(FLOATS)
            self._step = lambda t, state, action: step(t, state, action, share(t, self._first, self._end))

    @property
    def steps_now(self) -> int:
        """The coming step, counted from the first recorded one."""
        return self._t

    def forecasts(self, space: Box, horizon_steps: int, export_prices: bool) -> RecordedForecasts:
        return RecordedForecasts(self._learning, space, horizon_steps, export_prices)
