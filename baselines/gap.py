"""The distance from the optimum, with most of the luck taken out (the argument is in docs/optimum.md)."""

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.lp.batch import solve_batch
from baselines.sddp.agents import MarkovSDDP
from baselines.sddp.algorithm import forward, highest, scatter
from baselines.sddp.laws import expected_bill
from microgrid_gym._arrays import Array

_PATHS = 192


class Certificate:
    """A lower bound, and the value functions that tell how lucky a day was."""

    def __init__(self, agent: MarkovSDDP) -> None:
        self.problem, self.lower_bound = agent.problem, agent.lower_bound
        with threadpool_limits(1):
            self._cuts = _cuts_before_deciding(agent)

    def luck(self, start: Array, previous_load_kw: Array, steps: dict[str, Array]) -> Array:
        """What chance added to each episode's cost. Its expectation is zero for every causal agent.

        `start` has a row of stocks an episode. `steps` maps each key of `info` to (episodes, steps).
        """
        problem, chain, each = self.problem, self.problem.demand, np.arange(len(start))
        regime, values = chain.regime_of(previous_load_kw), self._values(0, start)
        luck = values[regime, each] - chain.start_probability @ values
        tank_kwh = start[:, 1]
        for t, hour in enumerate(problem.hours):
            now = {name: series[:, t] for name, series in steps.items()}
            use_kw = now["battery_kw"] + now["tank_kw"] + now["heater_kw"]
            luck += now["bill"] - expected_bill(problem, t, regime, use_kw)

            # The shortage and the value of what is left, for each (regime, draw) that could have come.
            left_kwh = (
                tank_kwh + problem.step_h * problem.tank.efficiency * now["tank_kw"] - chain.draw_kwh[:, None]
            )
            stocks = np.stack(
                np.broadcast_arrays(now["battery_kwh"], left_kwh.clip(0), now["wall_c"], now["indoor_c"]), -1
            )
            values = self._values(t + 1, stocks.reshape(-1, 4)).reshape(chain.regimes, *left_kwh.shape)
            values = values - problem.penalties.shortage_eur_per_kwh * left_kwh.clip(None, 0)
            expected = np.einsum(
                "er,rd,rde->e", chain.transition[hour][regime], chain.draw_probability[hour], values
            )
            regime, tank_kwh = chain.regime_of(now["load_kw"]), now["tank_kwh"]
            draw = np.abs(now["hot_water_kwh"] - chain.draw_kwh[:, None]).argmin(axis=0)
            luck += values[regime, draw, each] - expected
        return luck

    def _values(self, t: int, stocks: Array) -> Array:
        """The approximate cost from step t on: (last regime, row of stocks)."""
        problem = self.problem
        if t == problem.steps:
            final = (problem.start - stocks).clip(0) @ problem.final_eur_per_unit
            return np.tile(final, (problem.demand.regimes, 1))
        points = np.vstack([stocks.T, np.ones(len(stocks))])
        return np.array([(cuts @ points).max(axis=0) for cuts in self._cuts[t]])


def _cuts_before_deciding(agent: MarkovSDDP) -> list[list[Array]]:
    """Cuts on the value of the stocks that an agent observes, from paths that no score is taken on."""
    model, cuts, rng = agent._model, agent._trained().cuts, np.random.default_rng(0)
    trials = scatter(model, forward(model, cuts, _PATHS, rng), 0.5, rng)
    result = []
    for t, states in enumerate([model.starts, *trials[:-1]]):
        states, regimes = states.copy(), len(cuts[t])
        drawn_kwh = rng.choice(model.outcomes[t][:, 0], len(states)) * (rng.random(len(states)) < 0.5)
        states[:, 1] = (states[:, 1] - drawn_kwh).clip(
            min(1e-6, model.stages[t].next_high[1])
        )  # off the kink
        inputs = np.tile(np.column_stack([states, np.zeros((len(states), 2))]), (regimes, 1))
        solved = solve_batch(model.lp(t, cuts[t]), np.arange(regimes).repeat(len(states)), inputs)
        slopes = solved.gradient[:, :4]
        planes = np.column_stack([slopes, solved.value - (slopes * inputs[:, :4]).sum(axis=1)])
        result.append([highest(each, states) for each in np.split(planes, regimes)])
    return result
