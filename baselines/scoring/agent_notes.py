"""What the reader of a score must know about the agent that earned it."""

import numpy as np

from baselines.controllers.protocols import (
    Agent,
    Foresees,
    HasScoreNotes,
    TrainedOnRecords,
    fresh_copy,
    is_deterministic,
    reset_agent,
)
from baselines.scoring.rollout import Opening, acting_method, as_numbers
from microgrid_gym.model.timeline import Timeline

_SAME_ACTION = 1e-4  # a smaller difference is rounding


def comparison_notes(label: str, agent: Agent, opening: Opening) -> list[str]:
    """Return the agent's own notes, and one more if it does not repeat its opening.

    Call it once the agent has played all its days: it acts again here, which must not move its score.
    """
    notes = _declared_notes(label, agent)
    if _acts_differently(agent, opening):
        notes.append(
            f"{label!r} took other actions when it was shown the same observations again. If it samples its "
            "actions, this score includes that noise: give it its deterministic mode. If it has memory, give "
            "it a reset() that clears it."
        )
    return notes


def backtest_notes(label: str, agent: Agent, timeline: Timeline) -> list[str]:
    """Return the agent's own notes, and one more if it trained on days that it is scored on."""
    notes = _declared_notes(label, agent)
    if not isinstance(agent, TrainedOnRecords) or not agent.training_readings:
        return notes

    first_day = np.datetime64(agent.training_readings["first_day"])
    last_day = np.datetime64(agent.training_readings["last_day"])
    scored = timeline.dates[timeline.first_assessed :]
    overlap_days = np.count_nonzero((scored >= first_day) & (scored <= last_day))
    if overlap_days:
        notes.append(
            f"{label!r} trained on the days from {first_day} to {last_day}, which include {overlap_days} of "
            f"the {len(scored)} that are scored here. On the same home, that flatters it: set "
            f"meter.assess_from to {last_day + 1} or later."
        )
    return notes


def _declared_notes(label: str, agent: Agent) -> list[str]:
    if not isinstance(agent, HasScoreNotes):
        return []
    return [f"{label!r} {note}" for note in agent.score_notes]


def _acts_differently(agent: Agent, opening: Opening) -> bool:
    """Show the agent its first observations again, and return whether any action differs."""
    if is_deterministic(agent) or isinstance(agent, Foresees):
        return False
    agent = fresh_copy(agent)
    act = acting_method(agent, opening.is_batch)
    try:
        reset_agent(agent)
        return any(
            not np.allclose(as_numbers(act(observation)), action, rtol=0, atol=_SAME_ACTION)
            for observation, action in opening.decisions
        )
    except Exception:  # it cannot play again, as when it reads from a list of actions. Its score stands.
        return False
