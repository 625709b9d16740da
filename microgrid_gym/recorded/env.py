"""The environment of recorded days."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.arguments import HouseConfig, Options, build_recorded_days, requested_start
from microgrid_gym.envs.recorded_forecasts import RecordedForecasts
from microgrid_gym.envs.single import HouseEnv
from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.days.recorded import shown_by_step
from microgrid_gym.model.days.whole_day import as_floats, draw_stocks
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array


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
        config: "HouseConfig | Timeline" = None,
        *,
        days: int | None = None,
        render_mode: str | None = None,
        final_key: str = "final",
    ) -> None:
        self._days = build_recorded_days(config, days)
        self.is_assessing = False
        self.builds_agents = False
        super().__init__(self._days.problem, self._days.bounds, render_mode, final_key)

    def reset(self, *, seed: int | None = None, options: Options = None) -> tuple[Array, dict[str, Any]]:
        days = self._days
        if self.is_assessing:
            timeline = days.timeline
            houses = HouseSet.of_house(timeline.problem)
            return self._begin_steps(
                houses, shown_by_step(timeline), timeline.assessed, list(self.problem.start)
            )
        first = requested_start(days, options)
        super().reset(seed=seed)
        stocks = draw_stocks(self.problem, self.np_random)
        if first is None:
            first = int(self.np_random.choice(days.starts))
        return self._begin_steps(days.houses, days.shown, slice(first, first + days.steps), stocks)

    def _begin_steps(
        self, houses: HouseSet, shown: Array, steps: slice, stocks: list[float]
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode of these recorded steps."""
        timeline = self._days.timeline
        series = houses.series.as_floats(steps)
        if self.problem.peaks:
            shares = timeline.month_share(ARRAYS, np.arange(steps.start, steps.stop), steps.start, steps.stop)
            for now, share in zip(series, shares.tolist(), strict=True):
                now["month_share"] = share
        self._first_step = steps.start
        return self._begin(
            params=houses.params,
            stocks=stocks,
            series=series,
            measurements=as_floats(timeline.measured, steps),
            known=shown[steps.start :],
            has_final_cost=not self.is_assessing,
        )

    def whole_timeline(self) -> Timeline:
        """The assessed days too. It is for scoring, and never for an agent."""
        if self.is_assessing or self.builds_agents:
            raise RuntimeError("whole_timeline() holds the future, so it is closed during a back-test")
        return self._days.timeline

    def start_assessing(self) -> None:
        """From now on, the one episode is the back-test: every assessed day, and no final cost.

        An agent can read `problem`, so that stays the learning days' own.
        """
        self.is_assessing = True

    @property
    def steps_now(self) -> int:
        """The coming step, counted from the first recorded one."""
        return self._first_step + self._t

    def learning_readings(self) -> dict[str, str]:
        """The first and the last of the days that it plays, and a digest of their readings."""
        return self._days.timeline.learning_readings()

    def forecasts(self, space: Box, horizon_steps: int, export_prices: bool) -> RecordedForecasts:
        """The blocks that `ForecastObservation` adds on these days."""
        return RecordedForecasts(self._days, space, horizon_steps, export_prices)
