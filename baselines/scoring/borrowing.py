"""Playing on a user's environment without leaving a trace in it."""

import copy
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from baselines.controllers.inputs import wrappers_of
from microgrid_gym import MicrogridEnv, Problem

_WATCHERS = gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker
_GENERATORS = np.random.Generator | np.random.RandomState | random.Random


def is_bare(env: Any) -> bool:
    """Whether playing on a new environment of the same problem would be the same as playing on this one."""
    if isinstance(env, Problem):
        return True
    is_plain = type(env.unwrapped) is MicrogridEnv and env.unwrapped.render_mode is None
    return is_plain and all(type(wrapper) in _WATCHERS for wrapper in wrappers_of(env))


@contextmanager
def borrowed(env: Any) -> Iterator[Callable[[], None]]:
    """Yield `rewind`, which gives each wrapper the state that it came with. Call it before each episode.

    So no wrapper carries anything from one scored day to the next, and running statistics stand still. At
    the end, all is as it was: a model that trains on this environment goes on with its episode.
    """
    house, wrappers = env.unwrapped, list(wrappers_of(env))
    originals = [dict(vars(layer)) for layer in (house, *wrappers)]
    shared = {id(layer): layer for layer in (house, *wrappers)}
    for value in (value for attributes in originals for value in attributes.values()):
        if isinstance(value, gymnasium.Space | EnvSpec):
            shared[id(value)] = value
        elif isinstance(value, _GENERATORS):  # noise must differ from day to day, so these are copied once
            shared[id(value)] = copy.deepcopy(value)

    def rewind() -> None:
        memo = dict(shared)
        for wrapper, attributes in zip(wrappers, originals[1:], strict=True):
            _set_attributes(wrapper, {name: _copied(value, memo) for name, value in attributes.items()})
            if hasattr(wrapper, "update_running_mean"):
                wrapper.update_running_mean = False

    try:
        _set_attributes(house, {name: _copied(value, dict(shared)) for name, value in originals[0].items()})
        house.keeps_log = True
        yield rewind
    finally:
        for layer, attributes in zip((house, *wrappers), originals, strict=True):
            _set_attributes(layer, attributes)


def _set_attributes(layer: Any, attributes: dict[str, Any]) -> None:
    vars(layer).clear()
    vars(layer).update(attributes)


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # an open file, a lock or a window: no statistics live in those
        return value
