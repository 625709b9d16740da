"""A district at prices: its lower bound, and each device's value function (docs/district.md derives it)."""

import time
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.controllers.district.connection import Bill, Spread, mean_net_load_kw
from baselines.controllers.district.parts import Part, parts_of
from baselines.controllers.district.prices import MOST_ROUNDS, find_prices
from baselines.controllers.district.tanks import TankValues
from baselines.controllers.planning.house_lp import NOISE
from baselines.controllers.shipped import shipped_district_path
from baselines.progress import progress_bar, say
from baselines.solvers.horizon import HorizonLP
from baselines.solvers.sddp import Multistage, Risk, backward, forward, height, highest, scatter
from baselines.store.archive import check_problem, describe, read_archive, write_archive
from baselines.store.cache import cache_folder
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike

KIND, FORMAT_VERSION = "district bound", 1
_SAMPLES, _POINTS = 400, 8192
_ERRORS_TAKEN_OFF = 3  # standard errors of the sampled part
_PASSES, _PATHS, _WIDE = 5, 40, 10.0  # for the cuts; the last is a multiple of each stock's spread


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Amounts are in euros for the whole district, except for `lower_bound`, which is a house and episode."""

    district: District
    prices: Array  # € a kWh
    lower_bound: float
    values: Array  # of one device of each part
    cuts: dict[int, list[Array]]  # for each part that is no tank: below its cost to come after each step
    plans: dict[int, Array]  # its stocks after each step of the mean day
    connection_eur: Array  # the least that each step's bill exceeds its flow at `prices`, on average
    eur_per_variance: Array  # how that grows with the variance of the load
    seconds: float

    @cached_property
    def tanks(self) -> dict[int, TankValues]:
        parts = enumerate(parts_of(self.district))
        return {i: TankValues(part, self.prices) for i, part in parts if part.is_tank}

    def value_after(self, part: int, t: int, stocks: Array) -> Array:
        """For a part that is no tank. The stocks are on the last axis."""
        cuts = self.cuts[part][t]
        return (stocks @ cuts[:, :-1].T + cuts[:, -1]).max(axis=-1)

    def save(self, path: PathLike) -> None:
        arrays = {
            name: getattr(self, name) for name in ("prices", "values", "connection_eur", "eur_per_variance")
        }
        for part, cuts in self.cuts.items():
            arrays[f"cuts_{part}"], arrays[f"plan_{part}"] = np.concatenate(cuts).T.copy(), self.plans[part]
            arrays[f"counts_{part}"] = np.array([len(each) for each in cuts])
        header = describe(self.district) | {"lower_bound": self.lower_bound, "seconds": self.seconds}
        write_archive(path, KIND, FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike, district: District) -> "Decomposition":
        with read_archive(path, KIND, FORMAT_VERSION) as (header, arrays):
            check_problem(path, header, district)
            others = [i for i, part in enumerate(parts_of(district)) if not part.is_tank]
            return cls(
                district,
                arrays["prices"],
                header["lower_bound"],
                arrays["values"],
                {
                    i: np.split(arrays[f"cuts_{i}"].T.copy(), arrays[f"counts_{i}"].cumsum()[:-1])
                    for i in others
                },
                {i: arrays[f"plan_{i}"] for i in others},
                arrays["connection_eur"],
                arrays["eur_per_variance"],
                header["seconds"],
            )


def decompose(district: District, progress: bool = True) -> Decomposition:
    """Where the district is inexact, this still serves a controller, but `lower_bound` is no bound."""
    started, parts = time.perf_counter(), parts_of(district)
    total = MOST_ROUNDS + len(parts) + district.steps
    with threadpool_limits(1), progress_bar("The district's bound", total, progress) as update:
        found, planned = find_prices(district, lambda done: update(done, "(prices)"))
        bills = [Bill.of(district, t) for t in range(district.steps)]
        prices = np.array(
            [bill.base + bill.shares(price) @ bill.prices for bill, price in zip(bills, found, strict=True)]
        )

        plans = dict(zip((i for i, part in enumerate(parts) if not part.is_tank), planned, strict=True))
        values, cuts = np.empty(len(parts)), {}
        for i, part in enumerate(parts):
            if part.is_tank:
                values[i] = TankValues(part, prices).value
            else:
                values[i], cuts[i] = _value_and_cuts(part, prices, plans[i])
            update(MOST_ROUNDS + i, "(devices)")

        rng, rows = np.random.default_rng(1), []
        for t, bill in enumerate(bills):
            rows.append(_connection(Spread(district, t), bill, prices[t], rng))
            update(total - district.steps + t, "(connection)")
    means, slopes, errors = district.step_h * np.array(rows).T
    if errors.any():
        means -= _ERRORS_TAKEN_OFF * np.linalg.norm(errors) * errors / errors.sum()
    bound = values @ [len(part.houses) for part in parts] + means.sum()
    bound += district.step_h * prices @ mean_net_load_kw(district)
    seconds = time.perf_counter() - started
    return Decomposition(
        district, prices, float(bound / district.houses), values, cuts, plans, means, slopes, seconds
    )


def _connection(
    spread: Spread, bill: Bill, price: float, rng: np.random.Generator
) -> tuple[float, float, float]:
    """In euros an hour: the mean over sampled regimes, its slope in their variance, and its error."""
    shares = bill.shares(price)
    certain = bill.constant - bill.prices @ (shares * bill.at_kw)
    if not (bill.prices * shares * (1 - shares)).any():
        return certain, 0.0, 0.0
    counts = spread.sample_counts(rng, _SAMPLES)
    costs = spread.least_costs_kw(counts, shares, _POINTS) @ bill.prices
    # The mean variance is known exactly, and explains most of the sample's scatter.
    surplus = (counts - spread.mean_counts) @ spread.variances
    slope, mean = np.linalg.lstsq(np.column_stack([surplus, np.ones(_SAMPLES)]), costs, rcond=None)[0]
    return certain + mean, slope, (costs - slope * surplus).std(ddof=2) / np.sqrt(_SAMPLES)


def _value_and_cuts(part: Part, prices: Array, plan: Array) -> tuple[float, list[Array]]:
    """The value is that of one LP, and exact. The cuts are made around the plan, close by and far off."""
    step_h, stages = part.kind.step_h, part.stages.copy()
    for t, price in enumerate(prices):
        flows_kw = stages[t].outputs
        assert flows_kw is not None
        stages[t] = replace(
            stages[t], cost=stages[t].cost + step_h * price * (flows_kw[0, 0] - flows_kw[1, 0])
        )
    noise, starts = np.zeros((len(stages), 1, len(NOISE))), part.start_cells()
    lp, values = HorizonLP(stages, noise.swapaxes(0, 1), break_ties=False), []
    for start in starts:
        lp.solve(start)
        values.append(lp.objective)

    floor = -step_h * np.abs(prices).sum() * part.device.action().power_kw
    spread = np.array([stock.spread for stock in part.device.stocks(part.kind.conditions)])
    model = Multistage(stages, list(noise), [np.ones((1, 1, 1))] * len(stages), starts, floor, spread)
    rng, cuts = np.random.default_rng(0), [[np.empty((0, len(spread) + 1))] for _ in stages]
    planned = [np.tile(each, (_PATHS, 1)) for each in plan[:-1]]
    judges = [each[:1] for each in planned]
    for done in range(_PASSES):
        own = forward(model, cuts, _PATHS // 2, rng) if done else planned
        wide = replace(model, spread=_WIDE * spread)
        groups = (
            scatter(model, planned, 0.9, rng),
            scatter(model, own, 0.7, rng),
            scatter(wide, own, 1.0, rng),
        )
        for t in reversed(range(len(prices))):
            points = np.concatenate([group[t] for group in groups])
            judges[t] = np.concatenate([judges[t], points])
            new = backward(model, t + 1, cuts[t + 1], points, Risk())[0]
            cuts[t] = [_thinned(np.concatenate([cuts[t][0], new]), judges[t])]
    return float(np.mean(values)), [each[0] for each in cuts[:-1]]


def _thinned(cuts: Array, points: Array, least_gain_eur: float = 2e-6) -> Array:
    """Few of the cuts, which come as high as all of them at the points, or nearly."""
    cuts = highest(cuts, points)
    heights, kept = height(cuts, points), list[int]()
    shortfall = np.full(len(points), np.inf)
    while shortfall.max() > least_gain_eur:
        kept.append(int(heights[shortfall.argmax()].argmax()))
        shortfall = np.minimum(shortfall, heights.max(axis=1) - heights[:, kept[-1]])
    return cuts[kept]


@lru_cache(4)
def decomposition_of(district: District, progress: bool = True) -> Decomposition:
    """The shipped one, or else the cached one, or else a new one, which is cached."""
    if shipped := shipped_district_path("bound", district):
        return Decomposition.load(shipped, district)
    path: Path = cache_folder() / f"district-{district.fingerprint}.npz"
    if path.exists():
        try:
            return Decomposition.load(path, district)
        except (OSError, ValueError) as error:
            say(f"Rebuilding an outdated or damaged cache: {error}")
    found = decompose(district, progress)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        found.save(path)
    except OSError as error:
        say(f"The district's bound could not be cached: {error}")
    return found
