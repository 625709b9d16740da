"""One agent's score on a task."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.controllers.protocols import Agent, Foresees
from microgrid_gym.support.arrays import Array


class Score(NamedTuple):
    """One agent's episodes."""

    costs: Array  # (episodes, costs)
    gaps: Array  # the cost, less the control variate, less the bound; NaN without a bound
    offline_s: float
    decision_ms: float
    perfect_foresight: bool
    steps: dict[str, Array] | None  # each key of `info`: (episodes, steps)
    means: dict[str, Array] | None = None  # by step: "regret" and each device's power, if there is a gap

    @classmethod
    def without_gaps(
        cls, agent: Agent, costs: Array, steps: dict[str, Array], deciding_s: float, keep_steps: bool
    ) -> "Score":
        """Return the score of these episodes, as far as it needs no bound."""
        return cls(
            costs=costs,
            gaps=np.full(len(costs), np.nan),
            offline_s=float(getattr(agent, "offline_s", np.nan)),
            decision_ms=1e3 * deciding_s / steps["bill"].size,
            perfect_foresight=isinstance(agent, Foresees),
            steps=steps if keep_steps else None,
        )

    @classmethod
    def join(cls, parts: Sequence["Score"]) -> "Score":
        """Join one agent's scores on consecutive chunks of days."""
        episodes = [len(part.gaps) for part in parts]

        steps = None
        all_steps = [part.steps for part in parts if part.steps]
        if all_steps:
            steps = {key: np.concatenate([kept[key] for kept in all_steps]) for key in all_steps[0]}

        means = None
        all_means = [part.means for part in parts if part.means]
        if len(all_means) == len(parts):
            means = {
                key: np.average([kept[key] for kept in all_means], axis=0, weights=episodes)
                for key in all_means[0]
            }

        return parts[0]._replace(
            costs=np.concatenate([part.costs for part in parts]),
            gaps=np.concatenate([part.gaps for part in parts]),
            decision_ms=float(np.average([part.decision_ms for part in parts], weights=episodes)),
            steps=steps,
            means=means,
        )
