"""Playing on a user's environment without leaving a trace in it."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from baselines.agents.adapter import generator_kinds
from baselines.agents.sb3_inputs import wrappers_of
from microgrid_gym import MicrogridEnv, Problem

WATCHERS = gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker


def is_bare(env: Any) -> bool:
    """Whether playing on a new environment of the same problem would be the same as playing on this one."""
    if isinstance(env, Problem):
        return True
    is_plain = type(env.unwrapped) is MicrogridEnv and env.unwrapped.render_mode is None
    return is_plain and all(type(wrapper) in WATCHERS for wrapper in wrappers_of(env))


@contextmanager
def borrowed(env: Any, generators: dict[int, Any] | None = None) -> Iterator[Callable[[], None]]:
    """Yield `rewind`, which gives each wrapper the state that it came with. Call it before each episode.

    So no wrapper carries anything from one scored day to the next, and running statistics stand still. At
    the end, all is as it was: a model that trains on this environment goes on with its episode.

    Only random generators run on, as copies, since noise must differ from day to day. They are kept in
    `generators`: pass the same dictionary again to go on where the last loan ended.
    """
    house, wrappers = env.unwrapped, list(wrappers_of(env))
    originals = [dict(vars(layer)) for layer in (house, *wrappers)]
    shared = {id(layer): layer for layer in (house, *wrappers)}
    for value in (value for attributes in originals for value in attributes.values()):
        if isinstance(value, gymnasium.Space | EnvSpec):
            shared[id(value)] = value
    generators = {} if generators is None else generators
    generators |= _copied_generators(originals[1:], shared) | generators
    shared |= generators

    def rewind() -> None:
        memo = dict(shared)
        for wrapper, attributes in zip(wrappers, originals[1:], strict=True):
            _set_attributes(wrapper, {name: _copied(value, memo) for name, value in attributes.items()})
            if hasattr(wrapper, "update_running_mean"):
                wrapper.update_running_mean = False
            _stop_recording(wrapper)

    try:
        _set_attributes(house, {name: _copied(value, dict(shared)) for name, value in originals[0].items()})
        house.keeps_log = True
        yield rewind
    finally:
        for layer, attributes in zip((house, *wrappers), originals, strict=True):
            _set_attributes(layer, attributes)


def _copied_generators(layers: list[dict[str, Any]], shared: dict[int, Any]) -> dict[int, Any]:
    """A copy of each generator that these attributes hold, however deep, by the original's id."""
    memo = dict(shared)
    for attributes in layers:
        for value in attributes.values():
            _copied(value, memo)
    return {key: value for key, value in memo.items() if isinstance(value, generator_kinds())}


def _stop_recording(wrapper: Any) -> None:
    """Scored days belong in neither a learning curve nor a dataset, and a file cannot be rewound."""
    if "results_writer" in vars(wrapper):  # Stable-Baselines3's Monitor
        wrapper.results_writer = None
    if type(wrapper).__module__.startswith("minari."):  # its DataCollector
        wrapper.reset, wrapper.step = wrapper.env.reset, wrapper.env.step


def _set_attributes(layer: Any, attributes: dict[str, Any]) -> None:
    vars(layer).clear()
    vars(layer).update(attributes)


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # an open file, a lock or a window: no statistics live in those
        return value
