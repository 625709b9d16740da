"""Scoring agents on the same days."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.agents.adapter import as_agent
from baselines.controllers.base import problem_of
from baselines.controllers.district.base import district_of
from baselines.controllers.protocols import Foresees, NamesProblem
from baselines.controllers.sddp.agents import SDDP, CutAgent
from baselines.progress import progress_bar
from baselines.scoring.agent_notes import comparison_notes
from baselines.scoring.battery_notes import battery_notes
from baselines.scoring.bounds.certificate import Certificate, find_certificate
from baselines.scoring.bounds.house_gap import regrets
from baselines.scoring.results import Results, Score
from baselines.scoring.rollout import Opening, Record, is_portable, play, plays_together
from baselines.scoring.workers import run_tasks, worker_count
from microgrid_gym import MicrogridEnv, Problem, assessment_days
from microgrid_gym.model.days import Days, checked_days, fixed_pv_kw, select_days
from microgrid_gym.model.problem import EURO
from microgrid_gym.support.checks import check_choice, check_count

# Days are played in fixed chunks, each from cold solvers, so the number of workers changes nothing.
CHUNK_DAYS = 1000
SLOW_CHUNK_DAYS = 500
_SINGLY_CHUNK_DAYS = 125  # these only pace the progress bar, and share the oracle's work
_STEPS_WORTH_A_POOL = 50_000


def compare(
    env: Any,
    agents: Mapping[str, Any] | Sequence[str],
    episodes: int | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    reference: str | None = None,
    trajectories: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Play every agent on the same days, and measure each one's distance from the optimum.

    Our controllers read the bare observation. Any other agent plays in this process, through the wrappers
    of `env`, which is left as it was.

    Args:
        env: A single environment from `gym.make`, or a district's `parallel_env`.
        agents: By name. Each has `act`, or Stable-Baselines3's `predict`, or is a function of the
            observation. For a district it may also be the name of one of ours: see docs/district.md.
        episodes: How many of the assessment days to play. By default all 1,000, or a district's 200.
        scenarios: Days to play instead: `load_kw` and `hot_water_kwh` as (days, steps), and perhaps `pv_kw`.
        reference: The agent that differences are taken from. By default the first `SDDP`, or else the
            cheapest causal agent.
        trajectories: Whether to keep every step's `info`.
        workers: Processes for our slower controllers. By default a core each, where that pays.
        scheduler: The address of a Dask cluster to play our controllers on.
        progress: Whether to show progress on stderr.

    Returns:
        Costs, gaps and regret, in euros an episode, and in a district a house.
    """
    if hasattr(env, "num_envs"):
        raise TypeError("compare needs a single environment from gym.make, not a vector environment")
    if district_of(env):
        from baselines.scoring.district.comparison import compare_district

        return compare_district(
            env, agents, episodes, scenarios, reference, trajectories, workers, scheduler, progress
        )
    problem = problem_of(env)
    if problem.is_recorded:
        raise TypeError("recorded days are scored by baselines.backtest, not by compare")
    env = MicrogridEnv(problem) if env is problem else env
    players = _checked_agents(agents, env)
    if reference is not None:
        check_choice("reference", reference, agents)
    days = _days(problem, episodes, scenarios)
    count, cores = len(days["load_kw"]), worker_count(workers)
    slow_steps = count * problem.steps * sum(is_portable(each) and each.is_slow for each in players.values())
    if workers is None and slow_steps < _STEPS_WORTH_A_POOL:
        cores = 1
    replayed = scenarios is not None or problem.recorded is not None
    certificate, no_gap = None, "the days are replayed, and the bound holds for the model's own law"
    if not replayed:
        certificate, no_gap = find_certificate(problem, players.values())

    parts: dict[str, dict[int, Score]] = {name: {} for name in players}
    openings: dict[str, Opening] = {}
    # One thread, as the last digits of a matrix product depend on their number.
    with threadpool_limits(1, "blas"), progress_bar("Playing", count * len(players), progress) as update:
        done = 0
        for (name, first), record in _records(env, players, days, cores, scheduler):
            parts[name][first] = score(players[name], record, certificate, trajectories)
            if first == 0:
                openings[name] = record.opening
            done += len(record.start)
            update(done, f"episodes ({name})")

    scores = {name: Score.join([chunks[first] for first in sorted(chunks)]) for name, chunks in parts.items()}
    reference = reference or next((name for name, agent in players.items() if isinstance(agent, SDDP)), None)
    facts = describe(problem, "recorded" if replayed else "assessment", certificate, no_gap)
    facts["notes"] = battery_notes(
        problem, players, {name: each.costs.sum(axis=1) for name, each in scores.items()}
    )
    for name, agent in players.items():
        facts["notes"] += comparison_notes(name, agent, openings[name])
    if scenarios is not None:
        facts["data_note"] = ""
    return Results(scores, facts, reference, problem.layout.costs, best_powers_kw(certificate))


def describe(problem: Problem, days: str, certificate: Certificate | None, no_gap: str) -> dict[str, Any]:
    return {
        "problem": str(problem),
        "fingerprint": problem.fingerprint,
        "days": days,
        "days_per_episode": problem.steps // problem.steps_per_day,
        "step_h": problem.step_h,
        "lower_bound": certificate.lower_bound if certificate else None,
        "no_gap": no_gap,
        "data_note": problem.recorded.note if problem.recorded else "",
    } | ({} if problem.currency == EURO else {"currency": problem.currency})


def best_powers_kw(certificate: Certificate | None) -> dict[str, Any] | None:
    if certificate is None:
        return None
    return dict(zip(certificate.problem.layout.power_keys, certificate.best_powers_kw.T, strict=True))


def score(agent: Any, record: Record, certificate: Certificate | None, trajectories: bool) -> Score:
    costs, foresees = record.costs, isinstance(agent, Foresees)
    gaps, means = np.full(len(costs), np.nan), None
    if certificate and not foresees:
        regret = regrets(certificate, record)
        gaps, means = regret.sum(axis=1), {"regret": regret.mean(axis=0)}
        means |= {key: record.steps[key].mean(axis=0) for key in record.problem.layout.power_keys}
    decision_ms = 1e3 * record.deciding_s / record.steps["bill"].size
    offline_s = float(getattr(agent, "offline_s", np.nan))
    return Score(costs, gaps, offline_s, decision_ms, foresees, record.steps if trajectories else None, means)


def _checked_agents(agents: Any, env: Any) -> dict[str, Any]:
    if not isinstance(agents, Mapping) or not agents:
        raise ValueError("agents must map at least one name to an agent, such as {'rule': RuleBased(env)}")
    players, problem = {}, env.unwrapped.problem
    for name, given in agents.items():
        if not isinstance(name, str) or not name:
            raise ValueError(f"an agent's name must be text, not {name!r}")
        players[name] = agent = as_agent(given, env, f"agent {name!r}")
        if isinstance(agent, CutAgent):
            agent.check_trained()
        own = agent.problem if isinstance(agent, NamesProblem) else None
        if isinstance(own, Problem) and own.fingerprint != problem.fingerprint:
            raise ValueError(
                f"agent {name!r} was built for another problem ({own}), not for this one ({problem})"
            )
    return players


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


def chunks(env: Any, agent: Any, days: Days) -> Iterator[tuple[int, Days]]:
    """The days in the parts that this agent plays them in, each with the number of its first."""
    size = _SINGLY_CHUNK_DAYS
    if plays_together(env, agent):
        size = SLOW_CHUNK_DAYS if is_portable(agent) and agent.is_slow else CHUNK_DAYS
    for first in range(0, len(days["load_kw"]), size):
        yield first, select_days(days, slice(first, first + size))


def _records(
    env: Any, agents: Mapping[str, Any], days: Days, cores: int, scheduler: str | None
) -> Iterator[tuple[tuple[str, int], Record]]:
    problem = env.unwrapped.problem
    travel = [name for name, each in agents.items() if is_portable(each) and (each.is_slow or scheduler)]
    tasks = (
        ((name, first), partial(play, problem, agents[name].fresh_copy(), chunk, first))
        for name in travel
        for first, chunk in chunks(env, agents[name], days)
    )
    # The workers start now, and play while this process plays the others.
    with run_tasks(tasks, cores if travel else 1, scheduler, lambda key: f"agent {key[0]!r}") as finished:
        for name, agent in agents.items():
            generators: dict[
                int, Any
            ] = {}  # so that the wrappers' noise is new each day, and the same for all
            for first, chunk in () if name in travel else chunks(env, agent, days):
                try:
                    yield (name, first), play(env, agent, chunk, first, generators)
                except Exception as error:
                    error.add_note(f"while the agent {name!r} was playing")
                    raise
        yield from finished
