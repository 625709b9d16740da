import hashlib

import numpy as np
import pytest

from microgrid_gym import assessment_days, optimisation_days
from microgrid_gym.config.day_files import read_days
from microgrid_gym.model.demand import DemandChain
from microgrid_gym.model.demand_fit import demand_statistics, fit_chain
from microgrid_gym.presets.seasons import SEASONS, household_chain, season_problem

HOURS = np.arange(96) // 4


def sample(chain, count):
    return chain.sample_days(HOURS, np.random.default_rng(0).random((count, 97)))[1:]


def digest(days):
    return hashlib.sha256(
        b"".join(days[name].round(9).astype("<f8").tobytes() for name in sorted(days))
    ).hexdigest()[:12]


@pytest.mark.parametrize(
    ("household", "pv_sigma", "expected"),
    [("single", 0, "bf943cf5353b 6e99c1a45af8"), ("family", 0.2, "beb53af901c9 a77d7dd90b20")],
)
def test_the_fixed_sets_never_change(household, pv_sigma, expected):
    problem = season_problem("summer", household, pv_sigma)
    assert f"{digest(optimisation_days(problem))} {digest(assessment_days(problem))}" == expected


def test_the_released_problems_never_change():
    assert (
        " ".join(season_problem(season).fingerprint for season in SEASONS)
        == "2699a65596d5cac7312eb6ed 2893d6a828f3bdd47f363725 8fadea15f05eca0f5ef38e7b"
    )


def test_a_larger_set_starts_with_the_same_days():
    problem = season_problem("summer", pv_sigma=0.2)
    few, many = assessment_days(problem, 5), assessment_days(problem, 1500)
    np.testing.assert_equal(few, {name: values[:5] for name, values in many.items()})


@pytest.mark.parametrize(
    ("household", "strobe", "allowed"),
    [
        ("single", (3.99, 2.87, 0.76, 0.48, 96, 76, 79, 6.4), (0.03, 0.56, 0.06, 0.05, 1, 6, 0.5, 0.3)),
        ("family", (10.47, 4.30, 0.73, 0.41, 217, 95, 64, 9.9), (0.03, 1.89, 0.09, 0.10, 1, 23, 0.5, 0.3)),
    ],
)
def test_the_statistics_are_close_to_strobes(household, strobe, allowed):
    found = list(demand_statistics(*sample(household_chain(household), 100_000)).values())
    np.testing.assert_array_less(np.abs(np.subtract(found, strobe)), allowed)


def test_samples_follow_the_tables_that_the_bound_uses():
    chain, count = household_chain("single"), 400_000
    regime, load_kw, draw_kwh = chain.sample_step(
        19, np.full(count, 2), np.random.default_rng(0).random(count)
    )
    np.testing.assert_array_equal(chain.regime_of(load_kw.astype(np.float32)), regime)
    seen = np.zeros((chain.regimes, len(chain.draw_kwh)))
    np.add.at(seen, (regime, chain.draw_kwh.searchsorted(draw_kwh)), 1)
    expected = count * chain.transition[19, 2, :, None] * chain.draw_probability[19]
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected)).all()


def test_fitting_recovers_a_known_chain():
    chain = household_chain("family")
    fitted = DemandChain.from_json(fit_chain(*sample(chain, 5000), chain.edges_kw).to_json())
    common = chain.regime_shares(HOURS)[2::4][:24] > 0.1
    common[0] = False  # the fit reads each day as a loop, which these independent days are not
    assert np.abs(fitted.transition - chain.transition)[common].max() < 0.05
    np.testing.assert_allclose(fitted.draw_kwh, chain.draw_kwh, atol=1e-3)


def test_pv_noise_grows_through_the_day():
    problem = season_problem("summer", pv_sigma=0.2)
    relative = assessment_days(problem, 5000)["pv_kw"][:, [35, 71]] / problem.weather.pv_kw[[35, 71]]
    assert relative.std(axis=0) == pytest.approx([0.075, 0.15], rel=0.04)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"load_kw": np.ones((2, 96))}, "hot_water_l"),
        ({"load_kw": np.ones((2, 96)), "hot_water_l": np.ones((3, 96))}, "one shape"),
        ({"load_kw": np.array([[None]]), "hot_water_l": np.ones((1, 1))}, "pickle"),
    ],
)
def test_a_bad_file_of_days_is_refused(arrays, cause):
    np.savez("days.npz", **arrays)
    with pytest.raises(ValueError, match=cause):
        read_days("days.npz")
