"""SDDP on a chain of stage LPs with Markov regimes. Nothing here knows about houses."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from baselines.solvers.batch import solve_batch
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.stage import Stage, StageLP
from microgrid_gym.arrays import Array

_ITERATIONS_REMEMBERED = 16  # whose trial points decide which cuts stay
_LEAST_GAIN = 1e-7


@dataclass(frozen=True)
class Multistage:
    """A stage's regime and outcome are seen before its decision, and depend only on the regime before."""

    stages: list[Stage]
    outcomes: list[Array]  # (outcomes, noise)
    probability: list[Array]  # (last regime, regime, outcome); the first stage has one last regime
    starts: Array  # equally likely first states
    floor: float  # below every cost to go
    spread: Array | float = 0.0  # how far trial points are scattered, for each state

    def lp(self, t: int, cuts: list[Array], break_ties: bool = False) -> StageLP:
        return self.stages[t].with_future(cuts, self.floor if t + 1 < len(self.stages) else 0.0, break_ties)


class Risk(NamedTuple):
    """(1 - weight) · expectation + weight · the mean of the worst `tail` of outcomes (CVaR)."""

    weight: float = 0.0
    tail: float = 0.05

    def reweigh(self, probability: Array, value: Array) -> Array:
        """The probabilities under which the risk of `value` is its mean. Outcomes are on the last axis."""
        if not self.weight:
            return probability
        probability, value = np.broadcast_arrays(probability, value)
        order = np.argsort(-value, axis=-1, kind="stable")
        share = np.minimum(np.take_along_axis(probability, order, -1).cumsum(axis=-1), self.tail) / self.tail
        worst = np.empty(value.shape)
        np.put_along_axis(worst, order, np.diff(share, prepend=0), -1)
        return (1 - self.weight) * probability + self.weight * worst


@dataclass(frozen=True)
class Approximation:
    """What SDDP has learned. `cuts[t][regime]` lie below the expected cost after stage t's decision."""

    cuts: list[list[Array]]  # a row is (slopes, intercept)
    trial_points: list[Array]
    bounds: list[float] = field(default_factory=list)  # after each iteration

    @classmethod
    def empty(cls, model: Multistage) -> "Approximation":
        size = model.starts.shape[1]
        cuts = [[np.empty((0, size + 1))] * len(stage.rows) for stage in model.stages]
        return cls(cuts, [np.empty((0, size))] * len(model.stages))


class BoundStalling(NamedTuple):
    """Stop once `window` iterations together have raised the bound by at most `tolerance` times its size.

    The bound is computed, not sampled, so no lucky simulation can trigger this.
    """

    tolerance: float
    window: int = 10

    def __call__(self, bounds: list[float]) -> bool:
        if len(bounds) <= self.window:
            return False
        return bounds[-1] - bounds[-1 - self.window] <= self.tolerance * abs(bounds[-1]) + 1e-9


def iterate(
    model: Multistage, known: Approximation, paths: int, seed: int, risk: Risk
) -> Iterator[Approximation]:
    """Yield the approximation after each further iteration, for ever.

    An iteration depends only on the one before and on the seed, so a stopped run resumes exactly.
    """
    while True:
        iteration = len(known.bounds)
        rng = np.random.default_rng([seed, iteration])
        trials = forward(model, known.cuts, paths, rng) if iteration else _mean_plan(model, paths)
        trials = scatter(model, trials, 0.5 if iteration else 1.0, rng)
        cuts, points = list(known.cuts), list(known.trial_points)
        for t in reversed(range(len(model.stages) - 1)):
            fresh = backward(model, t + 1, cuts[t + 1], trials[t], risk)
            points[t] = np.concatenate([points[t], trials[t]])[-paths * _ITERATIONS_REMEMBERED :]
            cuts[t] = [_extend(old, new, trials[t]) for old, new in zip(cuts[t], fresh, strict=True)]
            # Shipped cuts come without their trial points: a few new ones must not judge them.
            if len(points[t]) >= paths * min(iteration + 1, _ITERATIONS_REMEMBERED):
                cuts[t] = [highest(each, points[t]) for each in cuts[t]]
        bound = height(backward(model, 0, cuts[0], model.starts, risk)[0], model.starts).diagonal().mean()
        known = Approximation(cuts, points, [*known.bounds, max([float(bound), *known.bounds[-1:]])])
        yield known


def _mean_plan(model: Multistage, paths: int) -> list[Array]:
    """The states of the best plan for average outcomes. With no cuts yet, a policy would go astray."""
    pairs = zip(model.probability, model.outcomes, strict=True)
    noise = np.array([probability.sum(axis=1).mean(axis=0) @ outcomes for probability, outcomes in pairs])
    lp = HorizonLP(model.stages, noise[None])
    plan = np.array(lp.solve(model.starts.mean(axis=0)))
    return [np.tile(plan[columns], (paths, 1)) for columns in lp.states[:-1]]


def forward(model: Multistage, cuts: list[list[Array]], paths: int, rng: np.random.Generator) -> list[Array]:
    """The states that the current policy leaves after each stage but the last, along sampled paths.

    Only the backward pass needs the true law, so half of the paths meet rare outcomes more often (as √p).
    """
    state = model.starts[rng.integers(len(model.starts), size=paths)]
    regime, explores, trials = np.zeros(paths, np.intp), np.arange(paths) % 2 == 1, []
    for t, stage in enumerate(model.stages[:-1]):
        odds = model.probability[t][regime].reshape(paths, -1)
        odds = np.where(explores[:, None], np.sqrt(odds), odds).cumsum(axis=1)
        drawn = (odds <= rng.random((paths, 1)) * odds[:, -1:]).sum(axis=1)
        order = np.argsort(drawn, kind="stable")
        regime, outcome = np.divmod(drawn[order], len(model.outcomes[t]))
        explores = explores[order]
        lp = model.lp(t, cuts[t], break_ties=True)
        solved = solve_batch(lp, regime, np.hstack([state[order], model.outcomes[t][outcome]]))
        state = (solved.point @ lp.next_state.T).clip(stage.next_low, stage.next_high)
        trials.append(state)
    return trials


def scatter(model: Multistage, trials: list[Array], share: float, rng: np.random.Generator) -> list[Array]:
    """Move a share of the points by 1 % to 100 % of the spread.

    Paths often agree on a state, and would all give one cut. Scattered, they show the shape around it.
    """
    moved = []
    for stage, points in zip(model.stages, trials, strict=False):
        size, chosen = rng.random((2, len(points), 1))
        step = 0.01**size * (chosen < share) * model.spread * rng.standard_normal(points.shape)
        moved.append((points + step).clip(stage.next_low, stage.next_high))
    return moved


def backward(model: Multistage, t: int, cuts: list[Array], states: Array, risk: Risk) -> Array:
    """A cut at each state on the cost from stage t on, for each last regime: (regimes, states, cut)."""
    possible, (count, size) = np.asarray(model.probability[t].any(axis=0)), states.shape
    regime, outcome = possible.nonzero()
    inputs = np.hstack([np.tile(states, (len(regime), 1)), model.outcomes[t][outcome].repeat(count, axis=0)])
    # In a large batch, a state's outcomes start from the basis of the first.
    leaders = (regime.searchsorted(regime)[:, None] * count + np.arange(count)).ravel()
    shared = len(inputs) > 300 and len(regime) > len(possible)
    solved = solve_batch(model.lp(t, cuts), regime.repeat(count), inputs, leaders if shared else None)

    value, slope = solved.value.reshape(-1, count).T, solved.gradient[:, :size].reshape(-1, count, size)
    planes = np.dstack([slope.transpose(1, 0, 2), value - np.einsum("oci,ci->co", slope, states)])
    weights = risk.reweigh(model.probability[t][:, possible][:, None, :], value)
    return (weights[:, :, None, :] @ planes)[:, :, 0]


def height(cuts: Array, points: Array) -> Array:
    """The value of each cut at each point: (points, cuts)."""
    return np.column_stack([points, np.ones(len(points))]) @ cuts.T


def highest(cuts: Array, points: Array) -> Array:
    """The cuts that are highest at some point (level-one dominance)."""
    keep = np.zeros(len(cuts), bool)
    keep[height(cuts, points).argmax(axis=1)] = True
    return cuts[keep]


def _extend(old: Array, new: Array, trials: Array) -> Array:
    if len(old):
        gain = (new[:, :-1] * trials).sum(axis=1) + new[:, -1] - height(old, trials).max(axis=1)
        new = new[gain > _LEAST_GAIN]
    return np.concatenate([old, new])
