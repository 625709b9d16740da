"""The scores that follow a training run. They are played on NumPy, on days that no result uses."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from baselines.agents.adapter import AgentLike, as_agent
from baselines.agents.building import build_agents
from baselines.agents.district import as_district_agent
from baselines.controllers.base import Env, problem_of
from baselines.controllers.district.base import district_of
from baselines.controllers.rules.rule import SelfConsumption
from baselines.scoring.bounds.certificate import find_certificate
from baselines.scoring.district.task import DistrictTask
from baselines.scoring.house.task import HouseTask
from baselines.scoring.rollout import Episode, rollout
from baselines.scoring.task import Task
from microgrid_gym.model.days import district as district_days
from microgrid_gym.model.days import fixed_days
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.arrays import Array

_MOST_TRAINING_DAYS = 366


def as_curve(rows: list[dict[str, float]]) -> pd.DataFrame:
    """Return a run's scores as a table, a row for each."""
    return pd.DataFrame(rows, columns=["steps", "seconds", "cost", "above_sddp", "gap"])


class Validation(ABC):
    """Scores an agent while it trains."""

    @cached_property
    def references(self) -> dict[str, float]:
        """The costs that an agent's `cost` is read against. Working them out may train SDDP."""
        return self._reference_costs()

    @abstractmethod
    def _reference_costs(self) -> dict[str, float]: ...

    @abstractmethod
    def cost(self, agent: AgentLike) -> float:
        """Return the agent's mean cost."""

    def figures(self, agent: AgentLike) -> dict[str, float]:
        """Return the agent's row of the learning curve. A figure without its reference is NaN."""
        cost = self.cost(agent)
        return {
            "cost": cost,
            "above_sddp": cost - self.references.get("sddp", np.nan),
            "gap": cost - self.references.get("bound", np.nan),
        }


class ValidationDays(Validation):
    """Scores on the validation set of a house, or of a district, whose costs are in euros a house.

    Where a bound is known, the cost is the bound plus the gap. The gap's control variate takes most of the
    days' noise out, so that the cost can be read against the bound.
    """

    def __init__(self, env: Env, episodes: int) -> None:
        self._env = env
        self._district = district_of(env)
        self._task: Task
        if self._district is None:
            problem = problem_of(env)
            certificate, _ = find_certificate(problem)
            days = fixed_days(problem, "validation", episodes)
            self._task = HouseTask(problem, days=days, certificate=certificate)
        else:
            days = district_days.fixed_days(self._district, "validation", 0, episodes)
            self._task = DistrictTask(self._district, n_days=episodes, days=days).with_bound()

    def _reference_costs(self) -> dict[str, float]:
        names = ["rule", "mpc", "sddp"] if self._district is None else ["timer", "dadp"]
        costs = {name: self.cost(agent) for name, agent in build_agents(names, self._env).items()}
        if self._task.lower_bound is not None:
            costs["bound"] = self._task.lower_bound
        return costs

    def cost(self, agent: AgentLike) -> float:
        adapt = as_agent if self._district is None else as_district_agent
        score = self._task.run(adapt(agent, self._env, "the model"), self._env).score
        if self._task.lower_bound is not None:
            return self._task.lower_bound + float(score.gaps.mean())
        return float(score.costs.sum(axis=1).mean())


class TrainingDays(Validation):
    """For recorded days: the cost a day of one run through the last year at most before `assess_from`.

    They are the days that the model trains on, so this shows progress, and is no score.
    """

    def __init__(self, env: RecordedEnv) -> None:
        timeline = env.whole_timeline().with_plant(random_start=False)
        self._n_days = min(timeline.assessed.start // env.problem.steps_per_day, _MOST_TRAINING_DAYS)
        self._learning = RecordedDays(timeline, self._n_days)
        self._env = RecordedEnv(timeline, days=self._n_days)

    def _reference_costs(self) -> dict[str, float]:
        return {"self-consumption": self.cost(SelfConsumption(self._env))}

    def cost(self, agent: AgentLike) -> float:
        episode = _LastTrainingEpisode(self._env, self._learning)
        rollout(episode, as_agent(agent, self._env, "the model"))
        return float(episode.cost_eur / self._n_days)


class _LastTrainingEpisode(Episode):
    """The episode that ends where the training days do. As in a back-test, no final cost is counted."""

    def __init__(self, env: RecordedEnv, learning: RecordedDays) -> None:
        self._env = env
        self._learning = learning
        self.cost_eur = 0.0

    def reset(self) -> Array:
        last_start = self._learning.timeline.dates[len(self._learning.starts) - 1]
        observation, _ = self._env.reset(seed=0, options={"date": last_start})
        return observation

    def step(self, action: Array) -> tuple[Array, bool]:
        observation, reward, terminated, _, info = self._env.step(action)
        self.cost_eur -= reward + info["final"]
        return observation, terminated

    def knowledge(self) -> Knowledge:
        t = self._env.steps_now
        return Knowledge(self._learning.timeline, t, most_published_steps=self._learning.end - t)
