"""Dual approximate dynamic programming (DADP): a district's controller, built on its price decomposition.

Each step is solved for all the houses at once, on the sum of their value functions at the district's prices.
That is a market. Each device offers its range of power in slices, each with what a kWh in it is worth. The
slices are served from the dearest down, for as long as they are worth the connection's expected marginal
price. The market is then held again on a narrower range around each device's action, with finer slices.

The values assume that any amount can be bought at the prices, so they are flat wherever a device could as
well wait, and all would wait too long. Two small terms break those ties: a pull towards the mean day's plan,
and for a tank a liking for heat that costs nothing.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from baselines.controllers.district.base import DistrictController
from baselines.controllers.district.connection import Bill, Spread
from baselines.controllers.district.decomposition import decomposition_of
from baselines.controllers.district.parts import parts_of
from microgrid_gym.model.backends import ARRAYS
from microgrid_gym.model.houses import HouseSet
from microgrid_gym.support.arrays import Array

_SLICES = 8  # in a device's offer
_MARKETS = 4  # in a step
_GRID_POINTS = 512  # of flows, at which the marginal price is tabulated
_PULL_EUR_PER_KWH_SQUARED = 0.002  # chosen on validation days
_HEAT_EUR_PER_KWH = 1e-5


class _Offer(NamedTuple):
    """A part's devices at the edges of their slices. Both arrays are (days, houses, slices + 1)."""

    power_kw: Array
    cost_eur: Array  # the step's own cost and the cost to go, without the bill for the power


class _MarginalPrice:
    """What one more kWh is expected to cost at the connection, as a function of the step's mean flow."""

    def __init__(self, bill: Bill, spread: Spread, counts: Array) -> None:
        offsets_kw, excess_kw = spread.expected_excess_kw(counts, _GRID_POINTS)
        self._bill = bill
        self._lowest_kw = offsets_kw[0]
        self._spacing_kw = offsets_kw[1] - offsets_kw[0]
        # The slope of E(y + L)⁺ is the probability of passing a kink that lies y below the mean flow.
        self._probability_past = np.diff(excess_kw) / self._spacing_kw  # (days, grid points)

    def __call__(self, flow_kw: Array) -> Array:
        """In euros a kWh, for flows of shape (days, slices)."""
        bill = self._bill
        position = (flow_kw[..., None] - bill.at_kw - self._lowest_kw) / self._spacing_kw
        cells = position.clip(0, _GRID_POINTS - 1).astype(np.intp)  # (days, slices, kinks)
        days = np.arange(len(flow_kw))[:, None, None]
        return bill.base + self._probability_past[days, cells] @ bill.prices


class DADP(DistrictController):
    """At each step, a market among all the devices, which bid by their value functions."""

    is_slow = True
    is_deterministic = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := self.problem.inexactness:
            warnings.warn(f"dadp plans on an approximation: {reason}", stacklevel=2)
        self._decomposition = decomposition_of(self.problem)
        self._houses = [HouseSet.of_house(part.kind) for part in parts_of(self.problem)]
        self.offline_s = self._decomposition.seconds

    def decide(self, t: int, observations: Array) -> Array:
        district = self.problem
        parts = parts_of(district)
        days = len(observations)
        actions = self.no_action(days)
        if not parts:
            return actions

        # The district's expected flow while every device is idle: (days,).
        spread = Spread(district, t)
        load_kw = self.problem.fields.physical(observations, "last_load_kw")
        net_load_kw = load_kw - self.problem.fields.physical(observations, "last_pv_kw")
        counts = spread.counts(load_kw)
        measured_kw = net_load_kw.sum(axis=1) - net_load_kw[:, spread.houses].sum(axis=1)
        idle_flow_kw = measured_kw + counts @ spread.means_kw - spread.mean_pv_kw
        marginal_price = _MarginalPrice(Bill.of(district, t), spread, counts)

        # For each part, the actions that are still in question: (days, houses, lowest and highest).
        lowest = [-float(part.device.action().reversible) for part in parts]
        ranges = [np.tile([lowest[i], 1.0], (days, len(part.houses), 1)) for i, part in enumerate(parts)]
        for _ in range(_MARKETS):
            edges = [np.linspace(ends[..., 0], ends[..., 1], _SLICES + 1, axis=-1) for ends in ranges]
            offers = [self._offer(i, t, observations, edges[i]) for i in range(len(parts))]
            powers_kw = self._clear_market(offers, idle_flow_kw, marginal_price)
            for i, part in enumerate(parts):
                action = powers_kw[i] / part.action_scale_kw
                actions[:, part.houses, district.layout.action_names.index(part.name)] = action
                spacing = edges[i][..., 1] - edges[i][..., 0]
                ranges[i] = np.stack([action - spacing, action + spacing], axis=-1).clip(lowest[i], 1)
        return actions

    def _clear_market(
        self, offers: list[_Offer], idle_flow_kw: Array, marginal_price: _MarginalPrice
    ) -> list[Array]:
        """Serve the slices in merit order, and return each part's power: (days, houses)."""
        days = len(idle_flow_kw)
        least_flow_kw = idle_flow_kw + sum(offer.power_kw[..., 0].sum(axis=1) for offer in offers)

        # All the devices' slices side by side: (days, devices · slices).
        widths_kw = np.hstack([np.diff(offer.power_kw).reshape(days, -1) for offer in offers])
        savings_eur = np.hstack([-np.diff(offer.cost_eur).reshape(days, -1) for offer in offers])
        bids_eur_per_kwh = savings_eur / (self.problem.step_h * np.maximum(widths_kw, 1e-9))

        # A slice is served if its bid beats the price at its middle, once all higher bids are served.
        order = np.argsort(-bids_eur_per_kwh, axis=1)
        sorted_widths_kw = np.take_along_axis(widths_kw, order, axis=1)
        middles_kw = least_flow_kw[:, None] + sorted_widths_kw.cumsum(axis=1) - sorted_widths_kw / 2
        is_served = np.take_along_axis(bids_eur_per_kwh, order, axis=1) > marginal_price(middles_kw)
        served_kw = np.empty_like(widths_kw)
        np.put_along_axis(served_kw, order, sorted_widths_kw * is_served, axis=1)

        by_device_kw = served_kw.reshape(days, -1, _SLICES).sum(axis=2)
        part_ends = np.cumsum([offer.power_kw.shape[1] for offer in offers])
        by_part_kw = np.split(by_device_kw, part_ends[:-1], axis=1)
        return [offer.power_kw[..., 0] + extra_kw for offer, extra_kw in zip(offers, by_part_kw, strict=True)]

    def _offer(self, index: int, t: int, observations: Array, actions: Array) -> _Offer:
        """Try `actions`, (days, houses, slices + 1), on the devices of the part with this index."""
        decomposition = self._decomposition
        part = parts_of(self.problem)[index]
        names = part.stock_names
        house = self._houses[index]

        stocks = self.stocks(observations, part.houses, part.kind, names)
        state = house.layout.idle_state(part.kind.start)
        for column, name in enumerate(names):
            state[name] = np.broadcast_to(stocks[..., column, None], actions.shape)
        power_kw, state = house.try_device(
            ARRAYS, house.layout.action_names.index(part.name), t, state, actions
        )
        next_stocks = np.stack([state[name] for name in names], axis=-1)

        if part.is_tank:
            load_kw = self.problem.fields.physical(observations, "last_load_kw")[:, part.houses, None]
            regime = part.kind.demand.regime_of(load_kw)
            values = decomposition.tanks[index]
            held_kwh = next_stocks[..., 0]
            cost_to_go = values.between(values.after[t], regime, held_kwh)
            return _Offer(power_kw, cost_eur=cost_to_go - _HEAT_EUR_PER_KWH * held_kwh)

        kwh_per_unit = np.array([stock.kwh_per_unit for stock in part.kind.stocks_of(part.device)])
        off_plan_kwh = (next_stocks - decomposition.plans[index][t]) @ kwh_per_unit
        pull_eur = _PULL_EUR_PER_KWH_SQUARED * off_plan_kwh**2
        cost_to_go = decomposition.value_after(index, t, next_stocks)
        own_cost_eur = state["shortage"] + sum(state[name] for name in house.layout.extra_costs)
        return _Offer(power_kw, cost_eur=own_cost_eur + cost_to_go + pull_eur)
