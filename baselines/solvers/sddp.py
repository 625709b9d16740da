"""SDDP on a chain of stage LPs with Markov regimes. Nothing here knows about houses."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from baselines.solvers.batch import solve_batch
from baselines.solvers.helper import Helper
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.stage import Stage, StageLP
from microgrid_gym.support.arrays import Array

_ITERATIONS_REMEMBERED = 16  # whose trial points decide which cuts stay
_LEAST_GAIN = 1e-7
_WHOLE_ITERATIONS = 3  # while the cuts change fast, and the helper's process starts
_FEWEST_STAGES_TO_SPLIT = 24
_MIDDLES = (0.48, 0.52)  # as shares of the stages


@dataclass(frozen=True)
class Multistage:
    """A multistage stochastic LP.

    A stage's regime and outcome are seen before its decision, and depend only on the regime before.
    """

    stages: list[Stage]
    outcomes: list[Array]  # (outcomes, noise)
    probability: list[Array]  # (last regime, regime, outcome); the first stage has one last regime
    starts: Array  # equally likely first states
    floor: float  # below every cost to go
    spread: Array | float = 0.0  # how far trial points are scattered, for each state

    def lp(self, t: int, cuts: list[Array], break_ties: bool = False) -> StageLP:
        """Return stage t's LP, with `cuts` below its cost to go. The last stage has no cost to go."""
        floor = self.floor if t + 1 < len(self.stages) else 0.0
        return self.stages[t].with_future(cuts, floor, break_ties)


class Risk(NamedTuple):
    """(1 - weight) · expectation + weight · the mean of the worst `tail` of outcomes (CVaR)."""

    weight: float = 0.0
    tail: float = 0.05

    def reweigh(self, probability: Array, value: Array) -> Array:
        """Return the probabilities that make the risk of `value` its mean. Outcomes are on the last axis."""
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


@dataclass(frozen=True)
class _Sweep:
    """One forward and one backward pass over the stages from `first` up to `end`. It can be pickled."""

    model: Multistage
    known: Approximation
    first: int
    end: int
    paths: int
    seed: int
    risk: Risk

    def __call__(self) -> tuple[dict[int, list[Array]], dict[int, Array]]:
        """Return the new cuts and the new trial points, both by stage."""
        model = self.model
        known = self.known
        first = self.first
        paths = self.paths
        iteration = len(known.bounds)
        seeds = [self.seed, iteration, first] if first else [self.seed, iteration]
        rng = np.random.default_rng(seeds)

        entry = None  # the states from which the later half starts
        if iteration == 0:
            trials = scatter(model, _mean_plan(model, paths), share=1.0, rng=rng)
        else:
            if first:
                entry = known.trial_points[first - 1][-paths:]
            trials = forward(model, known.cuts, paths, rng, stages=range(first, self.end), entry=entry)
            trials = scatter(model, trials, share=0.5, rng=rng, first=first)
        fresh = dict(enumerate(trials, first))
        memory = paths * _ITERATIONS_REMEMBERED
        points = {t: np.concatenate([known.trial_points[t], fresh[t]])[-memory:] for t in fresh}

        # The cuts between two halves are made by the later one, at the states that it started from.
        reaches_the_end = self.end == len(model.stages) - 1
        cut_stages = range(max(first - 1, 0), self.end if reaches_the_end else self.end - 1)
        cuts = list(known.cuts)
        for t in reversed(cut_stages):
            if t in fresh:
                states = fresh[t]
                recent_points = points[t]
            else:
                assert entry is not None
                states = entry
                recent_points = known.trial_points[t]
            new_cuts = backward(model, t + 1, cuts[t + 1], states, self.risk)
            cuts[t] = [_extend(old, new, states) for old, new in zip(cuts[t], new_cuts, strict=True)]
            # Shipped cuts come without their trial points: a few new ones must not decide which of them stay.
            if len(recent_points) >= paths * min(iteration + 1, _ITERATIONS_REMEMBERED):
                cuts[t] = [highest(regime_cuts, recent_points) for regime_cuts in cuts[t]]
        return {t: cuts[t] for t in cut_stages}, points


def iterate(
    model: Multistage, known: Approximation, paths: int, seed: int, risk: Risk, helper: Helper | None = None
) -> Iterator[Approximation]:
    """Yield the approximation after each further iteration, for ever.

    After the first few, an iteration is two sweeps that need nothing of each other: one over the earlier half
    of the stages, and one over the later half. Each uses what the other left an iteration before, which is
    still valid. So a `helper` on a second core can take one of them, and the result is the same without.

    An iteration depends only on the one before and on the seed, so a stopped run resumes exactly.
    """
    last = len(model.stages) - 1
    while True:
        iteration = len(known.bounds)
        # The cut between the halves moves about, so that no stage always works with old news.
        middle = round(last * _MIDDLES[iteration % len(_MIDDLES)])
        is_long = last >= _FEWEST_STAGES_TO_SPLIT
        if helper and is_long and iteration:
            helper.launch(__name__)
        splits = is_long and iteration >= _WHOLE_ITERATIONS and len(known.trial_points[middle - 1]) >= paths
        whole = _Sweep(model, known, first=0, end=last, paths=paths, seed=seed, risk=risk)
        if splits:
            earlier = replace(whole, end=middle)
            later = replace(whole, first=middle)
            result_of_later = helper.start(later) if helper else later
            results = [earlier(), result_of_later()]
        else:
            results = [whole()]

        cuts = dict(enumerate(known.cuts))
        points = dict(enumerate(known.trial_points))
        for new_cuts, new_points in results:
            cuts |= new_cuts
            points |= new_points
        # The lower bound is the mean, over the starts, of each start's own cut at that start.
        first_cuts = backward(model, t=0, cuts=cuts[0], states=model.starts, risk=risk)[0]
        bound = height(first_cuts, model.starts).diagonal().mean()
        bounds = [*known.bounds, max([float(bound), *known.bounds[-1:]])]
        known = Approximation(cuts=list(cuts.values()), trial_points=list(points.values()), bounds=bounds)
        yield known


def _mean_plan(model: Multistage, paths: int) -> list[Array]:
    """Return the states of the best plan for average outcomes. With no cuts yet, a policy would go astray."""
    pairs = zip(model.probability, model.outcomes, strict=True)
    noise = np.array([probability.sum(axis=1).mean(axis=0) @ outcomes for probability, outcomes in pairs])
    lp = HorizonLP(model.stages, noise[None])
    plan = np.array(lp.solve(model.starts.mean(axis=0)))
    return [np.tile(plan[columns], (paths, 1)) for columns in lp.states[:-1]]


def forward(
    model: Multistage,
    cuts: list[list[Array]],
    paths: int,
    rng: np.random.Generator,
    stages: range | None = None,
    entry: Array | None = None,
) -> list[Array]:
    """The forward pass: return the states that the policy leaves after each of `stages`, on sampled paths.

    By default those are all stages but the last. Paths that start later do so from the states in `entry`.
    Only the backward pass needs the true distribution, so half of the paths meet rare outcomes more often (as
    √p).
    """
    stages = stages or range(len(model.stages) - 1)
    if entry is None:
        state = model.starts[rng.integers(len(model.starts), size=paths)]
        regime = np.zeros(paths, np.intp)
    else:
        transitions = (probability.sum(axis=2) for probability in model.probability[: stages.start])
        shares = reduce(np.matmul, transitions)[0]  # of each regime, where the paths enter
        state = entry
        regime = rng.choice(len(shares), paths, p=shares / shares.sum())
    explores = np.arange(paths) % 2 == 1
    trials = []
    for t in stages:
        stage = model.stages[t]
        # Draw each path's (regime, outcome) by inverting its cumulative odds.
        odds = model.probability[t][regime].reshape(paths, -1)
        odds = np.where(explores[:, None], np.sqrt(odds), odds).cumsum(axis=1)
        drawn = (odds <= rng.random((paths, 1)) * odds[:, -1:]).sum(axis=1)
        order = np.argsort(drawn, kind="stable")  # `solve_batch` needs the regimes sorted
        regime, outcome = np.divmod(drawn[order], len(model.outcomes[t]))
        explores = explores[order]
        lp = model.lp(t, cuts[t], break_ties=True)
        solved = solve_batch(lp, regime, np.hstack([state[order], model.outcomes[t][outcome]]))
        state = (solved.point @ lp.next_state.T).clip(stage.next_low, stage.next_high)
        trials.append(state)
    return trials


def scatter(
    model: Multistage, trials: list[Array], share: float, rng: np.random.Generator, first: int = 0
) -> list[Array]:
    """Move a share of the points by 1 % to 100 % of the spread.

    Paths often agree on a state, and would all give one cut. Scattered, they show the shape around it.
    """
    moved = []
    for stage, points in zip(model.stages[first:], trials, strict=False):
        size, chosen = rng.random((2, len(points), 1))
        step = 0.01**size * (chosen < share) * model.spread * rng.standard_normal(points.shape)
        moved.append((points + step).clip(stage.next_low, stage.next_high))
    return moved


def backward(model: Multistage, t: int, cuts: list[Array], states: Array, risk: Risk) -> Array:
    """The backward pass at stage t: make a cut on the cost from that stage on, at each of `states`.

    Every possible (regime, outcome) is solved at every state, and their tangent planes are averaged with the
    risk's weights. The result has the shape (regimes before, states, slopes and intercept).
    """
    possible = np.asarray(model.probability[t].any(axis=0))
    count, state_size = states.shape
    regime, outcome = possible.nonzero()
    inputs = np.hstack([np.tile(states, (len(regime), 1)), model.outcomes[t][outcome].repeat(count, axis=0)])
    # In a large batch, a state's outcomes start from the basis of the first.
    leaders = (regime.searchsorted(regime)[:, None] * count + np.arange(count)).ravel()
    is_large = len(inputs) > 300 and len(regime) > len(possible)
    solved = solve_batch(model.lp(t, cuts), regime.repeat(count), inputs, leaders if is_large else None)

    value = solved.value.reshape(-1, count).T  # (states, outcomes)
    slope = solved.gradient[:, :state_size].reshape(-1, count, state_size)  # (outcomes, states, slopes)
    intercept = value - np.einsum("oci,ci->co", slope, states)
    planes = np.dstack([slope.transpose(1, 0, 2), intercept])  # (states, outcomes, cut)
    weights = risk.reweigh(model.probability[t][:, possible][:, None, :], value)
    return (weights[:, :, None, :] @ planes)[:, :, 0]


def height(cuts: Array, points: Array) -> Array:
    """Return the value of each cut at each point, with shape (points, cuts)."""
    return np.column_stack([points, np.ones(len(points))]) @ cuts.T


def highest(cuts: Array, points: Array) -> Array:
    """Return the cuts that are highest at some point (level-one dominance)."""
    keep = np.zeros(len(cuts), bool)
    keep[height(cuts, points).argmax(axis=1)] = True
    return cuts[keep]


def _extend(old: Array, new: Array, trials: Array) -> Array:
    """Add to the `old` cuts each `new` one that raises them at its own trial point."""
    if len(old):
        gain = (new[:, :-1] * trials).sum(axis=1) + new[:, -1] - height(old, trials).max(axis=1)
        new = new[gain > _LEAST_GAIN]
    return np.concatenate([old, new])
