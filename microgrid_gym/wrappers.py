"""Discrete actions, and forecasts in the observation."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete
from gymnasium.utils import RecordConstructorArgs

from microgrid_gym._arrays import Array
from microgrid_gym._checks import check_count, check_number
from microgrid_gym.observation import (
    LAST_DRAW,
    LAST_LOAD,
    OBSERVATION_FIELDS,
    OFFSET,
    SCALE,
    TIME,
    known_in_advance,
)

_AHEAD = [OBSERVATION_FIELDS.index(name) for name in ("price_eur_per_kwh", "pv_forecast_kw", "outdoor_c")]


class DiscreteActions(gymnasium.ActionWrapper[Array, int, Array], RecordConstructorArgs):
    """One action for each combination of levels, which are shares of full power. Action 0 is idle.

    `actions[i]` is the continuous action that i stands for.
    """

    def __init__(
        self,
        env: gymnasium.Env[Array, Array],
        battery: Sequence[float] = (-1, -0.25, 0, 1),
        tank: Sequence[float] = (0, 0.5),
        heater: Sequence[float] = (0, 0.25, 1),
    ) -> None:
        RecordConstructorArgs.__init__(self, battery=battery, tank=tank, heater=heater)
        gymnasium.ActionWrapper.__init__(self, env)
        for name, shares, lowest in (("battery", battery, -1), ("tank", tank, 0), ("heater", heater, 0)):
            for share in shares:
                check_number(f"each level of {name}", share, lowest, 1)
        levels = ([0, *sorted(set(shares) - {0})] for shares in (battery, tank, heater))
        self.actions = np.array(list(product(*levels)), dtype=np.float32)
        self.action_space = Discrete(len(self.actions))  # type: ignore[assignment]

    def action(self, action: int) -> Array:
        index = action.item() if isinstance(action, np.ndarray) and action.size == 1 else action
        check_count("the action", index, 0, len(self.actions) - 1)
        return self.actions[index]


class ForecastObservation(gymnasium.ObservationWrapper[Array, Array, Array], RecordConstructorArgs):
    """Adds five forecasts over `horizon_steps` steps from the coming one, a block each, after the 12 fields.

    They are the price, PV, outdoor temperature, expected load and expected draw, scaled like the fields of
    the same kind. The last two follow from the visible regime. Past the end, the episode's series repeat.
    """

    def __init__(self, env: gymnasium.Env[Array, Array], horizon_steps: int = 16) -> None:
        RecordConstructorArgs.__init__(self, horizon_steps=horizon_steps)
        gymnasium.ObservationWrapper.__init__(self, env)
        self._problem = problem = env.unwrapped.problem  # type: ignore[attr-defined]
        check_count("horizon_steps", horizon_steps, 1, 2 * problem.steps_per_day)
        space: Any = env.observation_space
        if space != env.unwrapped.observation_space:
            raise ValueError(
                "ForecastObservation reads the bare observation: apply it before other observation wrappers"
            )

        chain = problem.demand
        ahead = (np.arange(problem.steps + 1)[:, None] + np.arange(horizon_steps)) % problem.steps
        self._series = known_in_advance(problem)[:, _AHEAD][ahead].transpose(0, 2, 1).reshape(len(ahead), -1)
        means = np.stack(
            [(chain.load_kw * chain.load_probability).sum(axis=2), chain.draw_probability @ chain.draw_kwh],
            -1,
        )
        odds, expected = np.eye(chain.regimes), []
        for hours in problem.hours[ahead].T:
            odds = odds @ chain.transition[hours]
            expected.append(odds @ means[hours] / SCALE[[LAST_LOAD, LAST_DRAW]])
        self._demand = np.stack(expected, -1).reshape(len(ahead), chain.regimes, -1).astype(np.float32)

        fields = [*range(len(OFFSET)), *np.repeat([*_AHEAD, LAST_LOAD, LAST_DRAW], horizon_steps)]
        self.observation_space = Box(space.low[fields], space.high[fields], dtype=np.float32)

    def observation(self, observation: Array) -> Array:
        t = round(float(observation[TIME]) * SCALE[TIME] / self._problem.step_h)
        regime = self._problem.demand.regime_of(observation[LAST_LOAD] * SCALE[LAST_LOAD])
        return np.concatenate([observation, self._series[t], self._demand[t, regime]])
