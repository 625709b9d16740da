"""A lower bound, with the value functions that measure a policy against it."""

from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.controllers.planning.house_lp import DRAW, NET_LOAD, stage_inputs
from baselines.controllers.sddp.agents import MarkovSDDP
from baselines.controllers.shipped import is_shipped, season_of, shipped_path
from baselines.scoring.rollout import play
from baselines.solvers.batch import solve_batch
from baselines.solvers.sddp import forward, highest, scatter
from baselines.store.archive import check_problem, describe, read_archive, write_archive
from microgrid_gym import Problem
from microgrid_gym.model.days import fixed_days
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

FORMAT_VERSION = 1
_PATHS = 192
_TYPICAL_DAYS = 300
_built: WeakKeyDictionary[MarkovSDDP, tuple[Any, "Certificate"]] = WeakKeyDictionary()


class Certificate(NamedTuple):
    """The value of a state just before a decision is its step's `level`, plus the highest of its planes.

    A plane is slopes on the stocks' distances from their start (and, with `measure_first`, on the net load),
    then an intercept. Measured from there, single precision is enough, and twice as quick.
    """

    problem: Problem
    lower_bound: float
    planes: list[list[Array]]  # by step and regime
    levels: Array  # by step
    best_powers_kw: Array  # (steps, actions): what Markov SDDP does on average

    def save(self, path: PathLike) -> None:
        arrays = {
            "planes": np.concatenate([each for step in self.planes for each in step]).T.copy(),
            "counts": np.array([[len(each) for each in step] for step in self.planes]),
            "levels": self.levels,
            "best_powers_kw": self.best_powers_kw,
        }
        header = describe(self.problem) | {"lower_bound": self.lower_bound}
        write_archive(path, "certificate", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike, problem: Problem) -> "Certificate":
        with read_archive(path, "certificate", FORMAT_VERSION) as (header, arrays):
            check_problem(path, header, problem)
            blocks = iter(np.split(arrays["planes"].T.copy(), arrays["counts"].cumsum()))
            planes = [[next(blocks) for _ in row] for row in arrays["counts"]]
            return cls(problem, header["lower_bound"], planes, arrays["levels"], arrays["best_powers_kw"])


def certify(agent: MarkovSDDP) -> Certificate:
    """Made from paths and days that no score is taken on, and kept until the agent trains again."""
    if agent not in _built or _built[agent][0] is not agent.approximation:
        problem = agent.problem
        with threadpool_limits(1):
            planes = _planes_before_deciding(agent)
            days = max(_TYPICAL_DAYS * problem.steps_per_day // problem.steps, 10)
            steps = play(problem, agent, fixed_days(problem, "validation", days)).steps
        levels = np.array([step[0][:, -1].max() for step in planes])
        for level, step in zip(levels, planes, strict=True):
            for each in step:
                each[:, -1] -= level
        single = [[each.astype(np.float32) for each in step] for step in planes]
        powers_kw = np.column_stack([steps[key].mean(axis=0) for key in problem.layout.power_keys])
        _built[agent] = (
            agent.approximation,
            Certificate(problem, agent.lower_bound, single, levels, powers_kw),
        )
    return _built[agent][1]


def _planes_before_deciding(agent: MarkovSDDP) -> list[list[Array]]:
    """SDDP's cuts value the state after a decision. These value the one that an agent observes."""
    problem, model, cuts, rng = agent.problem, agent.model, agent.approximation.cuts, np.random.default_rng(0)
    size, tank = len(problem.start), problem.layout.stock_names.index("tank_kwh")
    columns = [*range(size), size + NET_LOAD] if problem.measure_first else list(range(size))
    centre = np.append(problem.start, 0)[: len(columns)]
    trials = scatter(model, forward(model, cuts, _PATHS, rng), 0.5, rng)
    result = []
    for t, states in enumerate([model.starts, *trials[:-1]]):
        states = np.resize(states, (max(len(states), _PATHS * problem.measure_first), size))
        regimes = len(cuts[t])
        drawn_kwh = rng.choice(model.outcomes[t][:, DRAW], len(states)) * (rng.random(len(states)) < 0.5)
        off_the_kink_kwh = min(1e-6, problem.tank.capacity_kwh)
        states[:, tank] = (states[:, tank] - drawn_kwh).clip(off_the_kink_kwh)
        inputs = stage_inputs(np.tile(states, (regimes, 1)), 0.0)
        if problem.measure_first:
            for rows, possible in zip(
                np.split(inputs, regimes), np.asarray(model.probability[t].any(axis=0)), strict=True
            ):
                if possible.any():
                    rows[:, size + NET_LOAD] = rng.choice(model.outcomes[t][possible, NET_LOAD], len(rows))
        solved = solve_batch(model.lp(t, cuts[t]), np.arange(regimes).repeat(len(states)), inputs)
        slopes, points = solved.gradient[:, columns], inputs[:, columns] - centre
        planes = np.column_stack([slopes, solved.value - (slopes * points).sum(axis=1)])
        pairs = zip(np.split(planes, regimes), np.split(points, regimes), strict=True)
        result.append([highest(*each) for each in pairs])
    return result


@cache
def shipped_certificate(season: str) -> Certificate:
    return Certificate.load(shipped_path("certificate", season), season_problem(season))


def find_certificate(problem: Problem, agents: Any = ()) -> tuple[Certificate | None, str]:
    """The best bound that is to hand, or the reason that there is none."""
    if problem.inexactness:
        return None, f"no bound exists: {problem.inexactness}"
    certificate = shipped_certificate(season_of(problem)) if is_shipped(problem) else None
    for agent in agents:
        # A subclass could have another model, and its value would then be no bound.
        bound = getattr(agent, "lower_bound", -np.inf) if type(agent) is MarkovSDDP else -np.inf
        if bound > (certificate.lower_bound if certificate else -np.inf):
            certificate = certify(agent)
    if certificate is None:
        return None, "no bound is shipped for these settings: add a trained Markov SDDP (markov-sddp)"
    return certificate, ""
