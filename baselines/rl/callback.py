"""A Stable-Baselines3 callback that follows training in euros."""

import time

import numpy as np
import pandas as pd
from stable_baselines3.common.callbacks import BaseCallback

from baselines.agents.building import as_env
from baselines.controllers.base import EnvOrProblem, problem_of
from baselines.rl.validation import Validation, ValidationDays, as_curve
from microgrid_gym.support.checks import check_count


class ScoringCallback(BaseCallback):
    """Scores the model every `every_steps` steps and at the end, and adds each score to `rows`."""

    def __init__(self, validation: Validation, every_steps: int, rows: list[dict[str, float]]) -> None:
        super().__init__()
        self._validation = validation
        self._every_steps = every_steps
        self._rows = rows

    def _on_training_start(self) -> None:
        self._references = self._validation.references  # slow, so it comes before the clock starts
        earlier_s = self._rows[-1]["seconds"] if self._rows else 0.0
        self._started = time.perf_counter() - earlier_s
        self._next_score_step = self.model.num_timesteps + self._every_steps

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._next_score_step:
            self._next_score_step = self.num_timesteps + self._every_steps
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
        self.logger.dump(self.model.num_timesteps)

    def _score(self) -> None:
        figures = self._validation.figures(self.model)
        for name, value in (figures | self._references).items():
            if not np.isnan(value):
                self.logger.record(f"microgrid/{name}", value)
        seconds = time.perf_counter() - self._started
        self._rows.append({"steps": self.model.num_timesteps, "seconds": seconds} | figures)


class EuroCallback(ScoringCallback):
    """Score the deterministic policy every `every_steps` steps, on validation days that no result uses.

    The figures go to the model's logger under `microgrid/`, and to `curve`. Where a bound is known, a
    control variate takes most of the days' noise out of the costs, so that they can be read against it.

    Args:
        env: A single environment, with the wrappers that the model trains through. It may be the very one
            that it trains on.
        every_steps: Environment steps between scores.
        episodes: Validation days in a score.
    """

    def __init__(self, env: EnvOrProblem, every_steps: int = 100_000, episodes: int = 100) -> None:
        check_count("every_steps", every_steps)
        if problem_of(env).is_recorded or hasattr(env, "num_envs"):
            raise TypeError(
                "EuroCallback needs a single environment from gym.make, and not one of recorded days"
            )
        super().__init__(ValidationDays(as_env(env), episodes), every_steps, rows=[])

    @property
    def references(self) -> dict[str, float]:
        """The cost of the rule, MPC and SDDP on the same days, and the bound if there is one."""
        return self._validation.references

    @property
    def curve(self) -> pd.DataFrame:
        """A row for each score: steps, seconds, cost, above_sddp and gap."""
        return as_curve(self._rows)
