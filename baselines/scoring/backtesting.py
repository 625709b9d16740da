"""One unbroken run over a home's recorded days."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.agents.adapter import as_agent
from baselines.agents.registry import RULES, check_names, instantiate, users_agent
from baselines.controllers.base import Controller, Planner
from baselines.controllers.planning.oracle import PerfectForesight, restoring_plan
from baselines.controllers.protocols import Foresees, UsesRecords
from baselines.controllers.recorded.adaptive import adaptive
from baselines.controllers.recorded.rolling import RollingMPC
from baselines.progress import progress_bar
from baselines.scoring.agent_notes import backtest_notes
from baselines.scoring.backtest_results import Backtest, Run
from baselines.scoring.rollout import is_portable, reset
from baselines.scoring.snapshot import borrowed
from microgrid_gym import Problem
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv

DEFAULT_AGENTS = ("idle-battery", "self-consumption", "adaptive", "oracle")
REFERENCE = "self-consumption"


class _Oracle:
    """It plays the plan that is best for the whole run, on the same step function as the others."""

    def __init__(self, timeline: Timeline) -> None:
        steps = timeline.assessed
        measured = {name: values[steps] for name, values in timeline.measured.items()}
        self._plan = iter(restoring_plan(timeline.assessed_problem(), measured))

    def act(self, observation: Any) -> Any:
        return next(self._plan)


_OURS: dict[str, Callable[[Any], Any]] = RULES | {
    "mpc": RollingMPC,
    "adaptive": adaptive,
    "oracle": PerfectForesight,
}


def backtest(
    house: Any, agents: Mapping[str, Any] | Sequence[str] = DEFAULT_AGENTS, *, progress: bool = True
) -> Backtest:
    """Play each agent once through a home's recorded days, with stocks that carry over.

    The run goes from `meter.assess_from` to `meter.assess_to`. No agent is told when it ends, and there is no
    final cost. The oracle alone must end with what it started with.

    Args:
        house: The path of a house file with meter data, a `House`, or `Microgrid-Recorded-v0` with the
            wrappers that your agent needs. None is the synthetic home.
        agents: Names, or a mapping from labels to names, classes or agents. A name is idle-battery,
            self-consumption, timer, mpc, adaptive, oracle, the path of a saved model, or module:Class.
        progress: Whether to show progress on stderr.

    Returns:
        Bills and costs, in euros a day.
    """
    env = house if hasattr(house, "unwrapped") else RecordedEnv(house)
    if not isinstance(env.unwrapped, RecordedEnv):
        raise TypeError(
            "backtest takes a house file, a House, or a single Microgrid-Recorded-v0 from gym.make"
        )
    timeline = env.unwrapped.whole_timeline()
    env.unwrapped.builds_agents = True
    try:
        players = _players(agents, env)
    finally:
        env.unwrapped.builds_agents = False
    days, runs = len(timeline.dates) - timeline.first_assessed, {}
    with progress_bar("Back-test", days * len(players), progress) as update:
        for i, (name, agent) in enumerate(players.items()):

            def report(day: int, done: int = i * days, name: str = name) -> None:
                update(done + day, f"days ({name})")

            try:
                runs[name] = run_through(env, agent, report)
            except Exception as error:
                error.add_note(f"while the agent {name!r} was playing")
                raise
    cautions = [note for name, agent in players.items() for note in backtest_notes(name, agent, timeline)]
    return Backtest.of(timeline, runs, run_through(env, _OURS[REFERENCE](env)), cautions)


def named_agent(name: str, env: Any) -> Any:
    return _OURS[name](env) if name in _OURS else users_agent(name, env, _OURS)


def _players(agents: Any, env: Any) -> dict[str, Any]:
    if not isinstance(agents, Mapping):
        names = [each.strip() for each in agents.split(",")] if isinstance(agents, str) else list(agents)
        if not all(isinstance(name, str) for name in names):
            raise TypeError("a list of agents holds names: give your own in a mapping, as {'mine': agent}")
        check_names(names)
        agents = dict(zip(names, names, strict=True))
    if not agents or not all(isinstance(name, str) and name for name in agents):
        raise ValueError("agents must have at least one name, and each name must be text")
    players = {}
    for name, given in agents.items():
        if isinstance(given, str):
            given = named_agent(given, env)
        elif isinstance(given, type):
            given = instantiate(given, env)
        players[name] = agent = as_agent(given, env, f"agent {name!r}")
        _check_fits(name, agent, env.unwrapped.problem)
    return players


def _check_fits(name: str, agent: Any, problem: Problem) -> None:
    if isinstance(agent, Planner) or (isinstance(agent, Foresees) and type(agent) is not PerfectForesight):
        raise ValueError(
            f"agent {name!r} plans for one fixed day, and recorded days all differ: use the names mpc, "
            "adaptive or oracle"
        )
    if isinstance(agent, Controller):
        own, ours = (
            (p.devices, p.grid, p.step_h, p.measure_first, len(p.peaks)) for p in (agent.problem, problem)
        )
        if own != ours:
            raise ValueError(
                f"agent {name!r} was built for another house ({agent.problem}), not for {problem}"
            )


def run_through(env: Any, agent: Any, report: Callable[[int], None] = lambda days: None) -> Run:
    """Play the back-test. The record is the environment's own log, whatever wrappers do."""
    house, timeline, foresees = env.unwrapped, env.unwrapped.whole_timeline(), isinstance(agent, Foresees)
    steps, started = timeline.assessed, time.perf_counter()
    if is_portable(agent):  # ours read the bare observation
        env, agent = house, _Oracle(timeline) if foresees else agent.fresh_copy()
    wants_records, keys = isinstance(agent, UsesRecords), house.problem.layout.info_keys
    # Ours go by `inform` alone. A user's controller may look its day up in `problem`.
    reads_problem = isinstance(agent, Controller) and not type(agent).__module__.startswith("baselines.")
    # One thread, as the last digits of a matrix product depend on their number.
    with borrowed(env) as rewind, threadpool_limits(1, "blas"):
        rewind()
        house.render_mode = None
        house.start_assessing()
        observation, _ = env.reset(seed=0)
        log = house.log
        reset(agent)
        for t in range(steps.start, steps.stop):
            if timeline.is_midnight[t]:
                report(int(timeline.day_starts.searchsorted(t)) - timeline.first_assessed)
            if reads_problem:
                agent.problem = Knowledge(timeline, t).today()
            if wants_records:
                agent.inform(Knowledge(timeline, t))
            observation = env.step(agent.act(observation))[0]
            if house.log is not log or house.steps_now != t + 1:
                raise ValueError(
                    "a wrapper skipped a step or reset the house, but a back-test is one unbroken run"
                )
    played = {key: np.array([state[key] for state in log[1:]]) for key in keys}
    daily = {
        name: np.add.reduceat(played[name], timeline.day_starts[timeline.first_assessed : -1] - steps.start)
        for name in timeline.problem.layout.costs
        if name != "final"
    }
    return Run(daily, foresees, time.perf_counter() - started, played)
