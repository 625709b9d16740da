"""`compare`: scoring agents on the same days of a house or a district."""

from collections.abc import Mapping
from typing import Any

from baselines.agents.building import AgentSpecs, as_env, build_agents, by_label
from baselines.controllers.base import Env, EnvOrProblem, problem_of
from baselines.controllers.district.base import district_of
from baselines.scoring.agent_notes import comparison_notes
from baselines.scoring.district.task import DistrictTask
from baselines.scoring.evaluation import evaluate
from baselines.scoring.house.task import HouseTask
from baselines.scoring.results import Results
from baselines.scoring.task import Task
from baselines.scoring.workers import worker_count
from microgrid_gym.support.checks import check_choice


def compare(
    env: EnvOrProblem,
    agents: AgentSpecs,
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
        agents: Names and paths, in a list or with commas between them; or a mapping from labels to names,
            paths, classes or agents. A name is one of our controllers, such as "rule", or "module:Class".
            An agent has `act`, or Stable-Baselines3's `predict`, or is a function of the observation.
        episodes: How many days of the test set to play. By default all 1,000, or a district's 200.
        scenarios: Days to play instead: `load_kw` and `hot_water_kwh` as (days, steps), and perhaps `pv_kw`.
        reference: The agent that differences are taken from. By default the first `SDDP`, or a district's
            "dadp", or else the cheapest causal agent.
        trajectories: Whether to keep every step's `info`.
        workers: Processes for our slower controllers. By default a core each, where that pays.
        scheduler: The address of a Dask cluster to play our controllers on.
        progress: Whether to show progress on stderr.

    Returns:
        Costs, gaps and regret, in euros an episode, and in a district a house.
    """
    # Building the agents and the bound may take minutes, so every argument is checked before that.
    env = _checked_env(env)
    specs = by_label(agents)
    if reference is not None:
        check_choice("reference", reference, specs)
    if workers is not None:
        worker_count(workers)
    district = district_of(env)
    task: Task
    if district is None:
        task = HouseTask.for_comparison(problem_of(env), episodes, scenarios)
    else:
        task = DistrictTask.for_comparison(district, episodes, scenarios)

    built = build_agents(specs, env)
    task = task.with_bound(built.values(), progress)
    outcomes = evaluate(
        task, env, built, keep_steps=trajectories, workers=workers, scheduler=scheduler, progress=progress
    )

    scores = {label: outcome.score for label, outcome in outcomes.items()}
    notes = task.notes(built, scores)
    for label, agent in built.items():
        notes += comparison_notes(label, agent, outcomes[label].opening)
    return Results(
        scores=scores,
        facts=task.facts() | {"notes": notes},
        reference=reference or task.default_reference(built),
        cost_names=env.unwrapped.problem.layout.costs,
        best_powers_kw=task.best_powers_kw(),
    )


def _checked_env(env: EnvOrProblem) -> Env:
    if hasattr(env, "num_envs"):
        raise TypeError("compare needs a single environment from gym.make, not a vector environment")
    if hasattr(env, "agent_iter"):
        raise TypeError("compare takes PettingZoo's parallel form, and not its AEC form")
    if district_of(env) is None and problem_of(env).is_recorded:
        raise TypeError("recorded days are scored by baselines.backtest, not by compare")
    return as_env(env)
