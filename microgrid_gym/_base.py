"""What the single and the vector environment share: construction, input checks and pickling."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from microgrid_gym._arrays import Array
from microgrid_gym.dynamics import Step
from microgrid_gym.problem import Problem
from microgrid_gym.scenarios import Days, checked_days
from microgrid_gym.seasons import season_problem

ACTION_FIELDS = ("battery", "tank", "heater")


def action_space() -> Box:
    return Box(-1, 1, (len(ACTION_FIELDS),), dtype=np.float32)


def build_problem(source: str | Problem | None, config: Any, **settings: Any) -> Problem:
    """`source` is a season, a finished problem, or None if the house is all in `config`."""
    given = {name: value for name, value in settings.items() if value is not None}
    if isinstance(source, Problem):
        if given or config is not None:
            raise ValueError(
                f"a Problem is complete, so {', '.join(given) or 'config'} cannot be set as well"
            )
        return source
    if config is not None:
        from microgrid_gym import config as houses

        return houses.build_problem(config, source or "summer", **given)
    if source is None:
        raise ValueError(
            "Microgrid-v0 needs config=: the path of a house file (microgrid init writes one) or a House"
        )
    return season_problem(source, **given)


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(action)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the action must hold real numbers, not {action!r}")
    if array.shape != shape:
        raise ValueError(
            f"the action must have shape {shape} ({', '.join(ACTION_FIELDS)}), not {array.shape}"
        )
    if math.isnan(array.min()):
        where = np.argwhere(np.isnan(array))[0].tolist()
        raise ValueError(f"action{where} ({ACTION_FIELDS[where[-1]]}) is NaN")
    return array


def requested_days(problem: Problem, options: Any, days: tuple[int, ...]) -> Days | None:
    """The days that the options of `reset` ask to replay, if any."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a mapping, not {type(options).__name__}")
    for name in options:
        if name != "scenario":
            raise ValueError(f"unknown reset option {name!r}; the only option is 'scenario'")
    return checked_days(problem, options["scenario"], days) if options else None


class RebuildsStep:
    """The step function is a closure, which does not pickle: drop it, and bind it again on arrival."""

    _step: Step

    def _bind(self) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_step"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        self._bind()
