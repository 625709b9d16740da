"""SDDP on a chain of stage LPs with Markov regimes. Nothing here knows about houses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from baselines.lp.batch import solve_batch
from baselines.lp.stage import Solutions, Stage, StageLP
from microgrid_gym._arrays import Array

import os
_TRIAL_POINTS_KEPT = int(os.environ.get("KEEP",512))
_LEAST_GAIN = float(os.environ.get("GAIN",1e-7))
_KICK = float(os.environ.get("KICK",0.03))
_POW = float(os.environ.get("POW",0.5))


@dataclass(frozen=True)
class Multistage:
    """A stage's regime and outcome are seen before its decision, and depend only on the regime before."""

    stages: list[Stage]
    outcomes: list[Array]  # (outcomes, noise)
    probability: list[Array]  # (last regime, regime, outcome); the first stage has one last regime
    starts: Array  # equally likely first states
    floor: float  # below every cost to go
    spread: Array | float = 0.0  # how far exploring paths are pushed off course, for each state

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
    """Stop once `window` iterations together have raised the bound by less than `tolerance`.

    The bound is computed, not sampled, so no lucky simulation can trigger this.
    """

    tolerance: float
    window: int = 10

    def __call__(self, bounds: list[float]) -> bool:
        return len(bounds) > self.window and bounds[-1] - bounds[-1 - self.window] < self.tolerance


def iterate(
    model: Multistage, known: Approximation, paths: Callable[[int], int], seed: int, risk: Risk
) -> Iterator[Approximation]:
    """Yield the approximation after each further iteration, for ever.

    An iteration depends only on the one before and on the seed, so a stopped run resumes exactly.
    """
    while True:
        iteration = len(known.bounds)
        trials = forward(model, known, paths(iteration), np.random.default_rng([seed, iteration]))
        cuts, points = list(known.cuts), list(known.trial_points)
        for t in reversed(range(len(model.stages) - 1)):
            fresh = backward(model, t + 1, cuts[t + 1], trials[t], risk)
            points[t] = np.concatenate([points[t], trials[t]])[-_TRIAL_POINTS_KEPT:]
            cuts[t] = [select(old, new, trials[t], points[t], iteration) for old, new in zip(cuts[t], fresh, strict=True)]
        bound = height(backward(model, 0, cuts[0], model.starts, risk)[0], model.starts).diagonal().mean()
        known = Approximation(cuts, points, [*known.bounds, max([float(bound), *known.bounds[-1:]])])
        yield known


def forward(model: Multistage, known: Approximation, paths: int, rng: np.random.Generator) -> list[Array]:
    """The states that the current policy leaves after each stage but the last, along sampled paths.

    Only the backward pass needs the true law. So half of the paths explore: they meet rare outcomes more
    often (in proportion to √p), and are now and then pushed off course.
    """
    state = model.starts[rng.integers(len(model.starts), size=paths)]
    regime, explores, trials = np.zeros(paths, np.intp), np.arange(paths) % 2 == 1, []
    for t, stage in enumerate(model.stages[:-1]):
        odds = model.probability[t][regime].reshape(paths, -1)
        odds = np.where(explores[:, None], odds**_POW, odds).cumsum(axis=1)
        drawn = (odds <= rng.random((paths, 1)) * odds[:, -1:]).sum(axis=1)
        order = np.argsort(drawn, kind="stable")
        regime, outcome = np.divmod(drawn[order], len(model.outcomes[t]))
        explores = explores[order]
        lp = model.lp(t, known.cuts[t], break_ties=True)
        state = solve_batch(lp, regime, np.hstack([state[order], model.outcomes[t][outcome]])).point @ lp.next_state.T
        pushed = explores & (rng.random(paths) < _KICK)
        state += pushed[:, None] * rng.standard_normal(state.shape) * model.spread
        state = state.clip(stage.next_low, stage.next_high)
        trials.append(state)
    return trials


def solve_outcomes(model: Multistage, t: int, cuts: list[Array], states: Array) -> tuple[Solutions, Array, Array]:
    """Solve stage t from each state, for each possible (regime, outcome): their results, regimes, inputs."""
    possible = model.probability[t].any(axis=0)
    regime, outcome = possible.nonzero()
    count = len(states)
    inputs = np.hstack([np.tile(states, (len(regime), 1)), model.outcomes[t][outcome].repeat(count, axis=0)])
    leaders = (regime.searchsorted(regime)[:, None] * count + np.arange(count)).ravel()
    regimes = regime.repeat(count)
    shared = len(inputs) > 300 and len(regime) > len(possible)
    return solve_batch(model.lp(t, cuts), regimes, inputs, leaders if shared else None), regimes, inputs


def backward(model: Multistage, t: int, cuts: list[Array], states: Array, risk: Risk) -> Array:
    """A cut at each state on the cost from stage t on, for each last regime: (regimes, states, cut)."""
    solved, _, _ = solve_outcomes(model, t, cuts, states)
    count, size = states.shape
    value, slope = solved.value.reshape(-1, count).T, solved.gradient[:, :size].reshape(-1, count, size)
    planes = np.dstack([slope.transpose(1, 0, 2), value - np.einsum("oci,ci->co", slope, states)])
    probability = model.probability[t][:, model.probability[t].any(axis=0)]
    weights = risk.reweigh(probability[:, None, :], value)
    return (weights[:, :, None, :] @ planes)[:, :, 0]


def height(cuts: Array, points: Array) -> Array:
    """The value of each cut at each point: (points, cuts)."""
    return np.column_stack([points, np.ones(len(points))]) @ cuts.T


def select(old: Array, new: Array, trials: Array, points: Array, iteration: int) -> Array:
    """Keep the cuts that are highest at some recent trial point (level-one dominance)."""
    if len(old):
        gain = (new[:, :-1] * trials).sum(axis=1) + new[:, -1] - height(old, trials).max(axis=1)
        new = new[gain > _LEAST_GAIN]
    cuts = np.concatenate([old, new])
    if len(points) < min(_TRIAL_POINTS_KEPT, (iteration + 1) * len(trials)) and False:
        return cuts
    keep = np.zeros(len(cuts), bool)
    keep[height(cuts, points).argmax(axis=1)] = True
    return cuts[keep]
