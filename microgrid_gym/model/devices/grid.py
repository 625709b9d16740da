"""The grid connection and its bill. It has no action: it supplies whatever the house lacks.

With g the power drawn, p the import price, e the export price and x⁺ = max(x, 0), an hour's bill is

    e·g + (p − e)·g⁺ + excess·(g − import limit)⁺ + e·(−g − export limit)⁺

which is convex as long as none of the three kinks has a negative price.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from microgrid_gym.model.backends import ARRAYS, Backend, Value
from microgrid_gym.model.conditions import Conditions
from microgrid_gym.model.devices.base import Now, State
from microgrid_gym.model.devices.block import Block, Known
from microgrid_gym.support.arrays import Array


class ImportCurve(NamedTuple):
    """The expected import, E[(u + net load)⁺], as the highest of zero and the lines slope · u + intercept."""

    slope: Array  # (regimes, lines)
    intercept_kw: Array
    mean_net_load_kw: Array  # (regimes,)

    @classmethod
    def of(cls, net_load_kw: Array, probability: Array) -> "ImportCurve":
        """The exact curve for finitely many net loads, with a row of probabilities for each regime."""
        order = np.argsort(-net_load_kw, kind="stable")
        order = order[probability[:, order].any(axis=0)]
        weights = probability[:, order]
        intercept_kw = (weights * net_load_kw[order]).cumsum(axis=1)
        return cls(weights.cumsum(axis=1), intercept_kw, intercept_kw[:, -1])

    def lines(self, use_kw: Array, one: Array) -> Array:
        """The lines as expressions of an LP: (regimes, lines, columns)."""
        return self.slope[..., None] * use_kw + self.intercept_kw[..., None] * one


CERTAIN = ImportCurve.of(np.zeros(1), np.ones((1, 1)))  # the LP's shift is then the net load itself


class Kink(NamedTuple):
    """A term price · (sign · (g − at_kw))⁺ of the bill."""

    name: str
    eur_per_kwh: float
    at_kw: float
    sign: int


def step_grid(xp: Backend, now: Now, state: State, net_demand_kw: Value) -> None:
    """Supply the house's net demand, and put the flow and the bill into the state."""
    grid_kw = net_demand_kw
    if "lowest_grid_kw" in now:
        grid_kw = xp.maximum(net_demand_kw, now["lowest_grid_kw"])
        state["curtailed_kw"] = grid_kw - net_demand_kw
    import_kw = xp.relu(grid_kw)
    bill = now["import_eur_per_kw"] * import_kw
    if "export_eur_per_kw" in now:
        bill = bill + now["export_eur_per_kw"] * (grid_kw - import_kw)
    if "import_limit_kw" in now:
        bill = bill + now["excess_eur_per_kw"] * xp.relu(grid_kw - now["import_limit_kw"])
    if "fixed_eur" in now:
        bill = bill + now["fixed_eur"]
    state["grid_kw"] = grid_kw
    state["bill"] = bill


@dataclass(frozen=True)
class Grid:
    """A connection. The defaults are the paper's: no limits. Its fields are a house file's `[grid]`."""

    import_limit_kw: float = np.inf
    excess_eur_per_kwh: float = 1.0  # added to the price above that limit: the load is always served
    export_limit_kw: float = np.inf  # PV output beyond this is curtailed
    curtail: bool = False  # also curtail everything while the export price is negative

    # For a series that only some houses have, the value that has no effect in the others.
    neutral_series: ClassVar[Mapping[str, float]] = {
        "export_eur_per_kw": 0.0,
        "lowest_grid_kw": -np.inf,
        "import_limit_kw": np.inf,
        "excess_eur_per_kw": 0.0,
        "fixed_eur": 0.0,
    }

    @property
    def info_keys(self) -> tuple[str, ...]:
        return ("grid_kw", "curtailed_kw") if self.curtail or self.export_limit_kw < np.inf else ("grid_kw",)

    def export_limits_kw(self, export_eur_per_kwh: Array) -> Array:
        """The most that the house exports at each of these prices."""
        return np.where(self.curtail & (export_eur_per_kwh < 0), 0.0, self.export_limit_kw)

    def earned_eur_per_kwh(self, export_eur_per_kwh: Array) -> Array:
        """Each export price, or zero where all surplus is curtailed."""
        return np.where(self.export_limits_kw(export_eur_per_kwh) > 0, export_eur_per_kwh, 0.0)

    def kinks(self, price: float, export: float) -> list[Kink]:
        kinks = [Kink("bill", price - export, 0.0, 1)]
        if self.import_limit_kw < np.inf:
            kinks.append(Kink("excess", self.excess_eur_per_kwh, self.import_limit_kw, 1))
        if self.export_limit_kw < np.inf:
            kinks.append(Kink("spill", export, -self.export_limit_kw, -1))
        return kinks

    def series(self, conditions: Conditions) -> dict[str, Array]:
        """The terms of the bill, with a value a step. A term that this grid lacks is left out."""
        step_h = conditions.step_h
        steps = len(conditions.price_eur_per_kwh)
        series = {"import_eur_per_kw": step_h * conditions.price_eur_per_kwh}
        if conditions.export_eur_per_kwh.any():
            series["export_eur_per_kw"] = step_h * conditions.export_eur_per_kwh
        if "curtailed_kw" in self.info_keys:
            series["lowest_grid_kw"] = 0.0 - self.export_limits_kw(conditions.export_eur_per_kwh)
        if self.import_limit_kw < np.inf:
            series["import_limit_kw"] = np.full(steps, self.import_limit_kw, float)
            series["excess_eur_per_kw"] = np.full(steps, step_h * self.excess_eur_per_kwh)
        for charge_eur in (conditions.within_step_eur, conditions.standing_eur):
            if charge_eur is not None:  # no action changes these
                series["fixed_eur"] = series.get("fixed_eur", 0.0) + charge_eur
        return series

    @staticmethod
    def supply(series: Mapping[str, Array], steps: Array | slice | int, net_demand_kw: Array) -> State:
        """The flows and the bills of these steps alone, under the terms that `series` returned."""
        state: State = {}
        step_grid(ARRAYS, {name: values[steps] for name, values in series.items()}, state, net_demand_kw)
        return state

    def add_to_lp(self, conditions: Conditions, t: int, lp: Block, curve: ImportCurve) -> None:
        """The expected bill, for a net load that is the LP's shift plus the distribution behind `curve`."""
        price = conditions.price_eur_per_kwh[t]
        export = float(self.earned_eur_per_kwh(conditions.export_eur_per_kwh[t]))
        kinks = self.kinks(price, export)
        if conditions.standing_eur is not None:
            lp.pay(conditions.standing_eur[t] * lp.one)
        if lp.known and any(kink.eur_per_kwh < 0 for kink in kinks):
            self._add_exact_bill(conditions, lp, lp.known, export, kinks)
            return

        step_h = conditions.step_h
        one = lp.one
        use = lp.use_kw + lp.shift_kw
        export = min(export, price)  # keeps the bill convex: see `inexactness`
        imports = curve.lines(use, one)
        if export:
            imports = np.concatenate([imports, np.zeros_like(imports[:, :1])], axis=1)
        # All regimes share one objective. It takes the mean net load that makes e·g lowest, so that the
        # helper `bill`, which stands for the rest, is never below zero.
        mean_kw = curve.mean_net_load_kw[:, None, None]
        shared_kw = mean_kw.min() if export >= 0 else mean_kw.max()
        rest = (price - export) * imports + export * (mean_kw - shared_kw) * one
        bill = lp.helper("bill")
        lp.require(bill - step_h * rest)
        lp.pay(bill + step_h * export * (use + shared_kw * one))

        for kink in self.kinks(price, export)[1:]:
            if kink.eur_per_kwh <= 0:
                continue
            beyond = lp.helper(kink.name)
            shifted = use - kink.at_kw * one
            lines = curve.lines(shifted, one)
            if kink.sign < 0:  # (−z)⁺ = z⁺ − z
                lines = np.concatenate([lines, np.zeros_like(lines[:, :1])], axis=1)
                lines = lines - shifted - mean_kw * one
            lp.require(beyond - lines)
            lp.pay(step_h * kink.eur_per_kwh * beyond)

    def _add_exact_bill(
        self, conditions: Conditions, lp: Block, known: Known, export: float, kinks: list[Kink]
    ) -> None:
        """The bill for a certain net load, with a binary for each kink that bends the wrong way."""
        grid = lp.use_kw + lp.shift_kw
        lowest_kw = known.lowest_net_load_kw - lp.most_given_kw
        highest_kw = known.highest_net_load_kw + lp.most_taken_kw
        lp.pay(conditions.step_h * export * grid)
        for kink in kinks:
            part = lp.helper(kink.name)
            past = kink.sign * (grid - kink.at_kw * lp.one)
            lp.require(part - past)
            lp.pay(conditions.step_h * kink.eur_per_kwh * part)
            if kink.eur_per_kwh < 0:
                ends_kw = [kink.sign * (end_kw - kink.at_kw) for end_kw in (lowest_kw, highest_kw)]
                lp.either(f"past {kink.name}", part, max(ends_kw), part - past, -min(ends_kw))

    def inexactness(self, conditions: Conditions) -> str | None:
        export = self.earned_eur_per_kwh(conditions.export_eur_per_kwh)
        if steps := np.count_nonzero(export > conditions.price_eur_per_kwh):
            return f"the import price is below the export price in {steps} steps, so the bill is not convex"
        if self.export_limit_kw < np.inf and (steps := np.count_nonzero(export < 0)):
            return (
                f"exports cost money in {steps} steps but are free beyond grid.export_limit_kw, so the bill "
                "is not convex (grid.curtail = true mends that)"
            )
        return None
