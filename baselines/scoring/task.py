"""What `evaluate` needs to know of a house or a district."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from baselines.controllers.base import Env
from baselines.controllers.protocols import Agent
from baselines.scoring.rollout import Opening
from baselines.scoring.score import Score
from baselines.scoring.snapshot import Generators
from microgrid_gym.support.arrays import Array

NO_GAP_ON_REPLAYED_DAYS = "the days are replayed, and the bound holds for the model's own law"


class Outcome(NamedTuple):
    """What came of an agent's playing a task."""

    score: Score
    opening: Opening


class Task(ABC):
    """A problem, the days that every agent plays on it, and the lower bound that they are measured against.

    A task pickles, so that a chunk of it can be sent to a worker. Wherever a method takes `env`, that is the
    user's environment with its wrappers, and None stands for a new one without any.
    """

    first_episode: int  # the number of its first day among all. An episode's number seeds its random start.

    @property
    @abstractmethod
    def episodes(self) -> int:
        """The number of episodes."""

    @property
    @abstractmethod
    def lower_bound(self) -> float | None:
        """The expected cost of an episode that no causal policy can beat, if that is known."""

    @abstractmethod
    def with_bound(self, agents: Iterable[Agent] = (), progress: bool = True) -> Self:
        """Return the task with the best bound to be had, or else with the reason that there is none.

        A trained Markov SDDP among `agents` may give a house's. A district's may have to be computed.
        """

    @abstractmethod
    def chunks(self, agent: Agent, env: Env | None = None) -> Iterator[Self]:
        """Split the days into the chunks that this agent plays at a time.

        The chunks are fixed, and each starts from cold solvers, so the number of workers changes no result.
        """

    @abstractmethod
    def run(
        self,
        agent: Agent,
        env: Env | None = None,
        *,
        keep_steps: bool = False,
        generators: Generators | None = None,
    ) -> Outcome:
        """Play all the days, and score them. `generators` carries the wrappers' noise from chunk to chunk."""

    @abstractmethod
    def is_worth_a_pool(self, slow_agents: int) -> bool:
        """Return whether so many slow agents take longer than worker processes take to start."""

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """Describe the task for `Results.facts`."""

    @abstractmethod
    def notes(self, agents: Mapping[str, Agent], scores: Mapping[str, Score]) -> list[str]:
        """Return what the reader of these scores must know about the task."""

    @abstractmethod
    def default_reference(self, agents: Mapping[str, Agent]) -> str | None:
        """Return the label of the usual agent to take differences from, if it is among these."""

    def best_powers_kw(self) -> dict[str, Array] | None:
        """Return each device's mean power by step under a nearly optimal policy, if that is known."""
        return None
