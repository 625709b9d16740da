"""The benchmark's baseline: SDDP on one core, one path an iteration, every cut kept, one solve an outcome."""

from collections.abc import Iterator

import numpy as np

from baselines.solvers.highs import warm_stage
from baselines.solvers.sddp import Approximation, Multistage
from microgrid_gym.support.arrays import Array


def plain_bounds(model: Multistage, seed: int) -> Iterator[float]:
    """Yield the lower bound after each iteration."""
    rng = np.random.default_rng(seed)
    state_size = model.starts.shape[1]
    lps = [model.lp(t, cuts) for t, cuts in enumerate(Approximation.empty(model).cuts)]
    solvers = [[warm_stage(lp, regime) for regime in range(len(lp.rows))] for lp in lps]

    def expected(t: int, state: Array) -> Array:
        """The expected cost from stage t on, as a row (slopes, value) for each last regime."""
        is_possible = model.probability[t].any(axis=0)  # (regimes, outcomes)
        first_state_column = len(lps[t].low)
        results = []
        for regime, outcome in np.argwhere(is_possible).tolist():
            solver = solvers[t][regime]
            solution = solver.solve(np.concatenate([state, model.outcomes[t][outcome]]))
            slopes = solution.col_dual[first_state_column : first_state_column + state_size]
            results.append([*slopes, solver.objective])
        return model.probability[t][:, is_possible] @ np.array(results)

    while True:
        # Forward: follow the present policy along one sampled path.
        state = model.starts[0]
        regime = 0
        trial_states = []
        for t, stage in enumerate(model.stages[:-1]):
            cumulative = model.probability[t][regime].cumsum()
            drawn = int(cumulative.searchsorted(rng.random() * cumulative[-1]))
            regime, outcome = divmod(drawn, len(model.outcomes[t]))
            point = solvers[t][regime].solve(np.concatenate([state, model.outcomes[t][outcome]])).col_value
            state = (lps[t].next_state @ point).clip(stage.next_low, stage.next_high)
            trial_states.append(state)

        # Backward: at each trial state, add the cut  cost to go ≥ value + slopes · (next state − state).
        for t, state in reversed(list(enumerate(trial_states))):
            cost_to_go_column = len(lps[t].low) - 1
            for solver, cut in zip(solvers[t], expected(t + 1, state), strict=True):
                slopes = cut[:-1]
                value = cut[-1]
                row = -slopes @ lps[t].next_state
                row[cost_to_go_column] = 1
                row[-1] -= value - slopes @ state
                solver.add_row(row)
        yield float(expected(0, model.starts[0])[0, -1])
