"""What the reader of a score must know about the agent that earned it."""

from typing import Any

import numpy as np

from baselines.agents.adapter import SB3Agent
from baselines.controllers.base import Controller
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.protocols import Foresees
from baselines.scoring.rollout import Opening, as_numbers, is_portable, reset
from microgrid_gym.model.timeline import Timeline

_SAME_ACTION = 1e-4  # a smaller difference is rounding


def comparison_notes(name: str, agent: Any, opening: Opening) -> list[str]:
    """Call it once the agent has played all its days: it acts again here, which must not move its score."""
    notes = _model_notes(name, agent)
    if _acts_otherwise(agent, opening):
        notes.append(
            f"{name!r} took other actions when it was shown the same observations again. If it samples its "
            "actions, this score includes that noise: give it its deterministic mode. If it has memory, give "
            "it a reset() that clears it."
        )
    return notes


def backtest_notes(name: str, agent: Any, timeline: Timeline) -> list[str]:
    """Cautions for a back-test: above all, that the agent trained on days that it is scored on."""
    notes, readings = _model_notes(name, agent), _training_readings(agent)
    if readings:
        first, last = readings["first_day"], readings["last_day"]
        scored = timeline.dates[timeline.first_assessed :]
        seen = np.count_nonzero((scored >= np.datetime64(first)) & (scored <= np.datetime64(last)))
        if seen:
            notes.append(
                f"{name!r} trained on the days from {first} to {last}, which include {seen} of the "
                f"{len(scored)} that are scored here. On the same home, that flatters it: set "
                f"meter.assess_from to {np.datetime64(last) + 1} or later."
            )
    return notes


def _model_notes(name: str, agent: Any) -> list[str]:
    return [f"{name!r} {note}" for note in agent.notes] if isinstance(agent, SB3Agent) else []


def _training_readings(agent: Any) -> dict[str, str] | None:
    if isinstance(agent, NetworkAgent):
        return agent.facts.get("readings")
    return agent.readings if isinstance(agent, SB3Agent) else None


def _acts_otherwise(agent: Any, opening: Opening) -> bool:
    is_ours = isinstance(agent, Controller) and type(agent).__module__.startswith("baselines.")
    if is_ours or isinstance(agent, Foresees):
        return False
    agent = agent.fresh_copy() if is_portable(agent) else agent
    act = agent.act_batch if opening.is_batch else agent.act
    try:
        reset(agent)
        return any(
            not np.allclose(as_numbers(act(observation)), action, rtol=0, atol=_SAME_ACTION)
            for observation, action in opening.decisions
        )
    except Exception:  # it cannot play again, as when it reads from a list of actions. Its score stands.
        return False
