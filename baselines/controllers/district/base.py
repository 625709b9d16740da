"""What our controllers of a district share."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from baselines.controllers.base import Controller
from microgrid_gym import Problem
from microgrid_gym.envs.district_view import View
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array


def district_of(env: Any) -> District | None:
    """None for anything that is not a district."""
    problem = getattr(getattr(env, "unwrapped", None), "problem", env)
    return problem if isinstance(problem, District) else None


class DistrictController:
    """It reads the bare, flat observation of `Microgrid-District-v0`, which is PettingZoo's `state()`."""

    offline_s = 0.0
    is_slow = False

    def __init__(self, env: Any) -> None:
        if (district := district_of(env)) is None:
            raise TypeError(f"expected a district's environment, not {env!r}")
        self.problem, self.view = district, View(district)

    def reset(self) -> None:
        """Call before each episode."""

    def decide(self, t: int, seen: Array) -> Array:
        """(days, houses, actions), from (days, houses, fields)."""
        raise NotImplementedError

    def act(self, observation: Array) -> Array:
        """The flat action for one flat observation."""
        return self.act_batch(np.asarray(observation)[None])[0]

    def act_batch(self, observations: Array) -> Array:
        """A row of actions for each row of observations, which must all be at the same step."""
        district, fields = self.problem, len(self.view.names)
        if np.shape(observations)[1:] != (district.houses * fields,) or not np.isfinite(observations).all():
            raise ValueError(
                f"an observation of {district} is {district.houses * fields} finite numbers: with "
                "PettingZoo, pass env.state()"
            )
        seen = np.asarray(observations).reshape(-1, district.houses, fields)
        steps = np.rint(self.view.physical(seen[:, 0], "time_h") / district.step_h)
        if np.ptp(steps) or not 0 <= steps[0] < district.steps:
            raise ValueError(f"the observations must all be at one step from 0 to {district.steps - 1}")
        return self.decide(int(steps[0]), seen).reshape(len(seen), -1).astype(np.float32)

    def fresh_copy(self) -> Self:
        return copy.copy(self)

    def no_action(self, days: int) -> Array:
        return np.zeros((days, self.problem.houses, len(self.problem.layout.actions)))

    def stocks(self, seen: Array, houses: Array, kind: Problem, names: list[str]) -> Array:
        """(days, houses, stocks). Single precision can leave one a hair outside its range."""
        places = [kind.layout.stock_names.index(name) for name in names]
        values = np.stack([self.view.physical(seen, name)[:, houses] for name in names], axis=-1)
        return values.clip(kind.layout.stock_low[places], kind.layout.stock_high[places])


class EachAlone(DistrictController):
    """Every house runs a controller that knows of no other."""

    def __init__(self, env: Any, build: Callable[[Problem], Controller]) -> None:
        super().__init__(env)
        self._own = [build(kind) for kind in self.problem.kinds]
        self.offline_s, self.is_slow = (
            sum(each.offline_s for each in self._own),
            any(each.offline_s for each in self._own),
        )

    def reset(self) -> None:
        for each in self._own:
            each.reset()

    def fresh_copy(self) -> Self:
        fresh = copy.copy(self)
        fresh._own = [each.fresh_copy() for each in self._own]
        return fresh

    def decide(self, t: int, seen: Array) -> Array:
        actions = self.no_action(len(seen))
        for own, houses in zip(self._own, self.problem.members, strict=True):
            fields, size = len(own.problem.layout.fields), len(own.problem.layout.actions)
            chosen = own.act_batch(seen[:, houses, :fields].reshape(-1, fields))
            actions[:, houses, :size] = chosen.reshape(len(seen), -1, size)
        return actions
