"""The one place that turns any user's agent into something with `act`.

`compare`, `backtest`, the command line, the callback and `record` all go through `as_agent`.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, cast

import gymnasium
import numpy as np

from baselines.agents.optional import is_sb3
from baselines.agents.sb3_inputs import (
    REMEDY,
    Transform,
    missing_residual_actions,
    training_readings,
    training_transforms,
)
from baselines.controllers.base import Env
from baselines.controllers.protocols import Agent, reset_agent
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize


class Model(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(self, *arguments: Any, **keywords: Any) -> Any: ...


# What may be passed as an agent. The mapping is for a district, and gives each house an agent of its own.
AgentLike: TypeAlias = Agent | Model | Callable[..., Any] | Mapping[str, Any]

# What an adapter passes on from the object that it wraps. See protocols.py.
_DECLARATIONS = ("inform", "foresee", "problem", "offline_s", "score_notes", "training_readings")


def as_agent(agent: AgentLike, env: Env, name: str = "the agent") -> Agent:
    """Return `agent` with an `act` for `env`'s observations.

    Raises:
        TypeError: If it is no kind of agent.
        ValueError: If it would be misjudged, as it trained through something that `env` lacks.
    """
    if isinstance(agent, type):
        raise TypeError(f"{name} is the class {agent.__name__}: pass an instance of it")
    if hasattr(agent, "act"):  # `isinstance` would miss an `act` that a proxy supplies
        return cast(Agent, agent)
    if hasattr(agent, "predict"):
        return _as_predictor(agent, env, name)
    if callable(agent):
        return _Function(agent)
    raise TypeError(f"{name} has neither act(observation) nor predict(observation), and is not a function")


def _as_predictor(model: Any, env: Env, name: str) -> Agent:
    if is_sb3(model):
        try:
            return SB3Agent(model, env)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    return Predictor(model, transforms=[] if normaliser is None else [normaliser.normalize_obs])


def batched(function: Callable[[Array], Any]) -> "BatchFunction":
    """Make an agent that plays all the days at once.

    Args:
        function: Takes float32 observations of shape (days, fields), and returns a row of actions for each.

    Returns:
        An agent for `compare` or `backtest`.
    """
    return BatchFunction(function)


class _Function:
    """A function of one observation, as an agent."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.act = function
        _pass_on(_owner_of(function), self, ("reset", *_DECLARATIONS))


class BatchFunction:
    """A function of many observations, as an agent."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.act_batch = function
        _pass_on(_owner_of(function), self, ("reset", *_DECLARATIONS))

    def act(self, observation: Array) -> Array:
        return self.act_batch(np.asarray(observation)[None])[0]


class Predictor:
    """A model with `predict`, as an agent. It gets its state back, and its observations as in training."""

    def __init__(self, model: Model, transforms: Sequence[Transform] = ()) -> None:
        self.model: Any = model
        self._transforms = transforms
        self._keywords = _keywords_taken(model.predict, ("state", "episode_start", "deterministic"))
        self._state = None
        self._is_episode_start = True
        _pass_on(model, self, _DECLARATIONS)

    def reset(self) -> None:
        self._state = None
        self._is_episode_start = True
        reset_agent(self.model)
        for transform in self._transforms:
            reset_agent(transform)

    def act(self, observation: Any) -> Any:
        return self._predict(observation, days=1)

    def _predict(self, observation: Any, days: int) -> Any:
        for transform in self._transforms:
            observation = transform(observation)
        offered = {
            "state": self._state,
            "episode_start": np.full(days, self._is_episode_start),
            "deterministic": True,
        }
        answer = self.model.predict(observation, **{name: offered[name] for name in self._keywords})
        self._is_episode_start = False

        # The usual answer is (action, state), but some models return the action alone.
        has_state = isinstance(answer, tuple) and len(answer) > 1
        self._state = answer[1] if has_state else None
        is_bare_action = isinstance(answer, np.ndarray) and answer.ndim < 2
        return answer if is_bare_action else answer[0]


class SB3Agent(Predictor):
    """A Stable-Baselines3 model or policy, with the layers that it trained through and `env` lacks.

    Args:
        model: The model or its policy.
        env: The environment that it is to play.
        statistics: The `VecNormalize` that was saved with the model, if any.

    Attributes:
        score_notes: What its score rests on and the model cannot vouch for.
        training_readings: The first and the last of the recorded days that it trained on, if known.
    """

    def __init__(self, model: Model, env: Env, statistics: "VecNormalize | None" = None) -> None:
        super().__init__(model, training_transforms(model, env, statistics))
        self.training_readings = training_readings(model)
        self.score_notes: list[str] = []
        if statistics is None and getattr(model, "env", None) is None:
            self.score_notes.append(
                f"played without VecNormalize. If it trained through one, this is not its score: {REMEDY}."
            )
        self._residual_actions = missing_residual_actions(model, env)

    def reset(self) -> None:
        super().reset()
        if self._residual_actions:
            self._residual_actions.reset()

    def act_batch(self, observations: Array) -> Array:
        """By that library's contract, `predict` takes batches."""
        return self._predict(observations, days=len(observations))

    def _predict(self, observation: Any, days: int) -> Any:
        action = super()._predict(observation, days)
        if self._residual_actions:
            return self._residual_actions.plain_actions(observation, action)
        return action


def _pass_on(owner: object, adapter: object, names: Sequence[str]) -> None:
    """Let the harness find on `adapter` whatever the user's object declares, and nothing else."""
    for name in names:
        if hasattr(owner, name):
            setattr(adapter, name, getattr(owner, name))


def _owner_of(function: Callable[..., Any]) -> object:
    """Return what holds a callable's memory: itself, or the object whose method it is."""
    if hasattr(function, "reset") or hasattr(function, "inform"):
        return function
    if isinstance(function, partial):
        return _owner_of(function.func)
    if inspect.ismethod(function) and not isinstance(function.__self__, type | gymnasium.Env):
        return function.__self__
    return function


def _keywords_taken(function: Callable[..., Any], names: Sequence[str]) -> list[str]:
    """Return those of `names` that the function takes as keywords."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return [name for name in names if takes_any or name in parameters]
