"""The study's experiments, as tasks that depend on nothing but their own fields and return plain arrays."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.agents.building import build_agents
from baselines.controllers.mpc.hybrid import HybridMPC
from baselines.controllers.mpc.single import MPC
from baselines.controllers.sddp.agents import SDDP, MarkovSDDP
from baselines.controllers.shipped import is_shipped, pretrained
from baselines.scoring.bounds.certificate import shipped_certificate
from baselines.scoring.house.task import HouseTask
from baselines.scoring.score import Score
from microgrid_gym import Problem, assessment_days
from microgrid_gym.model.days import Days, checked_days, select_days
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.arrays import Array

NETWORKS = ("paired", "ppo", "imitation", "gradient")
TRACED = ("bill", "battery_kwh", "tank_kwh", "indoor_c", "heater_kw", "battery_kw")  # stored step by step
MEAN = "mean "  # starts the name of each of a score's means by step
_TRACED_DAYS = 125
# Part of each task's name. Give an agent a new one when its results change, so that stored ones are not
# mixed in.
_FIRST_REVISION = "0.1.0"
_REVISIONS = {"scenario-mpc": "2", "hybrid-mpc": "2", "ppo": "2"}


@dataclass(frozen=True)
class Task:
    """Build or train one agent, and score it on the days from `first` up to `last`."""

    experiment: str
    season: str
    agent: str
    first: int
    last: int
    level: float = 0.0  # what the experiment varies
    household: str = "single"
    pv_sigma: float = 0.0
    train: tuple[tuple[str, Any], ...] | None = None  # SDDP's settings; None takes the shipped agent
    iterations: int | None = None
    batched: bool = False  # has no effect, but stored tasks are named after it
    days: Days | None = field(default=None, repr=False, compare=False)  # in place of the test set

    @property
    def problem(self) -> Problem:
        return season_problem(self.season, self.household, self.pv_sigma)

    @property
    def name(self) -> str:
        """A file name that changes with anything that the result depends on."""
        revision = _REVISIONS.get(self.agent, _FIRST_REVISION)
        digest = hashlib.sha256((repr(self) + self.problem.fingerprint + revision).encode())
        for values in (self.days or {}).values():
            digest.update(values.tobytes())
        return f"{self.experiment}-{self.season}-{self.agent}-{digest.hexdigest()[:12]}"

    def __call__(self) -> dict[str, Array]:
        """Run the task, and return the arrays to store."""
        problem = self.problem
        agent = self._agent(problem)
        if self.days is None:
            days = select_days(assessment_days(problem, self.last), slice(self.first, None))
        else:
            days = checked_days(problem, self.days, None)
        has_gap = self.days is None and is_shipped(problem) and self.experiment != "pv"
        certificate = shipped_certificate(self.season) if has_gap else None
        parts = []
        for chunk in HouseTask(problem, days=days, certificate=certificate).chunks(agent):
            traced = self.experiment in ("main", "ties") and self.first + chunk.first_episode == 0
            parts.append(chunk.run(agent, keep_steps=traced).score)
        arrays = _as_arrays(Score.join(parts))
        if self.train is not None and isinstance(agent, SDDP | MarkovSDDP):
            arrays["history"] = agent.history.to_numpy()
        return arrays

    def _agent(self, problem: Problem) -> Any:
        if self.agent == "mpc-spend":
            return MPC(problem, ties="spend")
        if self.agent in NETWORKS:  # they exist for one household, and meet the other unprepared
            return pretrained(self.agent, season_problem(self.season))
        if self.train is None:
            return build_agents([self.agent], problem)[self.agent]
        sddp_class = MarkovSDDP if self.agent == "markov-sddp" else SDDP
        agent = sddp_class(problem, **dict(self.train)).train(self.iterations, progress=False)
        return HybridMPC(problem, agent) if self.agent == "hybrid-mpc" else agent


def _as_arrays(whole: Score) -> dict[str, Array]:
    arrays = {
        "costs": whole.costs,
        "gaps": whole.gaps,
        "times": np.array([whole.offline_s, whole.decision_ms]),
    }
    if whole.means:
        arrays |= {MEAN + key: values for key, values in whole.means.items()}
    if whole.steps:
        arrays |= {key: whole.steps[key][:_TRACED_DAYS] for key in TRACED}
    return arrays
