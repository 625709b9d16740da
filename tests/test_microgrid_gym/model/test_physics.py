import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import make, random_actions, rollout

from microgrid_gym.config.solar import paris_day
from microgrid_gym.model.thermal import Envelope, ThermalStep, step_matrix
from microgrid_gym.model.weather import Surfaces
from microgrid_gym.presets.seasons import SEASONS, season_problem


def test_one_thermal_step_has_the_check_values():
    expected = [[0.988641, 0.010888, 0.004680], [0.327644, 0.655680, 0.162112]]
    np.testing.assert_allclose(season_problem("winter").thermal[0], expected, atol=1e-6)


def test_temperatures_follow_an_integrator_of_the_papers_equations():
    env = make("winter")
    steps, weather = rollout(env, random_actions(0), seed=0)[1], env.unwrapped.problem.weather
    ri, rs, rm, re, rv, rf, ci, cm = (
        4.813e-4,
        2.714e-4,
        2.851e-2,
        1.483e-4,
        2e-2,
        5.928e-2,
        2.9535e6,
        8.88752e7,
    )

    def rates(_, state, heat, outdoor, windows, walls):
        wall, air = state
        into_wall = (
            (air - wall) / (ri + rs)
            + (outdoor - wall) / (rm + re)
            + 0.35 * heat
            + ri / (ri + rs) * windows
            + re / (re + rm) * walls
        )
        into_air = (
            (wall - air) / (ri + rs)
            + (outdoor - air) * (1 / rv + 1 / rf)
            + 0.65 * heat
            + rs / (ri + rs) * windows
        )
        return into_wall / cm, into_air / ci

    state = [18.6, 18.6]
    for t in range(96):
        inputs = (
            1e3 * steps["heater_kw"][t],
            weather.outdoor_c[t],
            1e3 * weather.window_gain_kw[t],
            1e3 * weather.wall_gain_kw[t],
        )
        state = solve_ivp(rates, (0, 900), state, args=inputs, rtol=1e-10, atol=1e-10).y[:, -1]
        assert (steps["wall_c"][t], steps["indoor_c"][t]) == pytest.approx(state, abs=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(SEASONS)), st.integers(0, 2**31), st.floats(-1, 1))
def test_energy_and_money_are_conserved(season, seed, bias):
    env, decide = make(season, household="family", pv_sigma=0.4), random_actions(seed)
    s, problem = (
        rollout(env, lambda observation: decide(observation) + bias, seed=seed)[1],
        env.unwrapped.problem,
    )
    stored_kwh = 0.25 * (0.95 * s["battery_kw"].clip(0) + s["battery_kw"].clip(None, 0) / 0.95)
    np.testing.assert_allclose(s["battery_kwh"], 0.5 + stored_kwh.cumsum(), atol=1e-9)
    served_kwh = s["hot_water_kwh"] - s["shortage"] / 0.5
    np.testing.assert_allclose(
        s["tank_kwh"], 3 + (0.25 * 0.97 * s["tank_kw"] - served_kwh).cumsum(), atol=1e-9
    )
    assert s["battery_kwh"].min() >= 0.5 and s["battery_kwh"].max() <= 3 and s["tank_kwh"].min() >= 0
    assert (s["tank_kwh"] + served_kwh).max() <= 6.28 + 1e-9
    grid_kw = s["battery_kw"] + s["tank_kw"] + s["heater_kw"] + s["load_kw"] - s["pv_kw"]
    np.testing.assert_allclose(s["bill"], 0.25 * problem.price_eur_per_kwh * grid_kw.clip(0), atol=1e-12)
    before_c = np.r_[problem.start[3], s["indoor_c"][:-1]]
    np.testing.assert_allclose(s["discomfort"], 0.25 * (problem.threshold_c - before_c).clip(0), atol=1e-12)
    np.testing.assert_allclose(
        -s["reward"], s["bill"] + s["discomfort"] + s["shortage"] + s["final"], atol=1e-12
    )
    assert not s["final"][:-1].any()


@pytest.mark.parametrize(
    ("season", "totals_kwh"),
    [("winter", (8.4, 10.4, 182)), ("spring", (14.8, 16.7, 332)), ("summer", (23.3, 22.2, 548))],
)
def test_the_weather_has_the_published_totals_and_can_be_rebuilt(season, totals_kwh):
    weather = season_problem(season).weather
    assert [
        each.sum() / 4 for each in (weather.pv_kw, weather.window_gain_kw, weather.wall_gain_kw)
    ] == pytest.approx(totals_kwh, rel=0.01)
    assert weather.outdoor_c.mean() == pytest.approx(SEASONS[season][1])
    for name, values in paris_day(*SEASONS[season], Surfaces()).as_dict().items():
        np.testing.assert_allclose(getattr(weather, name), values, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_the_closed_form_is_the_matrix_exponential_over_the_whole_range_of_envelopes(seed):
    rng = np.random.default_rng(seed)
    resistances = 10 ** rng.uniform(-6, 1, 6)
    capacities = 10 ** rng.uniform(4, 10, 2)
    envelope = Envelope(19, 19, *resistances.tolist(), *capacities.tolist())
    thermal = ThermalStep(envelope, step_h=1)
    responses = [thermal.per_wall_c, thermal.per_air_c, thermal.heated_by(wall_kw=0.75, air_kw=2.25)]
    responses += [thermal.per_outdoor_c, thermal.per_window_kw, thermal.per_facade_kw]
    expected = step_matrix(envelope, cop=3, wall_share=0.25, step_h=1)
    np.testing.assert_allclose(np.column_stack(responses), expected, rtol=1e-8, atol=1e-9)
