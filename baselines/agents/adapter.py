"""The one place that turns any user's agent into something with `reset` and `act`.

`compare`, `backtest`, the command line, the callback and `record` all go through `as_agent`.
"""

import inspect
import random
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from baselines.agents.sb3_inputs import (
    REMEDY,
    Transform,
    missing_departures,
    training_days,
    training_transforms,
)
from microgrid_gym.support.arrays import Array

_DECLARED = ("inform", "foresee", "problem", "offline_s")  # see protocols.py


def _pass_on(owner: Any, adapter: Any, names: Sequence[str]) -> None:
    """Let the harness find on `adapter` whatever the user's object declares, and nothing else."""
    for name in names:
        if hasattr(owner, name):
            setattr(adapter, name, getattr(owner, name))


def _owner(function: Any) -> Any:
    """What holds a callable's memory: itself, or the object whose method it is."""
    if hasattr(function, "reset") or hasattr(function, "inform"):
        return function
    if isinstance(function, partial):
        return _owner(function.func)
    if inspect.ismethod(function) and not isinstance(function.__self__, type | gymnasium.Env):
        return function.__self__
    return function


class _Function:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.act = function
        _pass_on(_owner(function), self, ("reset", *_DECLARED))


class _BatchFunction:
    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.act_batch = function
        _pass_on(_owner(function), self, ("reset", *_DECLARED))

    def act(self, observation: Array) -> Any:
        return self.act_batch(np.asarray(observation)[None])[0]


def batched(function: Callable[[Array], Any]) -> Any:
    """An agent that plays all the days at once.

    Args:
        function: Takes float32 observations of shape (days, fields), and returns a row of actions for each.

    Returns:
        An agent for `compare` or `backtest`.
    """
    return _BatchFunction(function)


class Predictor:
    """Something with `predict`. It gets its state back, and its observations as it saw them in training."""

    def __init__(self, model: Any, transforms: Sequence[Transform] = ()) -> None:
        self.model, self._transforms = model, transforms
        _pass_on(model, self, _DECLARED)
        self._keywords = _keywords_taken(model.predict, ("state", "episode_start", "deterministic"))
        self._state, self._is_first = None, True

    def reset(self) -> None:
        self._state, self._is_first = None, True
        for each in (self.model, *self._transforms):
            if hasattr(each, "reset"):
                each.reset()

    def act(self, observation: Any) -> Any:
        return self._predict(observation, days=1)

    def _predict(self, observation: Any, days: int) -> Any:
        for transform in self._transforms:
            observation = transform(observation)
        offered = {
            "state": self._state,
            "episode_start": np.full(days, self._is_first),
            "deterministic": True,
        }
        answer = self.model.predict(observation, **{name: offered[name] for name in self._keywords})
        self._state = answer[1] if isinstance(answer, tuple) and len(answer) > 1 else None
        self._is_first = False
        return answer if isinstance(answer, np.ndarray) and answer.ndim < 2 else answer[0]


class BatchPredictor(Predictor):
    """A Stable-Baselines3 model or policy. By that library's contract, its `predict` takes batches."""

    def act_batch(self, observations: Array) -> Array:
        return self._predict(observations, len(observations))


class SB3Agent(BatchPredictor):
    """A Stable-Baselines3 model, with what it trained through and `env` lacks.

    Attributes:
        notes: What its score rests on and the model cannot vouch for. Each is worded to follow its name.
        readings: The `first_day` and the `last_day` of the recorded days that it trained on, if known.
    """

    def __init__(self, model: Any, env: Any, statistics: Any = None) -> None:
        super().__init__(model, training_transforms(model, env, statistics))
        self.readings = training_days(model)
        self.notes: list[str] = []
        if statistics is None and getattr(model, "env", None) is None:
            self.notes.append(
                f"played without VecNormalize. If it trained through one, this is not its score: {REMEDY}."
            )
        self._departures = missing_departures(model, env)

    def reset(self) -> None:
        super().reset()
        if self._departures:
            self._departures.reset()

    def _predict(self, observation: Any, days: int) -> Any:
        action = super()._predict(observation, days)
        return self._departures.plain_actions(observation, action) if self._departures else action


def _keywords_taken(function: Callable[..., Any], names: tuple[str, ...]) -> list[str]:
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return [name for name in names if takes_any or name in parameters]


def generator_kinds() -> tuple[type, ...]:
    """The classes of random generator that a user's code may hold."""
    kinds: tuple[type, ...] = np.random.Generator, np.random.RandomState, random.Random
    return (*kinds, torch.Generator) if (torch := sys.modules.get("torch")) else kinds


def is_sb3(agent: Any) -> bool:
    if "stable_baselines3" not in sys.modules:  # then it cannot be one, and torch need not load
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(agent, BaseAlgorithm | BasePolicy)


def as_agent(agent: Any, env: Any, name: str = "the agent") -> Any:
    """`agent` with an `act` for `env`'s observations, or an error that says why it would be misjudged."""
    if isinstance(agent, type):
        raise TypeError(f"{name} is the class {agent.__name__}: pass an instance of it")
    if hasattr(agent, "act"):
        return agent
    if is_sb3(agent):
        try:
            return SB3Agent(agent, env)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    if hasattr(agent, "predict"):
        normaliser = getattr(agent, "get_vec_normalize_env", lambda: None)()
        return Predictor(agent, [] if normaliser is None else [normaliser.normalize_obs])
    if callable(agent):
        return _Function(agent)
    raise TypeError(f"{name} has neither act(observation) nor predict(observation), and is not a function")
