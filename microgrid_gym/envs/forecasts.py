"""The blocks that `ForecastObservation` adds to an observation."""

from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym.envs.wrapping import AnyEnv, Rows, houses_of
from microgrid_gym.model.observation import known_in_advance
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice, check_count

_SERIES = ("price_eur_per_kwh", "pv_forecast_kw", "outdoor_c")


def block_fields(export_prices: bool) -> list[str]:
    """The field that each block is scaled like."""
    return [*_SERIES, "last_load_kw", "last_hot_water_kwh"] + (["price_eur_per_kwh"] if export_prices else [])


class Forecasts(Protocol):
    space: Box

    def extend(self, observations: Array, env: Any, ended: bool = False) -> Array:
        """One observation or a batch, with the blocks. `ended` is for the episode before the present one."""


def forecasts_for(env: AnyEnv, space: Any, horizon_steps: int, export_prices: bool = False) -> Forecasts:
    """The forecasts of a bare environment, whose one house's observations are in `space`."""
    houses = houses_of(env)
    check_count("horizon_steps", horizon_steps, 1, 2 * houses[0][0].steps_per_day)
    check_choice("export_prices", export_prices, (False, True))
    if hasattr(env, "forecasts"):
        return env.forecasts(space, horizon_steps, export_prices)
    by_house = [
        (_ModelForecasts(problem, space, horizon_steps, export_prices), rows) for problem, rows in houses
    ]
    return by_house[0][0] if len(by_house) == 1 else _ForecastsByRow(by_house)


def extended_bounds(
    problem: Problem, space: Box, horizon_steps: int, export_prices: bool
) -> tuple[Array, Array]:
    """The lowest and the highest values of the bare observation and of its blocks."""
    blocks = np.repeat([problem.layout.column(name) for name in block_fields(export_prices)], horizon_steps)
    columns = [*range(space.shape[0]), *blocks]
    low = space.low[columns]
    high = space.high[columns]
    if export_prices:
        exports = problem.layout.scaled("price_eur_per_kwh", problem.export_eur_per_kwh).astype(np.float32)
        last = slice(-horizon_steps, None)
        low[last] = np.minimum(-high[last], exports.min())
        high[last] = np.maximum(high[last], exports.max())
    return low, high


class _ModelForecasts:
    """The episode's own series, and the means of the demand chain."""

    def __init__(self, problem: Problem, space: Box, horizon_steps: int, export_prices: bool) -> None:
        self._problem = problem
        layout = problem.layout
        chain = problem.demand
        ahead = (np.arange(problem.steps + 1)[:, None] + np.arange(horizon_steps)) % problem.steps
        series = known_in_advance(problem)[:, [layout.column(name) for name in _SERIES]]
        series = series[ahead].transpose(0, 2, 1).reshape(len(ahead), 1, -1).repeat(chain.regimes, axis=1)

        load_kw = (chain.load_kw * chain.load_probability).sum(axis=2)
        draw_kwh = chain.draw_probability @ chain.draw_kwh
        means = np.stack(
            [layout.scaled("last_load_kw", load_kw), layout.scaled("last_hot_water_kwh", draw_kwh)], -1
        )
        probability = np.eye(chain.regimes)  # (step, visible regime, regime ahead)
        expected = []
        for steps_ahead, hours in enumerate(problem.hours[ahead].T):
            if steps_ahead or not problem.measure_first:  # else the coming step's regime is the visible one
                probability = probability @ chain.transition[hours]
            expected.append(probability @ means[hours])
        demand = np.stack(expected, -1).reshape(len(ahead), chain.regimes, -1)
        blocks = [series, demand]
        if export_prices:
            exports = layout.scaled("price_eur_per_kwh", problem.export_eur_per_kwh[ahead])
            blocks.append(exports[:, None].repeat(chain.regimes, axis=1))
        self._blocks = np.concatenate(blocks, axis=2).astype(np.float32)  # (step, regime, values)

        low, high = extended_bounds(problem, space, horizon_steps, export_prices)
        high[space.shape[0] :] = np.maximum(high[space.shape[0] :], self._blocks.max(axis=(0, 1)))
        self.space: Box = Box(low, high, dtype=np.float32)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_ModelForecasts":
        return self  # it never changes

    def extend(self, observations: Array, env: Any, ended: bool = False) -> Array:
        problem = self._problem
        layout = problem.layout
        time_h = layout.physical(observations, "time_h")
        regime = problem.demand.regime_of(layout.physical(observations, "last_load_kw"))
        blocks = self._blocks[np.rint(time_h / problem.step_h).astype(int), regime]
        return np.concatenate([observations, blocks], axis=-1)


class _ForecastsByRow:
    """For a vector environment whose rows play different houses."""

    def __init__(self, by_house: list[tuple[_ModelForecasts, Rows]]) -> None:
        self._by_house = by_house
        low = np.min([forecasts.space.low for forecasts, _ in by_house], axis=0)
        high = np.max([forecasts.space.high for forecasts, _ in by_house], axis=0)
        self.space: Box = Box(low, high, dtype=np.float32)

    def extend(self, observations: Array, env: Any, ended: bool = False) -> Array:
        extended = np.empty((len(observations), *self.space.shape), np.float32)
        for forecasts, rows in self._by_house:
            extended[rows] = forecasts.extend(observations[rows], env)
        return extended
