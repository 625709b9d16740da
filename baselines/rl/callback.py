"""A Stable-Baselines3 callback that follows training in euros."""

import time
from typing import Any

import numpy as np
import pandas as pd
from stable_baselines3.common.callbacks import BaseCallback

from baselines.controllers.base import problem_of
from baselines.rl.validation import Validation, ValidationDays, as_curve
from microgrid_gym import MicrogridEnv
from microgrid_gym.support.checks import check_count


class ScoringCallback(BaseCallback):
    """Adds a row to `rows` every `every_steps` steps."""

    def __init__(self, validation: Validation, every_steps: int, rows: list[dict[str, float]]) -> None:
        super().__init__()
        self._validation, self._every_steps, self._rows = validation, every_steps, rows

    def _on_training_start(self) -> None:
        self._validation.references  # noqa: B018 (computed before the clock starts)
        self._origin = time.perf_counter() - (self._rows[-1]["seconds"] if self._rows else 0.0)
        self._due = self.model.num_timesteps + self._every_steps

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._due = self.num_timesteps + self._every_steps
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
        self.logger.dump(self.model.num_timesteps)

    def _score(self) -> None:
        row, references = self._validation.figures(self.model), self._validation.references
        for name, value in (row | references).items():
            if not np.isnan(value):
                self.logger.record(f"microgrid/{name}", value)
        self._rows.append(
            {"steps": self.model.num_timesteps, "seconds": time.perf_counter() - self._origin} | row
        )


class EuroCallback(ScoringCallback):
    """Score the deterministic policy every `every_steps` steps, on validation days that no result uses.

    The figures go to the model's logger under `microgrid/`, and to `curve`. Where a bound is known, costs
    have the days' luck taken out, so that they can be read against it.

    Args:
        env: A single environment, with the wrappers that the model trains through. It may be the very one
            that it trains on.
        every_steps: Environment steps between scores.
        episodes: Validation days in a score.
    """

    def __init__(self, env: Any, every_steps: int = 100_000, episodes: int = 100) -> None:
        check_count("every_steps", every_steps)
        problem = problem_of(env)
        if hasattr(env, "num_envs") or problem.is_recorded:
            raise TypeError(
                "EuroCallback needs a single environment from gym.make, and not one of recorded days"
            )
        super().__init__(
            ValidationDays(MicrogridEnv(env) if env is problem else env, episodes), every_steps, []
        )

    @property
    def references(self) -> dict[str, float]:
        """The cost of the rule, MPC and SDDP on the same days, and the bound if there is one."""
        return self._validation.references

    @property
    def curve(self) -> pd.DataFrame:
        """A row for each score: steps, seconds, cost, above_sddp and gap."""
        return as_curve(self._rows)
