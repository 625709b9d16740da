"""The district's bound and gap, against truths that do not share their code."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from districts import random_district
from published import published_gap
from scipy import sparse
from scipy.optimize import linprog
from support import short_problem

from baselines import compare, district_agent
from baselines.controllers.district.connection import Spread, mean_net_load_kw
from baselines.controllers.district.decomposition import decompose, decomposition_of
from baselines.controllers.district.parts import parts_of
from baselines.scoring.district.task import DistrictTask
from microgrid_gym.district import District, DistrictEnv, parallel_env
from microgrid_gym.model.conditions import Penalties
from microgrid_gym.model.days.district import fixed_days
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.devices import Battery, Grid, Heater, Tank
from microgrid_gym.presets.district import default_district

LOADS_KW, MOVES, DRAW_KWH = np.array([0.2, 1.5]), np.array([[0.7, 0.3], [0.4, 0.6]]), 0.6
PRICES = np.array([0.1, 0.3, 0.2])


def tiny(limit_kw):
    """Two houses and three steps. A high load brings a draw one time in two."""
    hourly = [np.tile(each, (24, 1, 1)) for each in (MOVES, LOADS_KW[:, None], np.ones((2, 1)))]
    draws = np.array([0, DRAW_KWH]), np.tile([[1, 0], [0.5, 0.5]], (24, 1, 1))
    house = replace(
        short_problem(3),
        demand=DemandChain(np.array([1.0]), np.array([0.5, 0.5]), *hourly, *draws),
        price_eur_per_kwh=PRICES,
        battery=Battery(1, 0, 0.2, 1, 1, 1),
        tank=Tank(1, 0.3, 2, 1),
        heater=Heater(0),
        penalties=Penalties(0, 0.5, 0.25),
    )
    house = replace(house, weather=replace(house.weather, pv_kw=np.array([0.6, 0.0, 0.3])))
    return District("tiny", (house,), (0, 0), Grid(limit_kw))


def extensive_form(limit_kw, pv_kw):
    """The best expected cost a house, from one LP over the whole tree."""
    costs, bounds, rows = [], [], []  # a row is {column: coefficient, None: constant}, and at least zero

    def column(cost, low=0, high=None):
        costs.append(cost)
        bounds.append((low, high))
        return len(costs) - 1

    def node(t, odds, regimes, batteries, tanks):
        if t == 3:
            for levels, start_kwh in ((batteries, 0.2), (tanks, 0.3)):
                rows.extend({column(0.25 * odds): 1, level: 1, None: -start_kwh} for level in levels)
            return
        stored, held = ([column(0, 0, 1) for _ in range(2)] for _ in range(2))
        use = {}
        for after, before, least_kw, most_kw in [
            *zip(stored, batteries, (-1, -1), (1, 1), strict=True),
            *zip(held, tanks, (0, 0), (2, 2), strict=True),
        ]:
            rows.extend([{after: 4, before: -4, None: -least_kw}, {after: -4, before: 4, None: most_kw}])
            use |= {after: -4, before: 4}
        for outcome in product([(0, 0, 1), (1, 0, 0.5), (1, DRAW_KWH, 0.5)], repeat=2):
            chance = odds * np.prod([MOVES[r, n] * p for r, (n, _, p) in zip(regimes, outcome, strict=True)])
            net_kw = sum(LOADS_KW[n] for n, _, _ in outcome) - 2 * pv_kw[t]
            for price, at_kw in ((PRICES[t], 0), (1.0, limit_kw)):
                rows.append({column(chance * price / 4): 1, None: at_kw - net_kw} | use)
            left = [column(0) for _ in range(2)]
            for level, before, (_, draw_kwh, _) in zip(left, held, outcome, strict=True):
                rows.append({before: 1, column(0.5 * chance): 1, level: -1, None: -draw_kwh})
            node(t + 1, chance, [n for n, _, _ in outcome], stored, left)

    for regimes in product(range(2), repeat=2):
        node(0, 0.25, regimes, *([column(0, kwh, kwh) for _ in range(2)] for kwh in (0.2, 0.3)))
    entries = [
        (-value, i, key) for i, row in enumerate(rows) for key, value in row.items() if key is not None
    ]
    values, *places = zip(*entries, strict=True)
    solved = linprog(costs, sparse.coo_array((values, places)), [row[None] for row in rows], bounds=bounds)
    return solved.fun / 2


@pytest.mark.parametrize("limit_kw", [2, 4, 50])
def test_the_bound_lies_just_below_the_extensive_form(limit_kw):
    district = tiny(limit_kw)
    best, bound = extensive_form(limit_kw, district.kinds[0].weather.pv_kw), decompose(district).lower_bound
    assert 0.8 * best < bound <= best
    row = compare(DistrictEnv(district), ["dadp"], 3000, workers=1).summary.loc["dadp"]
    assert best < bound + row["gap_high"] < 1.2 * best


def test_the_least_cost_of_the_spread_is_a_close_lower_bound():
    district, shares = default_district("winter", 3), np.array([0.05, 0.5, 0.9])
    spread, regimes = Spread(district, 76), (4, 2, 0)
    counts = np.concatenate([np.eye(5)[each] for each in regimes])[None]
    sums_kw, odds = np.zeros(1), np.ones(1)
    for kind, regime in zip(district.kinds, regimes, strict=True):
        chain = kind.demand
        own = chain.transition[19, regime][:, None] * chain.load_probability[19]
        sums_kw, odds = np.add.outer(sums_kw, chain.load_kw[19]).ravel(), np.outer(odds, own).ravel()
    departures_kw = sums_kw - odds @ sums_kw
    y_kw = -departures_kw[::8, None]  # the least lies on a corner: these are close enough to one
    exact = ((y_kw + departures_kw).clip(0) @ odds)[:, None] - shares * y_kw
    least = spread.least_costs_kw(counts, shares, 8192)[0]
    assert (least <= exact.min(axis=0)).all() and least == pytest.approx(exact.min(axis=0), abs=0.005)
    luck = spread.luck_kw(counts.repeat(len(odds), 0), np.full((len(odds), 1), 0.3), departures_kw)[:, 0]
    assert odds @ luck == pytest.approx(0, abs=1e-9)
    assert np.ptp((0.3 + departures_kw).clip(0) - luck) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_on_a_random_district_the_gap_is_the_plain_mean_less_the_bound(seed):
    district = random_district(seed, exact=True)
    env, found = DistrictEnv(district), decomposition_of(district)
    days = fixed_days(district, "validation", 0, 1500)
    for name in ("timer", "dadp"):
        agent = district_agent(name, env)
        scored = DistrictTask(district, n_days=1500, days=days, decomposition=found).run(agent, env).score
        luck = scored.costs.sum(axis=1) - found.lower_bound - scored.gaps
        assert abs(luck.mean()) < 3.5 * luck.std() / np.sqrt(len(luck))
        assert scored.gaps.mean() > 0 and scored.gaps.std() < scored.costs.sum(axis=1).std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "public_eur_per_kwh", "is_tight"), [(0, 0.6, True), (1, 1.5, True), (1, 0.6, False)]
)
def test_the_bound_is_tight_for_many_houses_or_else_says_why_not(seed, public_eur_per_kwh, is_tight):
    district = random_district(seed, True, public_eur_per_kwh)
    kinds = tuple(replace(each, random_start=False) for each in district.kinds)
    district = District("many", kinds, district.kind_of * 10, Grid(10 * district.grid.import_limit_kw))
    results = compare(district, ["dadp"], 40)
    assert (0 < results.summary.loc["dadp", "gap"] < 0.03 * results.facts["lower_bound"]) == is_tight
    assert ("loose" in str(results)) != is_tight


def test_a_fault_in_one_house_and_hour_is_found_there():
    env = DistrictEnv("summer", 12)
    dadp = district_agent("dadp", env)

    class Faulty:
        def act(self, observation):
            return self.act_batch(observation[None])[0]

        def act_batch(self, observations):
            actions = dadp.act_batch(observations)
            if 19 <= 24 * observations[0, 0] + 0.01 < 20:
                actions[:, 3 * 7 + 2] = 1  # house_7's heater
            return actions

    results = compare(env, {"sound": dadp, "faulty": Faulty()}, 30)
    extra = results.regret_by_hour("faulty", each_house=True) - results.regret_by_hour(
        "sound", each_house=True
    )
    assert extra.stack().idxmax() == (19, "house_7") and extra.loc[19, "house_7"] > 0.5 * extra.sum().sum()
    by_kind = results.regret_by_hour("faulty")
    assert by_kind.stack().idxmax() == (19, "family")
    assert by_kind.sum().sum() == pytest.approx(results.summary.loc["faulty", "gap"])


def test_where_there_is_no_bound_the_reason_is_given():
    district = default_district("summer", 2)
    kinds = tuple(each.with_conditions(export_eur_per_kwh=np.full(96, 0.3)) for each in district.kinds)
    for changes, reason in (
        ({"kinds": kinds}, "not convex"),
        ({"grid": Grid(export_limit_kw=0)}, "held back"),
    ):
        results = compare(parallel_env(replace(district, **changes)), ["rule"], 2)
        assert results.facts["lower_bound"] is None and reason in str(results).replace("\n ", "")


@pytest.mark.parametrize(("season", "houses"), product(("winter", "spring", "summer"), (12, 48)))
def test_the_shipped_bounds_are_what_their_prices_give(season, houses, tmp_path):
    found = decomposition_of(default_district(season, houses))
    assert [each.value for each in found.tanks.values()] == pytest.approx(found.values[list(found.tanks)])
    assert not (tmp_path / "cache").exists()
    district = found.district
    devices = found.values @ [len(part.houses) for part in parts_of(district)]
    total = devices + found.connection_eur.sum() + 0.25 * found.prices @ mean_net_load_kw(district)
    assert found.lower_bound == pytest.approx(total / houses)
    gap = compare(district, ["dadp"], 12, workers=1).summary.loc["dadp", "gap"]
    assert gap == published_gap("dadp", season, houses, rel=0.4)  # twelve days, against the published 200


@pytest.mark.slow
def test_a_shipped_bound_is_what_todays_code_finds_and_errs_low(monkeypatch):
    district = default_district("winter", 48)
    bound = decompose(district).lower_bound
    assert bound == pytest.approx(decomposition_of(district).lower_bound, abs=1e-3)
    monkeypatch.setattr("baselines.controllers.district.decomposition._ERRORS_TAKEN_OFF", 0)
    assert bound < decompose(district).lower_bound


def test_another_district_is_cached(tmp_path):
    first = decomposition_of(tiny(3))
    (path,) = (tmp_path / "cache").iterdir()
    assert decomposition_of(tiny(3)).seconds == first.seconds
    path.write_bytes(b"damaged")
    assert decomposition_of(tiny(3)).lower_bound == first.lower_bound
