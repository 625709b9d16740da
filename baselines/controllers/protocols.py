"""What an agent can declare. Only `act` is needed; the harness looks for the rest, and for nothing else.

A callable, or a model with `predict`, declares them in the same way.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

from microgrid_gym import Problem
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from microgrid_gym.model.knowledge import Knowledge


@runtime_checkable
class Agent(Protocol):
    """Anything with `act`. If it has memory, it also has a `reset()`, called before each episode."""

    def act(self, observation: Any, /) -> Any:
        """The action for one observation."""


@runtime_checkable
class ActsInBatch(Protocol):
    """It can play many days at once, which is far quicker."""

    def act_batch(self, observations: Array, /) -> Array:
        """A row of actions for each row of observations.

        All rows are at the same step, and a row stays the same day until the next `reset()`.
        """


@runtime_checkable
class NamesProblem(Protocol):
    """It was built for one problem, and is refused on any other."""

    problem: Problem


@runtime_checkable
class Portable(Protocol):
    """It reads the bare observation, whatever wrappers there are, and may be played in another process."""

    is_slow: bool  # whether that is worth starting a process for

    def fresh_copy(self) -> Self:
        """A copy that pickles, and whose actions depend on nothing that this one has played."""


@runtime_checkable
class Foresees(Protocol):
    """It is shown each day in advance. Its row is labelled as perfect foresight, and has no gap."""

    def foresee(self, scenario: Mapping[str, Any], /) -> None:
        """Called before each episode, with the arrays of `reset`'s scenario."""


@runtime_checkable
class UsesRecords(Protocol):
    """In a back-test, it wants more than the observation: earlier readings and published prices."""

    def inform(self, knowledge: "Knowledge", /) -> None:
        """Called before each `act`, with everything that may be known by then."""


def stands_for_act(agent: Any, method: str) -> bool:
    """Whether an agent's `method` can be trusted to do what its `act` does.

    A subclass that changes `act` alone still inherits `act_batch`, which would score its parent instead.
    """
    for owner in (agent, *type(agent).__mro__):
        names = getattr(owner, "__dict__", {})
        if method in names:
            return True
        if "act" in names:
            return False
    return False
