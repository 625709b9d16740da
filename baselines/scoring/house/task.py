"""A house's days and its bound, as a task to score agents on."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from baselines.controllers.base import Env
from baselines.controllers.protocols import Agent, is_slow
from baselines.controllers.sddp.agents import SDDP
from baselines.scoring.bounds.certificate import Certificate, find_certificate
from baselines.scoring.bounds.house_gap import regrets
from baselines.scoring.house.battery_notes import battery_notes
from baselines.scoring.house.play import play, plays_in_batch
from baselines.scoring.score import Score
from baselines.scoring.snapshot import Generators
from baselines.scoring.task import NO_GAP_ON_REPLAYED_DAYS, Outcome, Task
from microgrid_gym import Problem, assessment_days
from microgrid_gym.model.days import Days, checked_days, fixed_pv_kw, select_days
from microgrid_gym.model.problem import EURO
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_count

CHUNK_DAYS = 1000
SLOW_CHUNK_DAYS = 500
ONE_BY_ONE_CHUNK_DAYS = 125  # these only pace the progress bar, and share the oracle's work
_STEPS_WORTH_A_POOL = 50_000


@dataclass(frozen=True, eq=False)
class HouseTask(Task):
    """One house, on given days.

    Attributes:
        problem: The house.
        days: A row for each episode.
        certificate: The bound, or None if no gap is to be measured.
        no_gap: Why there is none.
        is_replayed: Whether the days are the user's own scenarios.
    """

    problem: Problem
    days: Days
    certificate: Certificate | None = None
    no_gap: str = ""
    is_replayed: bool = False
    first_episode: int = 0

    @classmethod
    def for_comparison(
        cls, problem: Problem, episodes: int | None, scenarios: Mapping[str, Any] | None
    ) -> Self:
        """Return the first `episodes` of the test set, or of the user's `scenarios`, with no bound yet."""
        if episodes is not None:
            check_count("episodes", episodes)
        if scenarios is None:
            return cls(problem, days=assessment_days(problem, episodes))
        return cls(problem, days=_replayed_days(problem, scenarios, episodes), is_replayed=True)

    def with_bound(self, agents: Iterable[Agent] = (), progress: bool = True) -> Self:
        # The test set of a house with meter data is its own recorded days.
        if self.is_replayed or self.problem.recorded is not None:
            return replace(self, no_gap=NO_GAP_ON_REPLAYED_DAYS)
        certificate, no_gap = find_certificate(self.problem, agents)
        return replace(self, certificate=certificate, no_gap=no_gap)

    @property
    def episodes(self) -> int:
        return len(self.days["load_kw"])

    @property
    def lower_bound(self) -> float | None:
        return self.certificate.lower_bound if self.certificate else None

    def chunks(self, agent: Agent, env: Env | None = None) -> Iterator[Self]:
        if not plays_in_batch(self.problem if env is None else env, agent):
            size = ONE_BY_ONE_CHUNK_DAYS
        elif is_slow(agent):
            size = SLOW_CHUNK_DAYS
        else:
            size = CHUNK_DAYS
        for first in range(0, self.episodes, size):
            days = select_days(self.days, slice(first, first + size))
            yield replace(self, days=days, first_episode=self.first_episode + first)

    def run(
        self,
        agent: Agent,
        env: Env | None = None,
        *,
        keep_steps: bool = False,
        generators: Generators | None = None,
    ) -> Outcome:
        played = play(self.problem if env is None else env, agent, self.days, self.first_episode, generators)
        score = Score.without_gaps(agent, played.costs, played.steps, played.deciding_s, keep_steps)
        if self.certificate and not score.perfect_foresight:
            regret = regrets(self.certificate, played)
            means = {"regret": regret.mean(axis=0)}
            for key in self.problem.layout.power_keys:
                means[key] = played.steps[key].mean(axis=0)
            score = score._replace(gaps=regret.sum(axis=1), means=means)
        return Outcome(score, played.opening)

    def is_worth_a_pool(self, slow_agents: int) -> bool:
        return slow_agents * self.episodes * self.problem.steps >= _STEPS_WORTH_A_POOL

    def facts(self) -> dict[str, Any]:
        problem = self.problem
        is_recorded = self.is_replayed or problem.recorded is not None
        facts = describe(problem, "recorded" if is_recorded else "assessment", self.certificate, self.no_gap)
        if self.is_replayed:
            facts["data_note"] = ""  # it is about the meter's days, which were not played
        return facts

    def notes(self, agents: Mapping[str, Agent], scores: Mapping[str, Score]) -> list[str]:
        costs = {label: score.costs.sum(axis=1) for label, score in scores.items()}
        return battery_notes(self.problem, agents, costs)

    def default_reference(self, agents: Mapping[str, Agent]) -> str | None:
        return next((label for label, agent in agents.items() if isinstance(agent, SDDP)), None)

    def best_powers_kw(self) -> dict[str, Array] | None:
        return best_powers_kw(self.certificate)


def describe(problem: Problem, days: str, certificate: Certificate | None, no_gap: str) -> dict[str, Any]:
    """Return the `Results.facts` of a house. `days` is "assessment" or "recorded"."""
    facts = {
        "problem": str(problem),
        "fingerprint": problem.fingerprint,
        "days": days,
        "days_per_episode": problem.steps // problem.steps_per_day,
        "step_h": problem.step_h,
        "lower_bound": certificate.lower_bound if certificate else None,
        "no_gap": no_gap,
        "data_note": problem.recorded.note if problem.recorded else "",
    }
    if problem.currency != EURO:
        facts["currency"] = problem.currency
    return facts


def best_powers_kw(certificate: Certificate | None) -> dict[str, Array] | None:
    """Return Markov SDDP's mean power by step, under each device's key of `info`."""
    if certificate is None:
        return None
    return dict(zip(certificate.problem.layout.power_keys, certificate.best_powers_kw.T, strict=True))


def _replayed_days(problem: Problem, scenarios: Mapping[str, Any], episodes: int | None) -> Days:
    days = checked_days(problem, scenarios, None)
    n_days = len(days["load_kw"])
    if episodes is not None and episodes > n_days:
        raise ValueError(f"episodes is {episodes}, but the scenarios hold only {n_days}")
    if "pv_kw" not in days:
        days["pv_kw"] = fixed_pv_kw(problem, "replay", n_days)  # every agent must meet the same noise
    return select_days(days, slice(episodes))
