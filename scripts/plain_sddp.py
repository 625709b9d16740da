"""The benchmark's baseline: SDDP on one core, one path an iteration, every cut kept, one solve an outcome."""

from collections.abc import Iterator

import numpy as np

from baselines.solvers.highs import warm_stage
from baselines.solvers.sddp import Approximation, Multistage
from microgrid_gym.support.arrays import Array


def plain_bounds(model: Multistage, seed: int) -> Iterator[float]:
    """Yield the lower bound after each iteration."""
    rng, size = np.random.default_rng(seed), model.starts.shape[1]
    lps = [model.lp(t, cuts) for t, cuts in enumerate(Approximation.empty(model).cuts)]
    solvers = [[warm_stage(lp, regime) for regime in range(len(lp.rows))] for lp in lps]

    def expected(t: int, state: Array) -> Array:
        """(slopes, value) of the cost from stage t on, for each last regime."""
        possible, n, results = model.probability[t].any(axis=0), len(lps[t].low), []
        for regime, outcome in np.argwhere(possible).tolist():
            solution = solvers[t][regime].solve(np.concatenate([state, model.outcomes[t][outcome]]))
            results.append([*solution.col_dual[n : n + size], solvers[t][regime].objective])
        return model.probability[t][:, possible] @ np.array(results)

    while True:
        state, regime, trials = model.starts[0], 0, []
        for t, stage in enumerate(model.stages[:-1]):
            odds = model.probability[t][regime].cumsum()
            regime, outcome = divmod(int(odds.searchsorted(rng.random() * odds[-1])), len(model.outcomes[t]))
            point = solvers[t][regime].solve(np.concatenate([state, model.outcomes[t][outcome]])).col_value
            state = (lps[t].next_state @ point).clip(stage.next_low, stage.next_high)
            trials.append(state)
        for t, state in reversed(list(enumerate(trials))):
            for solver, cut in zip(solvers[t], expected(t + 1, state), strict=True):
                row = -cut[:-1] @ lps[t].next_state
                row[len(lps[t].low) - 1] = 1
                row[-1] -= cut[-1] - cut[:-1] @ state
                solver.add_row(row)
        yield float(expected(0, model.starts[0])[0, -1])
