"""A Stable-Baselines3 callback that follows training in euros."""

import time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from stable_baselines3.common.callbacks import BaseCallback

from baselines.controllers.adapter import as_agent
from baselines.controllers.base import problem_of
from baselines.controllers.mpc import MPC
from baselines.controllers.rule import RuleBased, SelfConsumption
from baselines.controllers.sddp import SDDP
from baselines.controllers.shipped import trained
from baselines.scoring.certificate import find_certificate
from baselines.scoring.gap import regrets
from baselines.scoring.play import play, reset
from microgrid_gym import MicrogridEnv
from microgrid_gym.model.days import fixed_days
from microgrid_gym.recorded.vector import RecordedVectorEnv
from microgrid_gym.support.checks import check_count


class EuroCallback(BaseCallback):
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
        super().__init__()
        self._problem, self._every_steps = problem_of(env), every_steps
        self._env: Any = MicrogridEnv(env) if env is self._problem else env
        self._rows: list[dict[str, float]] = []
        self._choose_days(episodes)

    def _choose_days(self, episodes: int) -> None:
        if hasattr(self._env, "num_envs") or self._problem.is_recorded:
            raise TypeError(
                "EuroCallback needs a single environment from gym.make, and not one of recorded days"
            )
        self._days = fixed_days(self._problem, "validation", episodes)
        self._certificate = find_certificate(self._problem)[0]

    @cached_property
    def references(self) -> dict[str, float]:
        """The cost of the rule, MPC and SDDP on the same days, and the bound if there is one."""
        problem = self._problem
        agents = {"rule": RuleBased(problem), "mpc": MPC(problem), "sddp": trained(SDDP(problem))}
        costs = {name: self._cost(agent) for name, agent in agents.items()}
        return costs | ({"bound": self._certificate.lower_bound} if self._certificate else {})

    @property
    def curve(self) -> pd.DataFrame:
        """A row for each score: steps, seconds, cost, above_sddp and gap."""
        return pd.DataFrame(self._rows, columns=["steps", "seconds", "cost", "above_sddp", "gap"])

    def _cost(self, agent: Any) -> float:
        record = play(self._env, as_agent(agent, self._env, "the model"), self._days)
        if self._certificate:
            return self._certificate.lower_bound + float(
                regrets(self._certificate, record).sum(axis=1).mean()
            )
        return float(record.costs.sum(axis=1).mean())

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
        cost, references = self._cost(self.model), self.references
        row = {
            "cost": cost,
            "above_sddp": cost - references.get("sddp", np.nan),
            "gap": cost - references.get("bound", np.nan),
        }
        for name, value in (row | references).items():
            if not np.isnan(value):
                self.logger.record(f"microgrid/{name}", value)
        self._rows.append(
            {"steps": self.model.num_timesteps, "seconds": time.perf_counter() - self._origin} | row
        )


class LearningDaysCallback(EuroCallback):
    """For recorded days: the cost a day of one run through those before `assess_from`.

    They are the days that the model trains on, so this shows progress, and is no score.
    """

    def _choose_days(self, episodes: int) -> None:
        timeline = self._env.unwrapped.whole_timeline()
        self._count = timeline.assessed.start // self._problem.steps_per_day
        self._houses = RecordedVectorEnv(timeline, days=self._count)

    @cached_property
    def references(self) -> dict[str, float]:
        return {"self-consumption": self._cost(SelfConsumption(self._problem))}

    def _cost(self, agent: Any) -> float:
        agent, total_eur = as_agent(agent, self._env, "the model"), 0.0
        observations, _ = self._houses.reset(seed=0)
        reset(agent)
        for _ in range(self._houses.episode_steps):
            observations, rewards, _, _, info = self._houses.step(agent.act_batch(observations))
            total_eur -= rewards[0] + info["final"][0]
        return float(total_eur / self._count)
