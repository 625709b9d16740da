"""The study's experiments, as tasks that depend on nothing but their own fields and return plain arrays."""

import hashlib
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from baselines.catalogue import build_agents
from baselines.evaluation import chunk_days, chunks, score
from baselines.mpc import MPC, HybridMPC
from baselines.play import play_copy, play_together
from baselines.results import Score
from baselines.sddp.agents import SDDP, MarkovSDDP
from baselines.shipped import is_shipped, pretrained, shipped_certificate
from microgrid_gym import Problem, assessment_days
from microgrid_gym._arrays import Array
from microgrid_gym.scenarios import Days, checked_days, select_days
from microgrid_gym.seasons import season_problem

TRACED = ("bill", "battery_kwh", "tank_kwh", "indoor_c", "heater_kw", "battery_kw")
_BATCH_DAYS = 1000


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
    batched: bool = False  # decide for many days at once: quicker, but gives no time a decision
    days: Days | None = field(default=None, repr=False, compare=False)  # in place of the assessment set

    @property
    def problem(self) -> Problem:
        return season_problem(self.season, self.household, self.pv_sigma)

    @property
    def name(self) -> str:
        """A file name that changes with anything that the result depends on."""
        digest = hashlib.sha256((repr(self) + self.problem.fingerprint + version("microgrid-gym")).encode())
        for values in (self.days or {}).values():
            digest.update(values.tobytes())
        return f"{self.experiment}-{self.season}-{self.agent}-{digest.hexdigest()[:12]}"

    def __call__(self) -> dict[str, Array]:
        problem = self.problem
        agent = self._agent(problem)
        if self.days is None:
            days = select_days(assessment_days(problem, self.last), slice(self.first, None))
        else:
            days = checked_days(problem, self.days, None)
        certificate = (
            shipped_certificate(problem)
            if self.days is None and is_shipped(problem) and self.experiment != "pv"
            else None
        )
        parts = []
        for first, chunk in chunks(days, _BATCH_DAYS if self.batched else chunk_days(agent)):
            record = (
                play_together(problem, agent._act_together, chunk)
                if self.batched
                else play_copy(agent, problem, chunk, 0)
            )
            traced = self.experiment in ("main", "ties") and self.first + first == 0
            parts.append(score(agent, record, chunk["previous_load_kw"], certificate, traced))
        whole = Score.join(parts)
        result = {
            "costs": whole.costs,
            "gaps": whole.gaps,
            "times": np.array([whole.offline_s, whole.decision_ms]),
        }
        if self.train is not None and isinstance(agent, SDDP | MarkovSDDP):
            result["history"] = agent.history.to_numpy()
        return result | {key: whole.steps[key] for key in TRACED if whole.steps}

    def _agent(self, problem: Problem) -> Any:
        if self.agent == "mpc-spend":
            return MPC(problem, ties="spend")
        if self.agent in ("ppo", "imitation"):  # they exist for one household, and meet the other unprepared
            return pretrained(self.agent, season_problem(self.season))
        if self.train is None:
            return build_agents([self.agent], problem)[self.agent]
        kind = MarkovSDDP if self.agent == "markov-sddp" else SDDP
        agent = kind(problem, **dict(self.train)).train(self.iterations, progress=False)
        return HybridMPC(problem, agent) if self.agent == "hybrid-mpc" else agent
