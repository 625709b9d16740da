"""A house's distance from the optimum, step by step, with the value function as a control variate.

A step's regret is its expected cost, plus the expected value of the next state, less the value of this one.
Over an episode the values cancel, and what is left is the cost, less terms whose mean is zero, less the
bound. That holds however rough the values are, as long as each expectation is exact (docs/optimum.md).

Arrays have the episodes on their last axis.
"""

from typing import NamedTuple

import numpy as np

from baselines.scoring.bounds.certificate import Certificate
from baselines.scoring.house.play import HouseTrajectories
from microgrid_gym.model.expectations import expected_bill, load_law, mean_pv_kw, pv_cells
from microgrid_gym.support.arrays import Array

_PV_CELLS = 24


def regrets(certificate: Certificate, trajectories: HouseTrajectories) -> Array:
    """Return each step's regret in euros, as (episodes, steps). An episode's row adds up to its gap."""
    return _Regrets(certificate, trajectories).by_step()


class _StateValue(NamedTuple):
    """The value of the state that an episode reached, in euros."""

    realised: Array
    expected: Array  # before chance chose the state. After a step, it includes the tank's expected shortage.


class _Regrets:
    def __init__(self, certificate: Certificate, trajectories: HouseTrajectories) -> None:
        self._certificate = certificate
        self._problem = certificate.problem
        self._trajectories = trajectories
        self._steps = trajectories.steps
        self._episodes = np.arange(len(trajectories.start))
        self._tank = self._problem.layout.stock_names.index("tank_kwh")
        self._usual_start = np.array(self._problem.start, float)[:, None]

    def by_step(self) -> Array:
        problem = self._problem
        layout = problem.layout
        result = np.empty((problem.steps, len(self._episodes)))

        stocks = self._trajectories.start.T
        value = self._at_start(stocks)
        # The planes and the bound come from the same cuts, but differ by a hair. The first step gets that.
        start_offset = value.expected - self._certificate.lower_bound

        for t in range(problem.steps):
            now = {name: series[:, t] for name, series in self._steps.items()}
            regime = self._observed_regime(t)
            held_kwh = stocks[self._tank] + problem.tank.kwh_per_kw(problem.step_h) * now["tank_kw"]
            stocks = np.array([now[name] for name in layout.stock_names])
            if problem.measure_first:
                bill = now["bill"]
                next_value = self._next_measured(t, regime, stocks, held_kwh)
            else:
                devices_kw = np.asarray(sum(now[key] for key in layout.power_keys))
                bill = expected_bill(problem, t, regime, devices_kw)
                next_value = self._next_unmeasured(t, regime, stocks, held_kwh)

            # The expected value holds the tank's shortage and the final cost. Any other cost was certain.
            unmet_eur = problem.penalties.shortage_eur_per_kwh * (now["hot_water_kwh"] - held_kwh).clip(0)
            certain_eur = sum(now[name] for name in layout.costs if name not in ("bill", "final")) - unmet_eur
            result[t] = bill + certain_eur + next_value.expected - value.realised
            value = next_value
        result[0] += start_offset
        return result.T

    def _observed_regime(self, t: int) -> Array:
        """Return the regime of the load that the agent had seen when it decided step t."""
        if self._problem.measure_first:
            load_kw = self._steps["load_kw"][:, t]
        elif t == 0:
            load_kw = self._trajectories.previous_load_kw
        else:
            load_kw = self._steps["load_kw"][:, t - 1]
        return self._problem.demand.regime_of(load_kw)

    def _at_start(self, stocks: Array) -> _StateValue:
        chain = self._problem.demand
        regime = self._observed_regime(0)
        if not self._problem.measure_first:
            values = np.array([self._values(0, possible, stocks) for possible in range(chain.regimes)])
            return _StateValue(
                realised=values[regime, self._episodes], expected=chain.start_probability @ values
            )

        net_load_kw = self._steps["load_kw"][:, 0] - self._steps["pv_kw"][:, 0]
        realised = self._values_by_episode(0, regime, stocks, net_load_kw)
        last_regime_odds = np.tile(chain.start_probability, (len(self._episodes), 1))
        noise = self._measurement_control_variate(0, last_regime_odds, stocks)
        return _StateValue(realised=realised, expected=realised - noise)

    def _after_each_draw(self, stocks: Array, held_kwh: Array) -> tuple[list[Array], Array]:
        """For each draw of hot water that could have come, return the stocks and the shortage in euros."""
        left_kwh = held_kwh - self._problem.demand.draw_kwh[:, None]
        stocks_by_draw = []
        for level_kwh in left_kwh.clip(0):
            after = stocks.copy()
            after[self._tank] = level_kwh
            stocks_by_draw.append(after)
        shortage_eur = self._problem.penalties.shortage_eur_per_kwh * (-left_kwh).clip(0)
        return stocks_by_draw, shortage_eur

    def _realised_draw(self, t: int) -> Array:
        """Return the index of the draw that came in step t."""
        draws_kwh = self._problem.demand.draw_kwh[:, None]
        return np.abs(self._steps["hot_water_kwh"][:, t] - draws_kwh).argmin(axis=0)

    def _next_unmeasured(self, t: int, regime: Array, stocks: Array, held_kwh: Array) -> _StateValue:
        """Return the value after step t, where chance brings the step's regime and its draw."""
        chain = self._problem.demand
        hour = self._problem.hours[t]
        stocks_by_draw, shortage_eur = self._after_each_draw(stocks, held_kwh)
        draw_odds = chain.draw_probability[hour]  # (regimes, draws)

        values = np.zeros((*draw_odds.shape, len(self._episodes)))
        for draw, after in enumerate(stocks_by_draw):
            points = self._points(after)
            for next_regime in np.flatnonzero(draw_odds[:, draw]).tolist():
                values[next_regime, draw] = self._values(t + 1, next_regime, after, points)
        by_regime = np.einsum("rd,rde->er", draw_odds, values + shortage_eur)

        realised_regime = chain.regime_of(self._steps["load_kw"][:, t])
        return _StateValue(
            realised=values[realised_regime, self._realised_draw(t), self._episodes],
            expected=(chain.transition[hour][regime] * by_regime).sum(axis=1),
        )

    def _next_measured(self, t: int, regime: Array, stocks: Array, held_kwh: Array) -> _StateValue:
        """The same with `measure_first`, where chance brings this step's draw and the next step's net load.

        The two are independent, so each has a control variate of its own: the draw's at the net load that
        came, and the net load's at the stocks that the mean draw would leave.
        """
        problem = self._problem
        chain = problem.demand
        next_t = min(t + 1, problem.steps - 1)
        load_kw = self._steps["load_kw"][:, next_t]
        net_load_kw = load_kw - self._steps["pv_kw"][:, next_t]
        next_regime = chain.regime_of(load_kw)

        stocks_by_draw, shortage_eur = self._after_each_draw(stocks, held_kwh)
        values = np.array(
            [self._values_by_episode(t + 1, next_regime, after, net_load_kw) for after in stocks_by_draw]
        )
        draw_odds = chain.draw_probability[problem.hours[t]][regime].T
        expected = (draw_odds * (values + shortage_eur)).sum(axis=0)
        if t + 1 < problem.steps:
            mean_stocks = (draw_odds[:, None] * np.array(stocks_by_draw)).sum(axis=0)
            expected -= self._measurement_control_variate(t + 1, np.eye(chain.regimes)[regime], mean_stocks)
        return _StateValue(realised=values[self._realised_draw(t), self._episodes], expected=expected)

    def _measurement_control_variate(self, t: int, last_regime_odds: Array, stocks: Array) -> Array:
        """Return what step t's load, and then its PV output, added to the expected value of these stocks."""
        problem = self._problem
        chain = problem.demand
        load_kw = self._steps["load_kw"][:, t]
        pv_kw = self._steps["pv_kw"][:, t]
        regime = chain.regime_of(load_kw)
        usual_pv_kw = mean_pv_kw(problem, t)

        added = self._values_by_episode(t, regime, stocks, load_kw - usual_pv_kw)
        possible_loads_kw, odds = load_law(problem, t)
        for possible_kw, probability in zip(possible_loads_kw, (last_regime_odds @ odds).T, strict=True):
            if probability.any():
                points = self._points(stocks, possible_kw - usual_pv_kw)
                added -= probability * self._values(t, int(chain.regime_of(possible_kw)), stocks, points)

        edges_kw, means_kw, cell_odds = pv_cells(problem, t, _PV_CELLS)
        if len(edges_kw):
            values = np.array(
                [self._values_by_episode(t, regime, stocks, load_kw - mean_kw) for mean_kw in means_kw]
            )
            added += values[edges_kw.searchsorted(pv_kw), self._episodes] - cell_odds @ values
        return added

    def _values_by_episode(self, t: int, regimes: Array, stocks: Array, net_load_kw: Array) -> Array:
        """Return `_values` where each episode has a regime of its own."""
        values = np.empty(len(regimes))
        points = self._points(stocks, net_load_kw)
        for regime in np.unique(regimes):
            chosen = regimes == regime
            values[chosen] = self._values(t, regime, stocks[:, chosen], points[:, chosen])
        return values

    def _points(self, stocks: Array, net_load_kw: Array | float = 0.0) -> Array:
        """Return states as the planes take them: the stocks, with `measure_first` the net load, and a 1."""
        n_stocks, n_episodes = stocks.shape
        points = np.ones((n_stocks + self._problem.measure_first + 1, n_episodes), np.float32)
        points[:n_stocks] = stocks - self._usual_start
        points[n_stocks:-1] = net_load_kw
        return points

    def _values(self, t: int, regime: int, stocks: Array, points: Array | None = None) -> Array:
        """Return the approximate cost from step t on. `points` are the same states, if they are to hand."""
        if t == self._problem.steps:
            return np.array(self._problem.final_eur_per_unit) @ (self._usual_start - stocks).clip(0)
        if points is None:
            points = self._points(stocks)
        heights = self._certificate.planes[t][regime] @ points
        return heights.max(axis=0).astype(float) + self._certificate.levels[t]
