"""What our controllers of a district share."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from baselines.controllers.base import Controller
from baselines.controllers.protocols import is_deterministic
from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array


def district_of(env: Any) -> District | None:
    """The district of an environment, or the argument if it is a district itself. Otherwise None."""
    problem = getattr(getattr(env, "unwrapped", None), "problem", env)
    return problem if isinstance(problem, District) else None


class DistrictController:
    """An agent for all the houses of a district. A new one needs only `decide`.

    It reads the bare, flat observation of `Microgrid-District-v0`, which is PettingZoo's `state()`.
    """

    offline_s = 0.0
    is_slow = False

    def __init__(self, env: Any) -> None:
        district = district_of(env)
        if district is None:
            raise TypeError(f"expected a district's environment, not {env!r}")
        self.problem = district

    def reset(self) -> None:
        """Call before each episode."""

    def decide(self, t: int, observations: Array, /) -> Array:
        """Step t's actions as (days, houses, actions), from observations as (days, houses, fields)."""
        raise NotImplementedError

    def act(self, observation: Array) -> Array:
        """The flat action for one flat observation."""
        return self.act_batch(np.asarray(observation)[None])[0]

    def act_batch(self, observations: Array) -> Array:
        """A row of actions for each row of observations, which must all be at the same step."""
        district = self.problem
        fields = len(self.problem.fields.names)
        if np.shape(observations)[1:] != (district.houses * fields,) or not np.isfinite(observations).all():
            raise ValueError(
                f"an observation of {district} is {district.houses * fields} finite numbers: with "
                "PettingZoo, pass env.state()"
            )
        by_house = np.asarray(observations).reshape(-1, district.houses, fields)
        steps = np.rint(self.problem.fields.physical(by_house[:, 0], "time_h") / district.step_h)
        if np.ptp(steps) or not 0 <= steps[0] < district.steps:
            raise ValueError(f"the observations must all be at one step from 0 to {district.steps - 1}")
        actions = self.decide(int(steps[0]), by_house)
        return actions.reshape(len(by_house), -1).astype(np.float32)

    def fresh_copy(self) -> Self:
        return copy.copy(self)

    def no_action(self, days: int) -> Array:
        """Actions that leave every device idle: (days, houses, actions)."""
        return np.zeros((days, self.problem.houses, len(self.problem.layout.actions)))

    def stocks(self, observations: Array, houses: Array, kind: Problem, names: list[str]) -> Array:
        """The named state variables of some houses of one kind, in their units: (days, houses, names)."""
        columns = [kind.layout.stock_names.index(name) for name in names]
        values = np.stack(
            [self.problem.fields.physical(observations, name)[:, houses] for name in names], axis=-1
        )
        # float32 can leave a value a hair outside its range, which an LP takes for infeasible.
        return values.clip(kind.layout.stock_low[columns], kind.layout.stock_high[columns])


class EachAlone(DistrictController):
    """Every house runs a controller that knows of no other house.

    Args:
        env: The district's environment.
        build: Makes the controller for one kind of house. It plays all the houses of that kind as a batch.
    """

    def __init__(self, env: Any, build: Callable[[Problem], Controller]) -> None:
        super().__init__(env)
        self._controllers = [build(kind) for kind in self.problem.kinds]
        self.offline_s = sum(controller.offline_s for controller in self._controllers)
        self.is_slow = any(controller.offline_s for controller in self._controllers)
        self.is_deterministic = all(is_deterministic(controller) for controller in self._controllers)

    def reset(self) -> None:
        for controller in self._controllers:
            controller.reset()

    def fresh_copy(self) -> Self:
        fresh = copy.copy(self)
        fresh._controllers = [controller.fresh_copy() for controller in self._controllers]
        return fresh

    def decide(self, t: int, observations: Array) -> Array:
        layout = self.problem.layout
        days = len(observations)
        actions = self.no_action(days)
        for controller, houses in zip(self._controllers, self.problem.members, strict=True):
            own = controller.problem.layout  # it lacks the devices that only other houses have
            columns = [layout.column(name) for name in own.field_names]
            places = [layout.action_names.index(name) for name in own.action_names]
            own_observations = observations[:, houses[:, None], columns].reshape(-1, len(columns))
            own_actions = controller.act_batch(own_observations)
            actions[:, houses[:, None], places] = own_actions.reshape(days, -1, len(places))
        return actions
