"""Scoring agents on the same days."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from baselines._progress import progress_bar
from baselines.agent import Planner, problem_of
from baselines.gap import Certificate
from baselines.lp.house import inexactness
from baselines.mpc import ScenarioMPC
from baselines.oracle import PerfectForesight
from baselines.play import Record, is_ours, play, play_copy
from baselines.results import Results, Score
from baselines.sddp.agents import SDDP, MarkovSDDP
from baselines.shipped import is_shipped, shipped_certificate
from baselines.workers import run_tasks, worker_count
from microgrid_gym import MicrogridEnv, Problem, assessment_days
from microgrid_gym._checks import check_choice, check_count
from microgrid_gym.scenarios import Days, checked_days, fixed_pv_kw, select_days

# Days are played in fixed chunks, each from cold solvers, so the number of workers changes nothing.
CHUNK_DAYS = 125
_OWN_CHUNK_DAYS = 25  # a user's agent plays on as itself: its chunks only pace the progress bar
_SOLVES_WORTH_A_POOL = 25_000


def compare(
    env: Any,
    agents: Mapping[str, Any],
    episodes: int | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    reference: str | None = None,
    trajectories: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Play every agent on the first `episodes` assessment days (1,000 by default), or on `scenarios`.

    Our controllers read the bare observation, and run on `workers` cores or on the Dask cluster at
    `scheduler`. Any other agent plays in this process, through the wrappers of `env`.

    Differences are taken from `reference`: by default the first `SDDP`, or else the cheapest causal agent.
    """
    problem = problem_of(env)
    _check_agents(agents, problem)
    if reference is not None:
        check_choice("reference", reference, agents)
    if hasattr(env, "num_envs"):
        raise TypeError("compare needs a single environment from gym.make, not a vector environment")
    days = _days(problem, episodes, scenarios)
    count, cores = len(days["load_kw"]), worker_count(workers)
    solves = count * problem.steps * sum(isinstance(agent, Planner) for agent in agents.values())
    if workers is None and solves < _SOLVES_WORTH_A_POOL:
        cores = 1
    replayed = scenarios is not None or problem.recorded is not None
    certificate, no_gap = (
        (None, "the days are replayed, and the bound holds for the model's own law")
        if replayed
        else find_certificate(problem, agents)
    )

    parts: dict[str, dict[int, Score]] = {name: {} for name in agents}
    with progress_bar("Playing", count * len(agents), progress) as update:
        done = 0
        for (name, first), record in _records(env, agents, days, cores, scheduler):
            previous_kw = days["previous_load_kw"][first : first + len(record.start)]
            parts[name][first] = score(agents[name], record, previous_kw, certificate, trajectories)
            done += len(record.start)
            update(done, f"episodes ({name})")

    scores = {name: Score.join([chunks[first] for first in sorted(chunks)]) for name, chunks in parts.items()}
    reference = reference or next((name for name, agent in agents.items() if isinstance(agent, SDDP)), None)
    facts = describe(problem, "recorded" if replayed else "assessment", certificate, no_gap)
    if scenarios is not None:
        facts["data_note"] = ""
    return Results(scores, facts, reference)


def describe(problem: Problem, days: str, certificate: Certificate | None, no_gap: str) -> dict[str, Any]:
    return {
        "problem": str(problem),
        "fingerprint": problem.fingerprint,
        "days": days,
        "days_per_episode": problem.steps // problem.steps_per_day,
        "step_h": problem.step_h,
        "lower_bound": certificate and certificate.lower_bound,
        "no_gap": no_gap,
        "data_note": problem.recorded.note if problem.recorded else "",
    }


def score(
    agent: Any, record: Record, previous_load_kw: Any, certificate: Certificate | None, trajectories: bool
) -> Score:
    costs, foresees = record.costs, isinstance(agent, PerfectForesight)
    gaps = np.full(len(costs), np.nan)
    if certificate and not foresees:
        gaps = (
            costs.sum(axis=1)
            - certificate.luck(record.start, previous_load_kw, record.steps)
            - certificate.lower_bound
        )
    decision_ms = 1e3 * record.deciding_s / record.steps["bill"].size
    offline_s = float(getattr(agent, "offline_s", np.nan))
    return Score(costs, gaps, offline_s, decision_ms, foresees, record.steps if trajectories else None)


def find_certificate(problem: Problem, agents: Mapping[str, Any]) -> tuple[Certificate | None, str]:
    """The best bound that is to hand, or the reason that there is none."""
    if reason := inexactness(problem):
        return None, f"no bound exists: {reason}"
    certificate = shipped_certificate(problem) if is_shipped(problem) else None
    for agent in agents.values():
        bound = getattr(agent, "lower_bound", -np.inf) if type(agent) is MarkovSDDP else -np.inf
        if bound > (certificate.lower_bound if certificate else -np.inf):
            certificate = Certificate(agent)
    if certificate is None:
        return None, "no bound is shipped for these settings: add a trained Markov SDDP (markov-sddp)"
    return certificate, ""


def _check_agents(agents: Any, problem: Problem) -> None:
    if not isinstance(agents, Mapping) or not agents:
        raise ValueError("agents must map at least one name to an agent, such as {'rule': RuleBased(env)}")
    for name, agent in agents.items():
        if not isinstance(name, str) or not name:
            raise ValueError(f"an agent's name must be text, not {name!r}")
        if isinstance(agent, type):
            raise TypeError(f"agent {name!r} is the class {agent.__name__}: pass an instance of it")
        if not (hasattr(agent, "act") or hasattr(agent, "predict")):
            raise TypeError(f"agent {name!r} has neither act(observation) nor predict(observation)")
        if isinstance(agent, SDDP | MarkovSDDP):
            agent._trained()
        if is_ours(agent) and agent.problem.fingerprint != problem.fingerprint:
            raise ValueError(
                f"agent {name!r} was built for another problem ({agent.problem}), not for this one "
                f"({problem})"
            )


def _days(problem: Problem, episodes: int | None, scenarios: Mapping[str, Any] | None) -> Days:
    if episodes is not None:
        check_count("episodes", episodes)
    if scenarios is None:
        return assessment_days(problem, episodes)
    days = checked_days(problem, scenarios, None)
    count = len(days["load_kw"])
    if episodes is not None and episodes > count:
        raise ValueError(f"episodes is {episodes}, but the scenarios hold only {count}")
    if "pv_kw" not in days:
        days["pv_kw"] = fixed_pv_kw(problem, "replay", count)  # every agent must meet the same noise
    return select_days(days, slice(episodes))


def chunks(days: Days, size: int) -> Iterator[tuple[int, Days]]:
    for first in range(0, len(days["load_kw"]), size):
        yield first, select_days(days, slice(first, first + size))


def chunk_days(agent: Any) -> int:
    return 2 * CHUNK_DAYS if isinstance(agent, ScenarioMPC) else CHUNK_DAYS  # its cold starts are dear


def _records(
    env: Any, agents: Mapping[str, Any], days: Days, cores: int, scheduler: str | None
) -> Iterator[tuple[tuple[str, int], Record]]:
    problem = problem_of(env)
    for name, agent in agents.items():
        if not is_ours(agent):
            for first, chunk in chunks(days, _OWN_CHUNK_DAYS):
                try:
                    yield (
                        (name, first),
                        play(MicrogridEnv(env) if env is problem else env, agent, chunk, first),
                    )
                except Exception as error:
                    error.add_note(f"while the agent {name!r} was playing")
                    raise
    tasks = (
        ((name, first), partial(play_copy, agent, problem, chunk, first))
        for name, agent in agents.items()
        if is_ours(agent)
        for first, chunk in chunks(days, chunk_days(agent))
    )
    yield from run_tasks(tasks, cores, scheduler)
