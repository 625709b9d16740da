"""DADP: each step is solved for all the houses at once, on the sum of their values at the district's prices.

That is a market. Each device offers its range of power in slices, each with what a kWh in it is worth. The
slices are served from the dearest down, for as long as they are worth the connection's expected marginal
price. The market is then held again on a narrower range around each device's share, with finer slices.

The values assume that any amount can be bought at the prices, so they are flat wherever a device could as
well wait, and all would wait too long. Two small terms break those ties: a pull towards the mean day's plan,
and for a tank a liking for heat that costs nothing.
"""

import warnings
from typing import Any

import numpy as np

from baselines.controllers.district.base import DistrictController
from baselines.controllers.district.connection import Bill, Spread
from baselines.controllers.district.decomposition import decomposition_of
from baselines.controllers.district.parts import parts_of
from microgrid_gym.model.devices.base import ARRAYS
from microgrid_gym.support.arrays import Array

_SLICES, _MARKETS, _POINTS = 8, 4, 512
_PULL_EUR_PER_KWH_SQUARED = 0.002  # chosen on validation days
_HEAT_EUR_PER_KWH = 1e-5


class DADP(DistrictController):
    is_slow = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := self.problem.inexactness:
            warnings.warn(f"dadp plans on an approximation: {reason}", stacklevel=2)
        self._found = decomposition_of(self.problem)
        self.offline_s = self._found.seconds

    def decide(self, t: int, seen: Array) -> Array:
        district, parts, days = self.problem, parts_of(self.problem), len(seen)
        load_kw, pv_kw = (self.view.physical(seen, name) for name in ("last_load_kw", "last_pv_kw"))
        spread, bill = Spread(district, t), Bill.of(district, t)
        counts, net_load_kw = spread.counts(load_kw), load_kw - pv_kw
        measured_kw = net_load_kw.sum(axis=1) - net_load_kw[:, spread.houses].sum(axis=1)
        expected_kw = measured_kw + counts @ spread.means_kw - spread.mean_pv_kw
        y_kw, excess_kw = spread.expected_excess_kw(counts, _POINTS)
        odds_past = np.diff(excess_kw) / (
            y_kw[1] - y_kw[0]
        )  # that a kink so far below the mean flow is passed

        def marginal_price(flow_kw: Array) -> Array:
            cells = ((flow_kw[..., None] - bill.at_kw - y_kw[0]) / (y_kw[1] - y_kw[0])).clip(0, _POINTS - 1)
            return bill.base + odds_past[np.arange(days)[:, None, None], cells.astype(np.intp)] @ bill.prices

        actions = self.no_action(days)
        if not parts:
            return actions
        lowest = [-float(part.device.action().reversible) for part in parts]
        ranges = [
            np.tile([low, 1.0], (days, len(part.houses), 1)) for part, low in zip(parts, lowest, strict=True)
        ]
        for _ in range(_MARKETS):
            tried = [np.linspace(each[..., 0], each[..., 1], _SLICES + 1, axis=-1) for each in ranges]
            offers = [self._offer(i, t, seen, each) for i, each in enumerate(tried)]
            base_kw = expected_kw + sum(power_kw[..., 0].sum(axis=1) for power_kw, _ in offers)
            widths_kw = np.hstack([np.diff(power_kw).reshape(days, -1) for power_kw, _ in offers])
            gains = np.hstack([-np.diff(cost).reshape(days, -1) for _, cost in offers])
            worths = gains / (district.step_h * np.maximum(widths_kw, 1e-9))

            order = np.argsort(-worths, axis=1)
            in_order_kw = np.take_along_axis(widths_kw, order, 1)
            middles_kw = base_kw[:, None] + in_order_kw.cumsum(axis=1) - in_order_kw / 2
            is_worth_it = np.take_along_axis(worths, order, 1) > marginal_price(middles_kw)
            served_kw = np.empty_like(widths_kw)
            np.put_along_axis(served_kw, order, in_order_kw * is_worth_it, 1)

            ends = np.cumsum([len(part.houses) for part in parts])[:-1]
            by_part = np.split(served_kw.reshape(days, -1, _SLICES).sum(axis=2), ends, axis=1)
            for i, part in enumerate(parts):
                share = (offers[i][0][..., 0] + by_part[i]) / (part.device.action().power_kw or 1.0)
                actions[:, part.houses, district.layout.action_names.index(part.name)] = share
                spacing = tried[i][..., 1] - tried[i][..., 0]
                ranges[i] = np.stack([share - spacing, share + spacing], axis=-1).clip(lowest[i], 1)
        return actions

    def _offer(self, index: int, t: int, seen: Array, actions: Array) -> tuple[Array, Array]:
        """For each of (days, houses, actions) of a part: the power, and all that it costs but for that."""
        part, found = parts_of(self.problem)[index], self._found
        names, conditions = part.stock_names, part.kind.conditions
        stocks = self.stocks(seen, part.houses, part.kind, names)
        state: dict[str, Any] = {
            name: np.broadcast_to(stocks[..., i, None], actions.shape) for i, name in enumerate(names)
        }
        state |= {"hot_water_kwh": 0.0, "shortage": 0.0, "wear": 0.0}
        power_kw = part.device.bind_step(conditions, ARRAYS)(t, state, actions)
        after = np.stack([state[name] for name in names], axis=-1)
        if part.is_tank:
            regime = part.kind.demand.regime_of(
                self.view.physical(seen, "last_load_kw")[:, part.houses, None]
            )
            tank, held_kwh = found.tanks[index], after[..., 0]
            return power_kw, tank.between(tank.after[t], regime, held_kwh) - _HEAT_EUR_PER_KWH * held_kwh
        kwh_per_unit = np.array([stock.kwh_per_unit for stock in part.device.stocks(conditions)])
        pull = _PULL_EUR_PER_KWH_SQUARED * ((after - found.plans[index][t]) @ kwh_per_unit) ** 2
        return power_kw, state["shortage"] + state["wear"] + found.value_after(index, t, after) + pull
