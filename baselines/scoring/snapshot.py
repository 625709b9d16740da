"""Playing on a user's environment without leaving a trace in it."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import gymnasium
from gymnasium.envs.registration import EnvSpec

from baselines.agents.optional import is_instance_of, is_random_generator
from baselines.agents.sb3_inputs import wrappers_of
from baselines.controllers.base import Env

# These only check how the environment is used, so playing without them changes nothing.
PASSIVE_WRAPPERS = (gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker)

Generators: TypeAlias = dict[int, object]  # copies of random generators, by the original's id
_Attributes: TypeAlias = dict[str, object]
_Memo: TypeAlias = dict[int, Any]  # as `copy.deepcopy` has it: what stands for the object of each id


@contextmanager
def snapshot(env: Env, generators: Generators | None = None) -> Iterator[Callable[[], None]]:
    """Take a snapshot of the environment, and yield `restore`, to be called before each episode.

    `restore` gives each wrapper the state that it came with. So no wrapper carries anything from one scored
    day to the next, and running statistics stand still. At the end, all is as it was: a model that trains on
    this environment goes on with its episode.

    Args:
        env: A Gymnasium environment, with any wrappers.
        generators: Noise must differ from day to day, so the wrappers' random generators are not restored.
            Copies of them run on, and are kept in this dictionary. Pass it again to go on where they were.
    """
    house = env.unwrapped
    wrappers = list(wrappers_of(env))
    house_attributes = dict(vars(house))
    wrapper_attributes = [dict(vars(wrapper)) for wrapper in wrappers]

    # These are never copied: each stands for itself.
    shared: _Memo = {id(layer): layer for layer in (house, *wrappers)}
    for attributes in (house_attributes, *wrapper_attributes):
        for value in attributes.values():
            if isinstance(value, gymnasium.Space | EnvSpec):
                shared[id(value)] = value

    if generators is None:
        generators = {}
    for key, generator in _copy_generators(wrapper_attributes, shared).items():
        generators.setdefault(key, generator)
    shared.update(generators)

    def restore() -> None:
        memo = dict(shared)
        for wrapper, attributes in zip(wrappers, wrapper_attributes, strict=True):
            _set_attributes(wrapper, {name: _copy(value, memo) for name, value in attributes.items()})
            _freeze(wrapper)

    try:
        _set_attributes(house, {name: _copy(value, dict(shared)) for name, value in house_attributes.items()})
        house.keeps_log = True
        yield restore
    finally:
        _set_attributes(house, house_attributes)
        for wrapper, attributes in zip(wrappers, wrapper_attributes, strict=True):
            _set_attributes(wrapper, attributes)


def _copy_generators(layers: Sequence[_Attributes], shared: _Memo) -> Generators:
    """Copy each random generator that these attributes hold, however deep."""
    memo = dict(shared)
    for attributes in layers:
        for value in attributes.values():
            _copy(value, memo)
    return {key: value for key, value in memo.items() if is_random_generator(value)}


def _freeze(wrapper: Any) -> None:
    """Keep a wrapper from learning from the scored days, and from writing them to a file."""
    if hasattr(wrapper, "update_running_mean"):  # Gymnasium's normalising wrappers
        wrapper.update_running_mean = False
    if "results_writer" in vars(wrapper):  # Stable-Baselines3's Monitor
        wrapper.results_writer = None
    if is_instance_of(wrapper, "minari", "DataCollector"):
        wrapper.reset = wrapper.env.reset
        wrapper.step = wrapper.env.step


def _set_attributes(layer: object, attributes: _Attributes) -> None:
    vars(layer).clear()
    vars(layer).update(attributes)


def _copy(value: object, memo: _Memo) -> object:
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # an open file, a lock or a window: no statistics live in those
        return value
