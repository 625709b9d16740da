"""The one loop in which an agent plays an episode."""

import copy
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.controllers.protocols import ActsInBatch, Agent, Foresees, UsesRecords, reset_agent
from microgrid_gym.model.days import Days
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array


class Episode(ABC):
    """One episode, or a batch of them in step, as `rollout` sees it. A subclass keeps its own record.

    Attributes:
        is_batch: Whether observations and actions have a row for each of several days.
    """

    is_batch = False

    @abstractmethod
    def reset(self) -> Any:
        """Start the episode, and return the first observation."""

    @abstractmethod
    def step(self, action: Any) -> tuple[Any, bool]:
        """Play one step. Return the next observation, and whether the episode is over."""

    def scenario(self) -> Days | None:
        """Return the whole day, for an agent that foresees. It is asked for after `reset`."""
        return None

    def knowledge(self) -> Knowledge | None:
        """On recorded days, return what may be known before the coming step."""
        return None


class Opening(NamedTuple):
    """An agent's first observations after a `reset`, each with the action that it took.

    Showing them to the agent again tells whether it is deterministic.
    """

    is_batch: bool = False
    decisions: Sequence[tuple[Any, Array]] = ()


class RolloutInfo(NamedTuple):
    """What `rollout` notes about the agent. What happened to the house is in the `Episode`."""

    deciding_s: float
    opening: Opening


def rollout(episode: Episode, agent: Agent, opening_steps: int = 0) -> RolloutInfo:
    """Run the agent through the episode, and keep its first `opening_steps` decisions."""
    observation = episode.reset()
    reset_agent(agent)
    if isinstance(agent, Foresees):
        scenario = episode.scenario()
        if scenario is not None:
            agent.foresee(scenario)

    act = acting_method(agent, episode.is_batch)
    inform = agent.inform if isinstance(agent, UsesRecords) else None
    decisions: list[tuple[Any, Array]] = []
    deciding_s = 0.0
    is_over = False
    while not is_over:
        if inform is not None:
            knowledge = episode.knowledge()
            if knowledge is not None:
                inform(knowledge)
        is_opening = len(decisions) < opening_steps
        shown = copy.deepcopy(observation) if is_opening else None  # the agent may write to its observation

        started = time.perf_counter()
        action = act(observation)
        deciding_s += time.perf_counter() - started

        if is_opening:
            decisions.append((shown, as_numbers(action)))
        observation, is_over = episode.step(action)
    return RolloutInfo(deciding_s=deciding_s, opening=Opening(episode.is_batch, decisions))


def acting_method(agent: Agent, is_batch: bool) -> Callable[[Any], Any]:
    """Return the agent's `act_batch` or its `act`."""
    if not is_batch:
        return agent.act
    assert isinstance(agent, ActsInBatch)
    return agent.act_batch


def as_numbers(action: object) -> Array:
    """Return a flat copy of an action. One that only a wrapper can read gives no numbers."""
    try:
        return np.asarray(action).astype(float).ravel()
    except (TypeError, ValueError, RuntimeError):
        return np.empty(0)
