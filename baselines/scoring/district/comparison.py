"""Scoring agents on the same days of a district."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.agents.catalogue import district_agent
from baselines.agents.district import as_district_agent
from baselines.agents.registry import check_names
from baselines.controllers.district.base import DistrictController
from baselines.controllers.district.decomposition import Decomposition, decomposition_of
from baselines.controllers.district.planning import DistrictMPC
from baselines.controllers.protocols import Foresees
from baselines.progress import progress_bar
from baselines.scoring.agent_notes import comparison_notes
from baselines.scoring.bounds.district_gap import connection_regrets, house_regrets
from baselines.scoring.district.play import Record, play, plays_together
from baselines.scoring.results import Results, Score
from baselines.scoring.rollout import Opening, is_portable
from baselines.scoring.table import currency_code
from baselines.scoring.workers import run_tasks, worker_count
from microgrid_gym.district import DistrictEnv
from microgrid_gym.model.days import MAX_STEPS, Days, select_days
from microgrid_gym.model.district.days import SET_SIZE, checked_scenario, draw_days, fixed_days
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.checks import check_choice, check_count

# Days are played in fixed chunks, so the number of workers changes nothing, and memory stays flat.
_CHUNK_HOUSE_STEPS = 120_000
_ONE_BY_ONE_DAYS = 25  # for an agent that takes as long for each further day
_HOUSE_STEPS_WORTH_A_POOL = 100_000


def compare_district(
    env: Any,
    agents: Any,
    episodes: int | None,
    scenarios: Mapping[str, Any] | None,
    reference: str | None,
    trajectories: bool,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Results:
    env = DistrictEnv(env) if isinstance(env, District) else env
    if hasattr(env, "agent_iter"):
        raise TypeError("compare takes PettingZoo's parallel form, and not its AEC form")
    district: District = env.unwrapped.problem
    replayed, count = _replayed(district, scenarios, episodes)
    cores, players = worker_count(workers), _players(agents, env, reference)
    travel = [name for name, each in players.items() if is_portable(each) and (each.is_slow or scheduler)]
    if not travel or (
        workers is None and count * district.houses * district.steps < _HOUSE_STEPS_WORTH_A_POOL
    ):
        cores = 1
    found, no_gap = None, "the days are replayed, and the bound holds for the model's own law"
    if replayed is None and district.inexactness:
        no_gap = f"no bound exists: {district.inexactness}"
    elif replayed is None:
        found, no_gap = decomposition_of(district, progress), ""

    def tasks(name: str, where: Any, agent: Any) -> Iterator[tuple[tuple[str, int], Any]]:
        generators: dict[int, Any] = {}
        size = max(_CHUNK_HOUSE_STEPS // (district.houses * district.steps), 1)
        if isinstance(agent, DistrictMPC) or not plays_together(where, agent):
            size = min(size, _ONE_BY_ONE_DAYS)
        for first in range(0, count, size):
            chunk = slice(first, min(first + size, count))
            days = None if replayed is None else select_days(replayed, chunk)
            yield (
                (name, first),
                partial(_score_chunk, where, agent, chunk, days, found, trajectories, generators),
            )

    parts: dict[str, dict[int, tuple[Score, Opening]]] = {name: {} for name in players}
    away = (task for name in travel for task in tasks(name, district, players[name].fresh_copy()))
    with (
        threadpool_limits(1, "blas"),
        progress_bar("Playing", count * len(players), progress) as update,
        run_tasks(away, cores, scheduler, lambda key: f"agent {key[0]!r}") as finished,
    ):

        def here() -> Iterator[tuple[tuple[str, int], tuple[Score, Opening]]]:
            for name in [each for each in players if each not in travel]:
                for key, task in tasks(name, env, players[name]):
                    try:
                        yield key, task()
                    except Exception as error:
                        error.add_note(f"while the agent {name!r} was playing")
                        raise
            yield from finished

        done, by_house = 0, dict.fromkeys(players, 0.0)
        for (name, first), result in here():
            if means := result[0].means:  # this table is large, so only its running mean is kept
                by_house[name] += means.pop("houses") * len(result[0].costs) / count
            parts[name][first], done = result, done + len(result[0].costs)
            update(done, f"episodes ({name})")

    scores = {
        name: Score.join([chunks[first][0] for first in sorted(chunks)]) for name, chunks in parts.items()
    }
    for name, each in scores.items():
        if each.means:
            each.means["houses"] = np.asarray(by_house[name])
    facts = _facts(district, "assessment" if replayed is None else "recorded", found, no_gap)
    for name, agent in players.items():
        if not isinstance(agent, DistrictController):
            facts["notes"] += comparison_notes(name, agent, parts[name][0][1])
    return Results(scores, facts, reference or ("dadp" if "dadp" in scores else None), district.layout.costs)


def _replayed(district: District, scenarios: Any, episodes: int | None) -> tuple[Days | None, int]:
    """The user's days, if any, and how many to play."""
    if episodes is not None:
        check_count("episodes", episodes, 1, MAX_STEPS // district.steps)
    if scenarios is None:
        return None, episodes or max(SET_SIZE * district.steps_per_day // district.steps, 1)
    shape = np.shape(scenarios.get("load_kw", ())) if isinstance(scenarios, Mapping) else ()
    if len(shape) != 3 or not shape[0]:
        raise ValueError(
            f"scenarios must map load_kw and hot_water_kwh to (days, {district.houses}, {district.steps})"
        )
    if episodes is not None and episodes > shape[0]:
        raise ValueError(f"episodes is {episodes}, but the scenarios hold only {shape[0]}")
    days = checked_scenario(district, scenarios, shape[:1])
    return draw_days(district, np.random.default_rng(0), shape[0], days), episodes or shape[0]


def _players(agents: Any, env: Any, reference: str | None) -> dict[str, Any]:
    if isinstance(agents, list | tuple) and all(isinstance(name, str) for name in agents):
        check_names(list(agents))
        agents = dict(zip(agents, agents, strict=True))
    if (
        not isinstance(agents, Mapping)
        or not agents
        or not all(isinstance(each, str) and each for each in agents)
    ):
        raise ValueError(
            "agents must be a list of our names, or map names to agents, such as {'dadp': 'dadp'}"
        )
    if reference is not None:
        check_choice("reference", reference, agents)
    players, district = {}, env.unwrapped.problem
    for name in sorted(agents, key=lambda name: isinstance(agents[name], str)):  # mistakes show at once
        given = district_agent(agents[name], env) if isinstance(agents[name], str) else agents[name]
        players[name] = agent = as_district_agent(given, env, f"agent {name!r}")
        if isinstance(agent, DistrictController) and agent.problem.fingerprint != district.fingerprint:
            raise ValueError(
                f"agent {name!r} was built for another district ({agent.problem}), not for {district}"
            )
    return {name: players[name] for name in agents}


def _facts(district: District, days: str, found: Decomposition | None, no_gap: str) -> dict[str, Any]:
    limit_kw = district.grid.import_limit_kw
    return {
        "problem": str(district),
        "fingerprint": district.fingerprint,
        "days": days,
        "days_per_episode": max(district.steps // district.steps_per_day, 1),
        "step_h": district.step_h,
        "lower_bound": found.lower_bound if found else None,
        "no_gap": no_gap,
        "data_note": "",
        "notes": _looseness(found) if found else [],
        "currency": currency_code(district.connection.currency),
        "houses": district.houses,
        "kinds": [kind.name for kind in district.kinds],
        "import_limit_kw": float(limit_kw) if limit_kw < np.inf else None,
    }


def _looseness(found: Decomposition) -> list[str]:
    cars = [kind.ev for kind in found.district.kinds if kind.ev and kind.ev.discharge]
    if not any(found.prices.max() * car.efficiency > car.public_eur_per_kwh for car in cars):
        return []
    return [
        "The bound holds, but may be loose: power gets dearer here than ev.public_eur_per_kwh, and the bound "
        "lets a car bring home more from the road than it lacked."
    ]


def _score_chunk(
    env: Any,
    agent: Any,
    chunk: slice,
    days: Days | None,
    found: Decomposition | None,
    trajectories: bool,
    generators: dict[int, Any],
) -> tuple[Score, Opening]:
    """It draws its own days and returns only their scores, so that little has to travel to a worker."""
    district = env if isinstance(env, District) else env.unwrapped.problem
    days = days or fixed_days(district, "assessment", chunk.start, chunk.stop - chunk.start)
    record = play(env, agent, days, chunk.start, generators)
    opening = record.opening if chunk.start == 0 and not is_portable(agent) else Opening(False, ())
    return score(district, agent, record, found, trajectories), opening


def score(
    district: District, agent: Any, record: Record, found: Decomposition | None, trajectories: bool
) -> Score:
    steps = {key: values[1:].mean(axis=2).T for key, values in record.states.items()}
    costs = np.column_stack([steps[name].sum(axis=1) for name in district.layout.costs])
    gaps, means, foresees = np.full(len(costs), np.nan), None, isinstance(agent, Foresees)
    if found and not foresees:
        houses, connection = (
            each(found, record) / district.houses for each in (house_regrets, connection_regrets)
        )
        gaps, by_house = (houses.sum(axis=2) + connection).sum(axis=0), houses.mean(axis=1)
        flow_kw = district.houses * steps["grid_kw"]
        means = {
            "regret": by_house.sum(axis=1) + connection.mean(axis=1),
            "houses": by_house,
            "kinds": np.column_stack([by_house[:, each].sum(axis=1) for each in district.members]),
            "connection": connection.mean(axis=1),
            "flow_kw": flow_kw.mean(axis=0),
            "flow_squared": (flow_kw**2).mean(axis=0),
        }
    decision_ms = 1e3 * record.deciding_s / steps["bill"].size
    offline_s = float(getattr(agent, "offline_s", np.nan))
    return Score(costs, gaps, offline_s, decision_ms, foresees, steps if trajectories else None, means)
