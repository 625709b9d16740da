"""A house's lower bound, with the value functions that measure a policy against it."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.controllers.planning.house_lp import DRAW, NET_LOAD, stage_inputs
from baselines.controllers.protocols import Agent
from baselines.controllers.sddp.agents import MarkovSDDP
from baselines.controllers.shipped import is_shipped, season_of, shipped_path
from baselines.scoring.house.play import play
from baselines.solvers.batch import solve_batch
from baselines.solvers.sddp import Approximation, forward, highest, scatter
from baselines.store.archive import check_problem, describe, read_archive, write_archive
from microgrid_gym import Problem
from microgrid_gym.model.days import fixed_days
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

FORMAT_VERSION = 1
_PATHS = 192
_TYPICAL_DAYS = 300
_FEWEST_TYPICAL_EPISODES = 10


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
        """Write it to an .npz file."""
        arrays = {
            "planes": np.concatenate([planes for by_regime in self.planes for planes in by_regime]).T.copy(),
            "counts": np.array([[len(planes) for planes in by_regime] for by_regime in self.planes]),
            "levels": self.levels,
            "best_powers_kw": self.best_powers_kw,
        }
        header = describe(self.problem) | {"lower_bound": self.lower_bound}
        write_archive(path, "certificate", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike, problem: Problem) -> "Certificate":
        """Read a file that `save` wrote for this problem."""
        with read_archive(path, "certificate", FORMAT_VERSION) as (header, arrays):
            check_problem(path, header, problem)
            blocks = iter(np.split(arrays["planes"].T.copy(), arrays["counts"].cumsum()))
            return cls(
                problem=problem,
                lower_bound=header["lower_bound"],
                planes=[[next(blocks) for _ in by_regime] for by_regime in arrays["counts"]],
                levels=arrays["levels"],
                best_powers_kw=arrays["best_powers_kw"],
            )


def find_certificate(problem: Problem, agents: Iterable[Agent] = ()) -> tuple[Certificate | None, str]:
    """Return the best of the shipped bound and the agents' own, or else the reason that there is none."""
    if problem.inexactness:
        return None, f"no bound exists: {problem.inexactness}"
    certificate = shipped_certificate(season_of(problem)) if is_shipped(problem) else None
    for agent in agents:
        # A subclass could have another model, and its value would then be no bound.
        if type(agent) is not MarkovSDDP:
            continue
        best_bound = certificate.lower_bound if certificate else -np.inf
        if getattr(agent, "lower_bound", -np.inf) > best_bound:  # a risk-averse agent has none
            certificate = certify(agent)
    if certificate is None:
        return None, "no bound is shipped for these settings: add a trained Markov SDDP (markov-sddp)"
    return certificate, ""


@cache
def shipped_certificate(season: str) -> Certificate:
    """Return the bound of a season's default house."""
    return Certificate.load(shipped_path("certificate", season), season_problem(season))


# Each agent's certificate, with the cuts that it was made from.
_certified: WeakKeyDictionary[MarkovSDDP, tuple[Approximation, Certificate]] = WeakKeyDictionary()


def certify(agent: MarkovSDDP) -> Certificate:
    """Return a trained agent's certificate. It is kept until the agent trains again."""
    approximation, certificate = _certified.get(agent, (None, None))
    if certificate is None or approximation is not agent.approximation:
        certificate = _new_certificate(agent)
        _certified[agent] = (agent.approximation, certificate)
    return certificate


def _new_certificate(agent: MarkovSDDP) -> Certificate:
    """Make a certificate, from paths and days that no score is taken on."""
    problem = agent.problem
    episodes = max(_TYPICAL_DAYS * problem.steps_per_day // problem.steps, _FEWEST_TYPICAL_EPISODES)
    with threadpool_limits(1):
        planes = _planes_before_deciding(agent)
        steps = play(problem, agent, fixed_days(problem, "validation", episodes)).steps

    # Without its step's level, an intercept is small enough for single precision.
    levels = np.array([by_regime[0][:, -1].max() for by_regime in planes])
    for level, by_regime in zip(levels, planes, strict=True):
        for regime_planes in by_regime:
            regime_planes[:, -1] -= level
    return Certificate(
        problem=problem,
        lower_bound=agent.lower_bound,
        planes=[[regime_planes.astype(np.float32) for regime_planes in by_regime] for by_regime in planes],
        levels=levels,
        best_powers_kw=np.column_stack([steps[key].mean(axis=0) for key in problem.layout.power_keys]),
    )


def _planes_before_deciding(agent: MarkovSDDP) -> list[list[Array]]:
    """Return planes below the value of the state that an agent observes, by step and regime.

    SDDP's own cuts value the state after a decision. So each step's LP is solved at sampled states, and
    gives a tangent plane at each.
    """
    problem = agent.problem
    model = agent.model
    cuts = agent.approximation.cuts
    rng = np.random.default_rng(0)
    n_stocks = len(problem.start)
    columns = list(range(n_stocks))  # of the LP's inputs, on which a plane has a slope
    if problem.measure_first:
        columns.append(n_stocks + NET_LOAD)
    centre = np.append(problem.start, 0)[: len(columns)]

    trial_states = scatter(model, forward(model, cuts, _PATHS, rng), 0.5, rng)
    result = []
    for t, states in enumerate([model.starts, *trial_states[:-1]]):
        n_regimes = len(cuts[t])
        inputs = _sample_inputs(agent, t, states, rng)
        regimes = np.arange(n_regimes).repeat(len(inputs) // n_regimes)
        solved = solve_batch(model.lp(t, cuts[t]), regimes, inputs)

        slopes = solved.gradient[:, columns]
        points = inputs[:, columns] - centre
        planes = np.column_stack([slopes, solved.value - (slopes * points).sum(axis=1)])
        by_regime = zip(np.split(planes, n_regimes), np.split(points, n_regimes), strict=True)
        result.append([highest(regime_planes, regime_points) for regime_planes, regime_points in by_regime])
    return result


def _sample_inputs(agent: MarkovSDDP, t: int, states: Array, rng: np.random.Generator) -> Array:
    """Return inputs of step t's LP around these states: a block of rows for each regime."""
    problem = agent.problem
    outcomes = agent.model.outcomes[t]
    n_regimes = len(agent.approximation.cuts[t])
    n_stocks = len(problem.start)
    # With `measure_first`, even a single start needs many rows, to cover the net loads.
    n_states = max(len(states), _PATHS) if problem.measure_first else len(states)
    states = np.resize(states, (n_states, n_stocks))

    # Half of the states have had a draw of hot water.
    drawn_kwh = rng.choice(outcomes[:, DRAW], n_states) * (rng.random(n_states) < 0.5)
    tank = problem.layout.stock_names.index("tank_kwh")
    off_the_kink_kwh = min(1e-6, problem.tank.capacity_kwh)
    states[:, tank] = (states[:, tank] - drawn_kwh).clip(off_the_kink_kwh)

    inputs = stage_inputs(np.tile(states, (n_regimes, 1)), 0.0)
    if problem.measure_first:
        possible_by_regime = np.asarray(agent.model.probability[t].any(axis=0))
        for rows, is_possible in zip(np.split(inputs, n_regimes), possible_by_regime, strict=True):
            if is_possible.any():
                rows[:, n_stocks + NET_LOAD] = rng.choice(outcomes[is_possible, NET_LOAD], len(rows))
    return inputs
