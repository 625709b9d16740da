"""A Stable-Baselines3 callback that follows training in euros."""

import time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from stable_baselines3.common.callbacks import BaseCallback

from baselines.agent import problem_of
from baselines.cache import trained
from baselines.evaluation import find_certificate
from baselines.mpc import MPC
from baselines.play import Record, play, play_copy, play_together
from baselines.rule import RuleBased
from baselines.sddp.agents import SDDP
from microgrid_gym._arrays import Array
from microgrid_gym._checks import check_count
from microgrid_gym.scenarios import fixed_days


class EuroCallback(BaseCallback):
    """Score the deterministic policy every `every_steps` steps, on validation days that no result uses.

    `env` is a single environment, with the wrappers that the model trains through. The figures go to the
    model's logger under `microgrid/`, and to `curve`. Where a bound is known, costs have the days' luck
    taken out, so that they can be read against it.
    """

    def __init__(self, env: Any, every_steps: int = 100_000, episodes: int = 100) -> None:
        check_count("every_steps", every_steps)
        super().__init__()
        self._env, self._problem, self._every_steps = env, problem_of(env), every_steps
        self._days = fixed_days(self._problem, "validation", episodes)
        self._certificate = find_certificate(self._problem, {})[0]
        self._rows: list[dict[str, float]] = []

    @cached_property
    def references(self) -> dict[str, float]:
        """The cost of the rule, MPC and SDDP on the same days, and the bound if there is one."""
        problem = self._problem
        agents = {"rule": RuleBased(problem), "mpc": MPC(problem), "sddp": trained(SDDP(problem))}
        costs = {name: self._cost(play_copy(agent, problem, self._days, 0)) for name, agent in agents.items()}
        return costs | ({"bound": self._certificate.lower_bound} if self._certificate else {})

    @property
    def curve(self) -> pd.DataFrame:
        """A row for each score: steps, seconds, cost, above_sddp and gap."""
        return pd.DataFrame(self._rows, columns=["steps", "seconds", "cost", "above_sddp", "gap"])

    def _cost(self, record: Record) -> float:
        costs = record.costs.sum(axis=1)
        if self._certificate:
            costs = costs - self._certificate.luck(record.start, self._days["previous_load_kw"], record.steps)
        return float(costs.mean())

    def _play(self) -> Record:
        if getattr(self._env, "unwrapped", self._env) is not self._env:
            return play(self._env, self.model, self._days)
        normaliser = self.model.get_vec_normalize_env()

        def decide(t: int, observations: Array) -> Array:
            observations = np.ascontiguousarray(observations)
            return self.model.predict(
                normaliser.normalize_obs(observations) if normaliser else observations, deterministic=True
            )[0]

        return play_together(self._problem, decide, self._days)

    def _on_training_start(self) -> None:
        self.references  # noqa: B018 (computed before the clock starts)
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
        cost, references = self._cost(self._play()), self.references
        row = {
            "cost": cost,
            "above_sddp": cost - references["sddp"],
            "gap": cost - references.get("bound", np.nan),
        }
        for name, value in (row | references).items():
            if not np.isnan(value):
                self.logger.record(f"microgrid/{name}", value)
        self._rows.append(
            {"steps": self.model.num_timesteps, "seconds": time.perf_counter() - self._origin} | row
        )
