"""The blocks that `ForecastObservation` adds to an observation on recorded days."""

import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.forecasts import block_fields, extended_bounds
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.timeline import USUAL_DAYS
from microgrid_gym.support.arrays import Array


class RecordedForecasts:
    """`ForecastObservation`'s blocks: what is published, and for the rest the mean of the days before."""

    def __init__(self, days: RecordedDays, space: Box, horizon_steps: int, export_prices: bool) -> None:
        self._days = days
        self._horizon = horizon_steps
        self._export_prices = export_prices
        if not export_prices and _hides_export_price(days):
            warnings.warn(
                "the export prices come from a file and move the reward, but no field shows them: pass "
                "export_prices=True to ForecastObservation",
                stacklevel=4,
            )
        self._blocks: dict[int, Array] = {}  # by step, for the learning days
        low, high = extended_bounds(days.problem, space, horizon_steps, export_prices)
        self.space = Box(low, high, dtype=np.float32)

    def __deepcopy__(self, memo: dict[int, Any]) -> "RecordedForecasts":
        return self  # only its cache changes

    def extend(self, observations: Array, env: Any, ended: bool = False) -> Array:
        steps = env.ended_steps if ended else env.steps_now
        blocks = np.array([self._at(t, env.is_assessing) for t in np.ravel(steps).tolist()])
        return np.concatenate([observations, blocks.reshape(*observations.shape[:-1], -1)], axis=-1)

    def _at(self, t: int, is_assessing: bool) -> Array:
        days = self._days
        if is_assessing:
            return self._computed(t, self._horizon)
        if t >= days.end:
            t -= days.problem.steps_per_day
        if t not in self._blocks:
            size = len(days.problem.layout.fields)
            values = self._computed(t, days.end - t)
            self._blocks[t] = values.clip(self.space.low[size:], self.space.high[size:])
        return self._blocks[t]

    def _computed(self, t: int, visible_steps: int) -> Array:
        knowledge = Knowledge(self._days.timeline, t, visible_steps)
        steps = self._horizon
        ahead = knowledge.ahead(steps)
        usual = (knowledge.usual(name, steps, USUAL_DAYS) for name in ("load_kw", "hot_water_kwh"))
        series = [ahead.price_eur_per_kwh, ahead.weather.pv_kw, ahead.weather.outdoor_c, *usual]
        if self._export_prices:
            series.append(ahead.export_eur_per_kwh)
        layout = self._days.problem.layout
        fields = block_fields(self._export_prices)
        scaled = [layout.scaled(name, values) for name, values in zip(fields, series, strict=True)]
        return np.concatenate(scaled).astype(np.float32)


def _hides_export_price(days: RecordedDays) -> bool:
    """Whether it changes in a way that does not follow from the import price."""
    if "export_eur_per_kwh" not in days.timeline.announced:
        return False
    price = days.problem.price_eur_per_kwh
    export = days.problem.export_eur_per_kwh
    line = np.column_stack([price, np.ones(len(price))])
    return bool(np.abs(line @ np.linalg.lstsq(line, export, rcond=None)[0] - export).max() > 1e-4)
