"""`backtest`: one unbroken run over a home's recorded days."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.agents.building import AgentSpecs, build_agents
from baselines.agents.registry import build_registered
from baselines.controllers.base import Controller, Env
from baselines.controllers.planning.oracle import restoring_plan
from baselines.controllers.protocols import (
    Agent,
    Foresees,
    UsesRecords,
    fresh_copy,
    is_portable,
    keeps_problem,
)
from baselines.progress import progress_bar
from baselines.scoring.agent_notes import backtest_notes
from baselines.scoring.backtest_results import Backtest, BacktestRun
from baselines.scoring.rollout import Episode, rollout
from baselines.scoring.snapshot import snapshot
from microgrid_gym.model.knowledge import Knowledge
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

if TYPE_CHECKING:
    from microgrid_gym import House

DEFAULT_AGENTS = ("idle-battery", "self-consumption", "adaptive", "oracle")
REFERENCE = "self-consumption"


def backtest(
    house: "PathLike | House | Mapping[str, Any] | Env | None",
    agents: AgentSpecs = DEFAULT_AGENTS,
    *,
    progress: bool = True,
) -> Backtest:
    """Play each agent once through a home's recorded days, with stocks that carry over.

    The run goes from `meter.assess_from` to `meter.assess_to`. No agent is told when it ends, and there is no
    final cost. The oracle alone must end with what it started with.

    Args:
        house: The path of a house file with meter data, a `House`, or `Microgrid-Recorded-v0` with the
            wrappers that your agent needs. None is the synthetic home.
        agents: In any form that `compare` takes: names and paths, or a mapping from labels to names, paths,
            classes or agents. docs/agents.md lists our names.
        progress: Whether to show progress on stderr.

    Returns:
        Bills and costs, in euros a day.
    """
    env = _recorded_env(house)
    timeline = env.unwrapped.whole_timeline()
    env.unwrapped.builds_agents = True  # an agent's constructor must not see the days that it will play
    try:
        built = build_agents(agents, env)
    finally:
        env.unwrapped.builds_agents = False

    n_days = len(timeline.dates) - timeline.first_assessed
    runs: dict[str, BacktestRun] = {}
    with progress_bar("Back-test", n_days * len(built), progress) as update:

        def report(label: str, days_done: int) -> None:
            update(len(runs) * n_days + days_done, f"days ({label})")

        for label, agent in built.items():
            try:
                runs[label] = run_through(env, agent, report=partial(report, label))
            except Exception as error:
                error.add_note(f"while the agent {label!r} was playing")
                raise

    cautions = []
    for label, agent in built.items():
        cautions += backtest_notes(label, agent, timeline)
    reference = run_through(env, build_registered(REFERENCE, env))
    return Backtest.of(timeline, runs, reference=reference, cautions=cautions)


def _recorded_env(house: Any) -> Env:
    env = house if hasattr(house, "unwrapped") else RecordedEnv(house)
    if not isinstance(env.unwrapped, RecordedEnv):
        raise TypeError(
            "backtest takes a house file, a House, or a single Microgrid-Recorded-v0 from gym.make"
        )
    return env


def run_through(env: Env, agent: Agent, report: Callable[[int], None] | None = None) -> BacktestRun:
    """Play one agent's back-test. `report` is told the number of days done, at each midnight."""
    timeline = env.unwrapped.whole_timeline()
    started = time.perf_counter()
    foresees = isinstance(agent, Foresees)
    if is_portable(agent):
        env = env.unwrapped  # it reads the bare observation
        agent = _WholeRunOracle(timeline) if foresees else fresh_copy(agent)
    if isinstance(agent, Controller) and not keeps_problem(agent):
        agent = _GivenToday(agent)

    episode = _BacktestEpisode(env, timeline, report)
    # One thread, as the last digits of a matrix product depend on their number.
    with snapshot(env) as restore, threadpool_limits(1, "blas"):
        restore()
        rollout(episode, agent)

    steps = episode.steps()
    day_starts = timeline.day_starts[timeline.first_assessed : -1] - timeline.assessed.start
    costs = [name for name in timeline.problem.layout.costs if name != "final"]
    return BacktestRun(
        daily={name: np.add.reduceat(steps[name], day_starts) for name in costs},
        perfect_foresight=foresees,
        seconds=time.perf_counter() - started,
        steps=steps,
    )


class _BacktestEpisode(Episode):
    """Every assessed day, through any wrappers. The record is the house's own log, which none touches."""

    def __init__(self, env: Env, timeline: Timeline, report: Callable[[int], None] | None) -> None:
        self._env = env
        self._house = env.unwrapped
        self._timeline = timeline
        self._report = report
        self._t = timeline.assessed.start
        self._end = timeline.assessed.stop

    def reset(self) -> Any:
        self._house.render_mode = None
        self._house.start_assessing()
        observation, _ = self._env.reset(seed=0)
        self._log = self._house.log
        return observation

    def step(self, action: Any) -> tuple[Any, bool]:
        timeline = self._timeline
        if self._report is not None and timeline.is_midnight[self._t]:
            self._report(int(timeline.day_starts.searchsorted(self._t)) - timeline.first_assessed)

        observation, _, _, _, _ = self._env.step(action)
        self._t += 1
        if self._house.log is not self._log or self._house.steps_now != self._t:
            raise ValueError(
                "a wrapper skipped a step or reset the house, but a back-test is one unbroken run"
            )
        return observation, self._t == self._end

    def knowledge(self) -> Knowledge:
        return Knowledge(self._timeline, self._t)

    def steps(self) -> dict[str, Array]:
        """Return each key of `info`, with a value for every step."""
        states = self._log[1:]  # the first is the reset's
        return {
            key: np.array([state[key] for state in states]) for key in self._house.problem.layout.info_keys
        }


class _WholeRunOracle:
    """Plays the plan that is best for the whole run, on the same step function as the others."""

    def __init__(self, timeline: Timeline) -> None:
        measured = {name: values[timeline.assessed] for name, values in timeline.measured.items()}
        self._plan = iter(restoring_plan(timeline.assessed_problem(), measured))

    def act(self, observation: Array) -> Array:
        return next(self._plan)


class _GivenToday:
    """Gives a `Controller` the present day as its `problem` before each step, to look its prices up in."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._inform = controller.inform if isinstance(controller, UsesRecords) else None

    def reset(self) -> None:
        self._controller.reset()

    def inform(self, knowledge: Knowledge) -> None:
        self._controller.problem = knowledge.today()
        if self._inform is not None:
            self._inform(knowledge)

    def act(self, observation: Array) -> Array:
        return self._controller.act(observation)
