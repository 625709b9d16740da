"""The scores that follow a training run. They are played on NumPy, on days that no result uses."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from baselines.agents.adapter import as_agent
from baselines.controllers.mpc.single import MPC
from baselines.controllers.protocols import UsesRecords
from baselines.controllers.rules.rule import RuleBased, SelfConsumption
from baselines.controllers.sddp.agents import SDDP
from baselines.controllers.shipped import trained
from baselines.scoring.bounds.certificate import find_certificate
from baselines.scoring.bounds.house_gap import regrets
from baselines.scoring.rollout import play, reset
from microgrid_gym.envs.episodes import LearningDays
from microgrid_gym.model.days import fixed_days
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.recorded.env import RecordedEnv


def as_curve(rows: list[dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["steps", "seconds", "cost", "above_sddp", "gap"])


class Validation:
    """`references` has the costs that an agent's `cost` is read against."""

    references: dict[str, float]

    def cost(self, agent: Any) -> float:
        raise NotImplementedError

    def figures(self, agent: Any) -> dict[str, float]:
        cost, references = self.cost(agent), self.references
        return {
            "cost": cost,
            "above_sddp": cost - references.get("sddp", np.nan),
            "gap": cost - references.get("bound", np.nan),
        }


class ValidationDays(Validation):
    """Where a bound is known, costs have the days' luck taken out, so that they can be read against it."""

    def __init__(self, env: Any, episodes: int) -> None:
        self._env, self._problem = env, env.unwrapped.problem
        self._days = fixed_days(self._problem, "validation", episodes)
        self._certificate = find_certificate(self._problem)[0]

    @cached_property
    def references(self) -> dict[str, float]:  # type: ignore[override]
        problem = self._problem
        agents = {"rule": RuleBased(problem), "mpc": MPC(problem), "sddp": trained(SDDP(problem))}
        costs = {name: self.cost(agent) for name, agent in agents.items()}
        return costs | ({"bound": self._certificate.lower_bound} if self._certificate else {})

    def cost(self, agent: Any) -> float:
        record = play(self._env, as_agent(agent, self._env, "the model"), self._days)
        if self._certificate:
            gaps = regrets(self._certificate, record).sum(axis=1)
            return self._certificate.lower_bound + float(gaps.mean())
        return float(record.costs.sum(axis=1).mean())


class TrainingDays(Validation):
    """For recorded days: the cost a day of one run through the last year at most before `assess_from`.

    They are the days that the model trains on, so this shows progress, and is no score.
    """

    def __init__(self, env: RecordedEnv) -> None:
        timeline = env.whole_timeline().with_plant(random_start=False)
        self._count = min(timeline.assessed.start // env.problem.steps_per_day, 366)
        self._learning, self._env = (
            LearningDays(timeline, self._count),
            RecordedEnv(timeline, days=self._count),
        )

    @cached_property
    def references(self) -> dict[str, float]:  # type: ignore[override]
        return {"self-consumption": self.cost(SelfConsumption(self._env))}

    def cost(self, agent: Any) -> float:
        env, learning = self._env, self._learning
        agent, total_eur = as_agent(agent, env, "the model"), 0.0
        wants_records, last_date = (
            isinstance(agent, UsesRecords),
            learning.timeline.dates[len(learning.starts) - 1],
        )
        observation, _ = env.reset(seed=0, options={"date": last_date})
        reset(agent)
        for _ in range(learning.steps):
            if wants_records:
                agent.inform(Knowledge(learning.timeline, env.steps_now, learning.end - env.steps_now))
            observation, reward, _, _, info = env.step(agent.act(observation))
            total_eur -= reward + info["final"]
        return float(total_eur / self._count)
