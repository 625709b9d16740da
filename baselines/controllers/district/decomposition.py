"""A district's price decomposition: its lower bound, and each device's value function.

At fixed prices, each device can be solved alone. The bound is the sum of the devices' least costs, of the
loads at those prices, and of the least by which the connection's bill can exceed its flow at those prices.
docs/district.md derives it.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.controllers.district.connection import Bill, Spread, mean_net_load_kw
from baselines.controllers.district.parts import Part, parts_of
from baselines.controllers.district.prices import MAX_ROUNDS, find_prices
from baselines.controllers.district.tanks import TankValues
from baselines.controllers.planning.house_lp import NOISE
from baselines.controllers.shipped import shipped_district_path
from baselines.progress import progress_bar, say
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.sddp import Multistage, Risk, backward, forward, height, highest, scatter
from baselines.solvers.stage import Stage
from baselines.store.archive import check_problem, describe, read_archive, write_archive
from baselines.store.cache import cache_folder
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

KIND = "district bound"
FORMAT_VERSION = 1

# For the connection's part of the bound.
_REGIME_SAMPLES = 400
_GRID_POINTS = 8192
_ERRORS_TAKEN_OFF = 3  # standard errors of the sampled part

# For the cuts of a deterministic device.
_PASSES = 5
_PATHS = 40
_WIDE_SCATTER = 10.0  # as a multiple of each state variable's spread


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Amounts are in euros for the whole district, except for `lower_bound`, which is a house and episode.

    The dictionaries are keyed by a part's index in `parts_of(district)`.
    """

    district: District
    prices: Array  # (steps,), in euros a kWh
    lower_bound: float
    values: Array  # (parts,): the least expected cost of one device
    cuts: dict[int, list[Array]]  # for each deterministic part: below its cost to go after each step
    plans: dict[int, Array]  # for each deterministic part: its state after each step of the mean day
    connection_eur: Array  # (steps,): the least by which the bill exceeds the flow at `prices`, on average
    eur_per_variance: Array  # (steps,): how that grows with the variance of the load
    seconds: float  # that it took to compute

    @cached_property
    def tanks(self) -> dict[int, TankValues]:
        """The value functions of the parts that are tanks. They are quick to compute, and not stored."""
        parts = parts_of(self.district)
        return {index: TankValues(part, self.prices) for index, part in enumerate(parts) if part.is_tank}

    def value_after(self, part: int, t: int, stocks: Array) -> Array:
        """A deterministic part's cost to go after step t, for states of shape (..., state)."""
        cuts = self.cuts[part][t]
        return (stocks @ cuts[:, :-1].T + cuts[:, -1]).max(axis=-1)

    def save(self, path: PathLike) -> None:
        """Write it to an .npz file."""
        arrays = {
            "prices": self.prices,
            "values": self.values,
            "connection_eur": self.connection_eur,
            "eur_per_variance": self.eur_per_variance,
        }
        for index, cuts in self.cuts.items():
            arrays[f"cuts_{index}"] = np.concatenate(cuts).T.copy()
            arrays[f"plan_{index}"] = self.plans[index]
            arrays[f"counts_{index}"] = np.array([len(step_cuts) for step_cuts in cuts])
        header = describe(self.district) | {"lower_bound": self.lower_bound, "seconds": self.seconds}
        write_archive(path, KIND, FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike, district: District) -> "Decomposition":
        """Read what `save` wrote. A file for another district is refused."""
        with read_archive(path, KIND, FORMAT_VERSION) as (header, arrays):
            check_problem(path, header, district)
            cuts = {}
            plans = {}
            for index in _deterministic_indices(district):
                step_ends = arrays[f"counts_{index}"].cumsum()
                cuts[index] = np.split(arrays[f"cuts_{index}"].T.copy(), step_ends[:-1])
                plans[index] = arrays[f"plan_{index}"]
            return cls(
                district=district,
                prices=arrays["prices"],
                lower_bound=header["lower_bound"],
                values=arrays["values"],
                cuts=cuts,
                plans=plans,
                connection_eur=arrays["connection_eur"],
                eur_per_variance=arrays["eur_per_variance"],
                seconds=header["seconds"],
            )


@lru_cache(4)
def decomposition_of(district: District, progress: bool = True) -> Decomposition:
    """The shipped decomposition, or else the cached one, or else a new one, which is cached."""
    if shipped := shipped_district_path("bound", district):
        return Decomposition.load(shipped, district)
    path = cache_folder() / f"district-{district.fingerprint}.npz"
    if path.exists():
        try:
            return Decomposition.load(path, district)
        except (OSError, ValueError) as error:
            say(f"Rebuilding an outdated or damaged cache: {error}")
    decomposition = decompose(district, progress)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        decomposition.save(path)
    except OSError as error:
        say(f"The district's bound could not be cached: {error}")
    return decomposition


def decompose(district: District, progress: bool = True) -> Decomposition:
    """Find prices, and solve each device and the connection at them.

    Where the district is inexact, the result still serves a controller, but `lower_bound` is no bound.
    """
    started = time.perf_counter()
    parts = parts_of(district)
    total = MAX_ROUNDS + len(parts) + district.steps
    with threadpool_limits(1), progress_bar("The district's bound", total, progress) as update:
        duals, planned_states = find_prices(district, report=lambda done: update(done, "(prices)"))
        plans = dict(zip(_deterministic_indices(district), planned_states, strict=True))
        bills = [Bill.of(district, t) for t in range(district.steps)]
        # At a price outside the range of the bill's slopes, the connection's term would be unbounded.
        prices = np.array([bill.clip_price(dual) for bill, dual in zip(bills, duals, strict=True)])

        values = np.empty(len(parts))
        cuts = {}
        for index, part in enumerate(parts):
            if part.is_tank:
                values[index] = TankValues(part, prices).value
            else:
                stages = _priced_stages(part, prices)
                values[index] = _least_cost(part, stages)
                cuts[index] = _cuts_around_plan(part, stages, prices, plans[index])
            update(MAX_ROUNDS + index, "(devices)")

        rng = np.random.default_rng(1)
        terms = []
        for t, bill in enumerate(bills):
            terms.append(_connection_term(Spread(district, t), bill, prices[t], rng))
            update(MAX_ROUNDS + len(parts) + t, "(connection)")

    connection_eur, eur_per_variance, errors_eur = district.step_h * np.array(terms).T
    if errors_eur.any():  # the margin for the whole day is shared among the steps by their errors
        connection_eur -= _ERRORS_TAKEN_OFF * np.linalg.norm(errors_eur) * errors_eur / errors_eur.sum()
    devices_eur = values @ [len(part.houses) for part in parts]
    loads_eur = district.step_h * prices @ mean_net_load_kw(district)
    bound_eur = devices_eur + connection_eur.sum() + loads_eur
    return Decomposition(
        district=district,
        prices=prices,
        lower_bound=float(bound_eur / district.houses),
        values=values,
        cuts=cuts,
        plans=plans,
        connection_eur=connection_eur,
        eur_per_variance=eur_per_variance,
        seconds=time.perf_counter() - started,
    )


def _deterministic_indices(district: District) -> list[int]:
    return [index for index, part in enumerate(parts_of(district)) if not part.is_tank]


class _ConnectionTerm(NamedTuple):
    """The least by which one step's bill is expected to exceed its flow at a price, in euros an hour."""

    mean: float  # over the houses' regimes
    per_variance: float  # its slope in the variance of the load, which the regimes decide
    standard_error: float  # of the mean


def _connection_term(spread: Spread, bill: Bill, price: float, rng: np.random.Generator) -> _ConnectionTerm:
    shares = bill.shares(price)
    without_noise = bill.constant - bill.prices @ (shares * bill.at_kw)
    if not (bill.prices * shares * (1 - shares)).any():  # the best flow is far from every kink
        return _ConnectionTerm(mean=without_noise, per_variance=0.0, standard_error=0.0)
    counts = spread.sample_counts(rng, _REGIME_SAMPLES)
    costs = spread.least_costs_kw(counts, shares, _GRID_POINTS) @ bill.prices
    # The load's variance is a control variate: its mean is known, and it explains most of the scatter.
    extra_variance = (counts - spread.mean_counts) @ spread.variances
    regressors = np.column_stack([extra_variance, np.ones(_REGIME_SAMPLES)])
    slope, intercept = np.linalg.lstsq(regressors, costs, rcond=None)[0]
    standard_error = (costs - slope * extra_variance).std(ddof=2) / np.sqrt(_REGIME_SAMPLES)
    return _ConnectionTerm(mean=without_noise + intercept, per_variance=slope, standard_error=standard_error)


def _priced_stages(part: Part, prices: Array) -> list[Stage]:
    """The part's stages, with its power bought and sold at the prices."""
    stages = part.stages.copy()
    for t, price in enumerate(prices):
        flows_kw = stages[t].outputs  # (taken and given, the one action, columns)
        assert flows_kw is not None
        power_kw = flows_kw[0, 0] - flows_kw[1, 0]
        stages[t] = replace(stages[t], cost=stages[t].cost + part.kind.step_h * price * power_kw)
    return stages


def _least_cost(part: Part, stages: list[Stage]) -> float:
    """A deterministic device's least cost, as a mean over its starts. Each is one LP, and exact."""
    lp = HorizonLP(stages, noise=np.zeros((1, len(stages), len(NOISE))), break_ties=False)
    costs = []
    for start in part.start_cells():
        lp.solve(start)
        costs.append(lp.objective)
    return float(np.mean(costs))


def _cuts_around_plan(part: Part, stages: list[Stage], prices: Array, plan: Array) -> list[Array]:
    """Cuts below a deterministic device's cost to go after each step, by a few passes of SDDP.

    A controller will stray from the plan, so the trial points lie around it, close by and far off.
    """
    spread = np.array([stock.spread for stock in part.kind.stocks_of(part.device)])
    model = Multistage(
        stages=stages,
        outcomes=[np.zeros((1, len(NOISE)))] * len(stages),
        probability=[np.ones((1, 1, 1))] * len(stages),
        starts=part.start_cells(),
        floor=-part.kind.step_h * np.abs(prices).sum() * part.device.action().power_kw,
        spread=spread,
    )
    wide_model = replace(model, spread=_WIDE_SCATTER * spread)
    rng = np.random.default_rng(0)
    cuts = [[np.empty((0, len(spread) + 1))] for _ in stages]  # by stage, for the one regime
    planned = [np.tile(state, (_PATHS, 1)) for state in plan[:-1]]  # by step: (paths, state)
    all_points = [states[:1] for states in planned]
    for done in range(_PASSES):
        visited = forward(model, cuts, _PATHS // 2, rng) if done else planned
        groups = (
            scatter(model, planned, share=0.9, rng=rng),
            scatter(model, visited, share=0.7, rng=rng),
            scatter(wide_model, visited, share=1.0, rng=rng),
        )
        for t in reversed(range(len(prices))):
            points = np.concatenate([group[t] for group in groups])
            all_points[t] = np.concatenate([all_points[t], points])
            new_cuts = backward(model, t + 1, cuts[t + 1], points, Risk())[0]
            cuts[t] = [_prune(np.concatenate([cuts[t][0], new_cuts]), all_points[t])]
    return [by_regime[0] for by_regime in cuts[:-1]]


def _prune(cuts: Array, points: Array, tolerance_eur: float = 2e-6) -> Array:
    """Greedily choose a few cuts whose maximum is within the tolerance of all the cuts' at every point."""
    cuts = highest(cuts, points)
    heights = height(cuts, points)  # (points, cuts)
    kept: list[int] = []
    shortfall = np.full(len(points), np.inf)
    while shortfall.max() > tolerance_eur:
        best_at_worst_point = int(heights[shortfall.argmax()].argmax())
        kept.append(best_at_worst_point)
        shortfall = np.minimum(shortfall, heights.max(axis=1) - heights[:, best_at_worst_point])
    return cuts[kept]
