"""The distance from the optimum, step by step, with most of the luck taken out.

A step's regret is its expected cost, plus the expected value of the next state, less the value of this one.
Over an episode the values cancel, and what is left is the cost, less terms whose mean is zero, less the
bound. That holds however rough the values are, as long as each expectation is exact (docs/optimum.md).

Arrays have the episodes on their last axis.
"""

import numpy as np

from baselines.scoring.bounds.certificate import Certificate
from baselines.scoring.rollout import Record
from microgrid_gym.model.expectations import expected_bill, load_law, mean_pv_kw, pv_cells
from microgrid_gym.support.arrays import Array

_PV_CELLS = 24


def regrets(certificate: Certificate, record: Record) -> Array:
    """(episodes, steps), in euros. An episode's row adds up to its gap."""
    return _Regrets(certificate, record).by_step()


class _Regrets:
    def __init__(self, certificate: Certificate, record: Record) -> None:
        self._certificate, self._record, self._problem = certificate, record, certificate.problem
        self._each = np.arange(len(record.start))
        self._tank = self._problem.layout.stock_names.index("tank_kwh")
        self._start = np.array(self._problem.start, float)[:, None]

    def by_step(self) -> Array:
        problem, record, chain = self._problem, self._record, self._problem.demand
        layout, steps = problem.layout, record.steps
        result = np.empty((problem.steps, len(self._each)))
        stocks = record.start.T
        if problem.measure_first:
            regime = chain.regime_of(steps["load_kw"][:, 0])
            value = self._own_values(0, regime, stocks, steps["load_kw"][:, 0] - steps["pv_kw"][:, 0])
            before = np.tile(chain.start_probability, (len(self._each), 1))
            expected = value - self._luck_of_measuring(0, before, stocks)
        else:
            regime = chain.regime_of(record.previous_load_kw)
            values = np.array([self._values(0, each, stocks) for each in range(chain.regimes)])
            value, expected = values[regime, self._each], chain.start_probability @ values
        # The planes and the bound come from the same cuts, but differ by a hair. The first step gets that.
        at_start = expected - self._certificate.lower_bound

        for t in range(problem.steps):
            now = {name: series[:, t] for name, series in steps.items()}
            held_kwh = stocks[self._tank] + problem.tank.kwh_per_kw(problem.step_h) * now["tank_kw"]
            stocks = np.array([now[name] for name in layout.stock_names])
            if problem.measure_first:
                bill, (next_value, expected) = now["bill"], self._next_measured(t, regime, stocks, held_kwh)
                regime = chain.regime_of(steps["load_kw"][:, min(t + 1, problem.steps - 1)])
            else:
                bill = expected_bill(problem, t, regime, sum(now[key] for key in layout.power_keys))  # type: ignore[arg-type]
                next_value, expected = self._next_unmeasured(t, regime, stocks, held_kwh)
                regime = chain.regime_of(now["load_kw"])
            # `expected` holds the tank's shortage and the final cost. Any other cost was certain.
            unmet_eur = problem.penalties.shortage_eur_per_kwh * (now["hot_water_kwh"] - held_kwh).clip(0)
            certain = sum(now[name] for name in layout.costs if name not in ("bill", "final")) - unmet_eur
            result[t], value = bill + certain + expected - value, next_value
        result[0] += at_start
        return result.T

    def _after_each_draw(self, stocks: Array, held_kwh: Array) -> tuple[list[Array], Array]:
        """For each draw that could have come: the stocks, and the shortage in euros."""
        left_kwh = held_kwh - self._problem.demand.draw_kwh[:, None]
        options = [stocks.copy() for _ in left_kwh]
        for option, level_kwh in zip(options, left_kwh.clip(0), strict=True):
            option[self._tank] = level_kwh
        return options, self._problem.penalties.shortage_eur_per_kwh * (-left_kwh).clip(0)

    def _real_draw(self, t: int) -> Array:
        draws_kwh = self._problem.demand.draw_kwh[:, None]
        return np.abs(self._record.steps["hot_water_kwh"][:, t] - draws_kwh).argmin(axis=0)

    def _next_unmeasured(self, t: int, regime: Array, stocks: Array, held_kwh: Array) -> tuple[Array, Array]:
        """The next state's value, and the expectation of that plus the shortage, over (regime, draw)."""
        chain, hour = self._problem.demand, self._problem.hours[t]
        options, shortage = self._after_each_draw(stocks, held_kwh)
        draw_odds = chain.draw_probability[hour]
        values = np.zeros((*draw_odds.shape, len(self._each)))
        for draw, option in enumerate(options):
            points = self._points(option)
            for following in np.flatnonzero(draw_odds[:, draw]).tolist():
                values[following, draw] = self._values(t + 1, following, option, points)
        by_regime = np.einsum("rd,rde->er", draw_odds, values + shortage)
        expected = (chain.transition[hour][regime] * by_regime).sum(axis=1)
        real_regime = chain.regime_of(self._record.steps["load_kw"][:, t])
        return values[real_regime, self._real_draw(t), self._each], expected

    def _next_measured(self, t: int, regime: Array, stocks: Array, held_kwh: Array) -> tuple[Array, Array]:
        """The same with `measure_first`, where chance brings this step's draw and the next step's net load.

        The two are independent, so each one's luck is taken on its own: the draw's at the net load that
        came, and the net load's at the stocks that the mean draw would leave.
        """
        problem, steps, chain = self._problem, self._record.steps, self._problem.demand
        following = min(t + 1, problem.steps - 1)
        load_kw = steps["load_kw"][:, following]
        next_regime, net_load_kw = chain.regime_of(load_kw), load_kw - steps["pv_kw"][:, following]
        options, shortage = self._after_each_draw(stocks, held_kwh)
        values = np.array([self._own_values(t + 1, next_regime, each, net_load_kw) for each in options])
        draw_odds = chain.draw_probability[problem.hours[t]][regime].T
        expected = (draw_odds * (values + shortage)).sum(axis=0)
        if t + 1 < problem.steps:
            mean_stocks = (draw_odds[:, None] * np.array(options)).sum(axis=0)
            expected -= self._luck_of_measuring(t + 1, np.eye(chain.regimes)[regime], mean_stocks)
        return values[self._real_draw(t), self._each], expected

    def _luck_of_measuring(self, t: int, last_regime_odds: Array, stocks: Array) -> Array:
        """What step t's load added to the value of these stocks, and then what its PV output added."""
        problem, chain = self._problem, self._problem.demand
        load_kw, pv_kw = self._record.steps["load_kw"][:, t], self._record.steps["pv_kw"][:, t]
        regime, usual_pv_kw = chain.regime_of(load_kw), mean_pv_kw(problem, t)
        loads_kw, odds = load_law(problem, t)
        luck = self._own_values(t, regime, stocks, load_kw - usual_pv_kw)
        for each_kw, chance in zip(loads_kw, (last_regime_odds @ odds).T, strict=True):
            if chance.any():
                points = self._points(stocks, each_kw - usual_pv_kw)
                luck -= chance * self._values(t, int(chain.regime_of(each_kw)), stocks, points)
        edges_kw, means_kw, cell_odds = pv_cells(problem, t, _PV_CELLS)
        if len(edges_kw):
            values = np.array([self._own_values(t, regime, stocks, load_kw - each) for each in means_kw])
            luck += values[edges_kw.searchsorted(pv_kw), self._each] - cell_odds @ values
        return luck

    def _own_values(self, t: int, regimes: Array, stocks: Array, net_load_kw: Array) -> Array:
        """`_values` where each episode has its own regime."""
        values, points = np.empty(len(regimes)), self._points(stocks, net_load_kw)
        for regime in np.unique(regimes):
            chosen = regimes == regime
            values[chosen] = self._values(t, regime, stocks[:, chosen], points[:, chosen])
        return values

    def _points(self, stocks: Array, net_load_kw: Array | float = 0.0) -> Array:
        """States as the planes take them."""
        points = np.ones((len(stocks) + self._problem.measure_first + 1, stocks.shape[1]), np.float32)
        points[: len(stocks)] = stocks - self._start
        points[len(stocks) : -1] = net_load_kw
        return points

    def _values(self, t: int, regime: int, stocks: Array, points: Array | None = None) -> Array:
        """The approximate cost from step t on. `points` are the same states, if they are to hand."""
        if t == self._problem.steps:
            return np.array(self._problem.final_eur_per_unit) @ (self._start - stocks).clip(0)
        heights = self._certificate.planes[t][regime] @ (self._points(stocks) if points is None else points)
        return heights.max(axis=0).astype(float) + self._certificate.levels[t]
