"""What an agent can declare. Only `act` is needed; the harness looks for the rest, and for nothing else.

A callable, or a model with `predict`, declares `reset`, `problem`, `foresee`, `inform`, `score_notes` and
`training_readings` in the same way.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol, Self, runtime_checkable

from microgrid_gym import Problem
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.support.arrays import Array


@runtime_checkable
class Agent(Protocol):
    """Anything with `act`. If it has memory, it also has a `reset()`, called before each episode."""

    def act(self, observation: Any, /) -> Any:
        """Return the action for one observation. Wrappers may give both any type."""


@runtime_checkable
class ActsInBatch(Protocol):
    """It can play many days at once, which is far quicker."""

    def act_batch(self, observations: Array, /) -> Array:
        """Return a row of actions for each row of observations.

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
        """Return a copy that pickles, and whose actions depend on nothing that this one has played."""


@runtime_checkable
class Foresees(Protocol):
    """It is shown each day in advance. Its row is labelled as perfect foresight, and has no gap."""

    def foresee(self, scenario: Mapping[str, Any], /) -> None:
        """Called before each episode, with the arrays of `reset`'s scenario."""


@runtime_checkable
class UsesRecords(Protocol):
    """In a back-test, it wants more than the observation: earlier readings and published prices."""

    def inform(self, knowledge: Knowledge, /) -> None:
        """Called before each `act`, with everything that may be known by then."""


@runtime_checkable
class Deterministic(Protocol):
    """After a `reset()`, the same observations give the same actions. `compare` need not check that."""

    is_deterministic: bool


@runtime_checkable
class KeepsProblem(Protocol):
    """A `Controller` that needs no new `problem` as a back-test goes on.

    Any other is given the present day's before each step, so that it can look its prices up there. With
    this flag, the prices and the weather stay those of one early day. So set it only if the controller never
    reads them, or gets them from `inform`.
    """

    keeps_problem: bool


@runtime_checkable
class HasScoreNotes(Protocol):
    """Its score rests on something that the reader must know. The notes are printed with the table."""

    score_notes: Sequence[str]  # each is worded to follow the agent's name


@runtime_checkable
class TrainedOnRecords(Protocol):
    """It learnt from recorded days. A back-test on any of them gets a caution."""

    training_readings: Mapping[str, str] | None  # their "first_day" and "last_day", as in 2024-05-01


def reset_agent(agent: object) -> None:
    """Clear the agent's memory, if it has any."""
    if hasattr(agent, "reset"):
        agent.reset()


def acts_in_batch(agent: object) -> bool:
    """Return whether the agent can play many days at once. One that foresees takes them one by one."""
    if isinstance(agent, Foresees):
        return False
    return isinstance(agent, ActsInBatch) and stands_for_act(agent, "act_batch")


def is_portable(agent: object) -> bool:
    """Return whether the agent is `Portable`."""
    return isinstance(agent, Portable) and stands_for_act(agent, "fresh_copy")


def fresh_copy(agent: Agent) -> Agent:
    """Return a `Portable` agent's fresh copy. Any other agent is returned as it is."""
    return agent.fresh_copy() if isinstance(agent, Portable) and is_portable(agent) else agent


def is_slow(agent: object) -> bool:
    """Return whether the agent is `Portable`, and worth starting a process for."""
    return isinstance(agent, Portable) and is_portable(agent) and agent.is_slow


def is_deterministic(agent: object) -> bool:
    """Return whether the agent is `Deterministic`."""
    return (
        isinstance(agent, Deterministic)
        and agent.is_deterministic is True
        and _is_declared_after(agent, "is_deterministic", _DECIDING_METHODS)
    )


def keeps_problem(agent: object) -> bool:
    """Return whether the agent is a `KeepsProblem`."""
    return (
        isinstance(agent, KeepsProblem)
        and agent.keeps_problem is True
        and _is_declared_after(agent, "keeps_problem", _DECIDING_METHODS)
    )


def stands_for_act(agent: object, method: str) -> bool:
    """Return whether an agent's `method` can be trusted to do what its `act` does.

    A subclass that changes `act` alone still inherits `act_batch`, which would score its parent instead.
    """
    return _is_declared_after(agent, method, ["act"])


# A parent class cannot vouch for a subclass that overrides one of these.
_DECIDING_METHODS = ("act", "act_batch", "decide", "inform")


def _is_declared_after(agent: object, declaration: str, methods: Collection[str]) -> bool:
    """Return whether none of `methods` has been overridden since `declaration` was made."""
    for owner in (agent, *type(agent).__mro__):
        names = getattr(owner, "__dict__", {})
        if declaration in names:
            return True
        if any(method in names for method in methods):
            return False
    return False
