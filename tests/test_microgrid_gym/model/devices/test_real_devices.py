"""In a back-test, no device does what a real one cannot."""

import gymnasium as gym
import numpy as np
import pytest
from homes import IDEAL, bare, between, meter, period, source, times

from baselines import backtest
from microgrid_gym import ForecastObservation, decode_observation

MAY = times("2025-05-01", 10)
PLANNERS = ["mpc", "adaptive", "oracle"]


@pytest.mark.parametrize("more", [{}, {"tank": {"capacity_kwh": 0.01}}], ids=["battery alone", "as an LP"])
def test_a_battery_is_not_emptied_into_the_export_limit(more):
    keys = bare(
        battery=IDEAL | {"capacity_kwh": 5},
        grid={"export_limit_kw": 0},
        tariff=period(0.2, 10, 16, -0.3),
        meter=meter(MAY, "2025-05-06", load=0.2),
        **more,
    )
    results = backtest(keys, PLANNERS)
    assert max(results.steps(name)["curtailed_kw"].max() for name in PLANNERS) < 1e-6
    assert results.summary["bill_per_day"].to_numpy() == pytest.approx(4.8 * -0.3, abs=0.02)


def test_whatever_is_asked_only_the_panels_are_curtailed():
    keys = bare(
        pv=True,
        battery=IDEAL | {"capacity_kwh": 10},
        ev={"discharge": True, "sell": True},
        grid={"export_limit_kw": 1},
        meter=meter(MAY, "2025-05-03", load=0.2, pv=2.0 * between(MAY, 9, 15)),
    )
    rng = np.random.default_rng(0)
    steps = backtest(keys, {"any": lambda observation: rng.uniform(-1, 1, 4)}).steps("any")
    assert steps["curtailed_kw"].any() and (steps["curtailed_kw"] <= steps["pv_kw"] + 1e-9).all()
    assert steps["grid_kw"].min() == pytest.approx(-1)


@pytest.mark.parametrize(("sell", "sells"), [(None, False), (False, False), (True, True)])
def test_a_car_sells_only_if_its_owner_allows_it(sell, sells):
    tariff = period(0.4, 0, 6, 0.1) | {"export_eur_per_kwh": [0.05] * 19 + [0.35] * 2 + [0.05] * 3}
    keys = bare(ev={"discharge": True, "sell": sell}, tariff=tariff, meter=meter(MAY, "2025-05-08", load=0.5))
    results = backtest(keys, PLANNERS)
    for name in PLANNERS:
        assert results.steps(name)["ev_kw"].min() < -0.49
        assert (results.steps(name)["grid_kw"].min() < -1e-6) == sells


@pytest.mark.parametrize("ceiling_c", [None, 25])
def test_a_negative_price_does_not_cook_the_house(ceiling_c):
    june = times("2025-06-01", 9)
    keys = bare(
        pv=True,
        heater={"cop": 3, "power_kw": 3},
        comfort={"ceiling_c": ceiling_c},
        tariff={"price_eur_per_kwh": 0.25, "export_eur_per_kwh": [0.06] * 10 + [-0.02] * 6 + [0.06] * 8},
        meter=meter(june, "2025-06-06", load=0.3, pv=5.0 * between(june, 9, 17)),
    )
    results = backtest(keys, {"mpc": "mpc", "oracle": "oracle", "full": lambda observation: [0, 0, 1]})
    for name in ("mpc", "oracle"):
        assert results.steps(name)["indoor_c"][:-1].max() <= (ceiling_c or 26) + 0.5
    assert results.summary.loc["full", "discomfort_per_day"] > 10


def test_the_timer_charges_the_car_within_the_import_limit():
    keys = bare(ev={"power_kw": 11}, grid={"import_limit_kw": 6}, meter=meter(MAY, "2025-05-06", load=1.0))
    results = backtest(keys, ["timer"])
    assert results.steps("timer")["grid_kw"].max() <= 6 + 1e-6
    assert results.summary["cost_per_day"].item() == pytest.approx((24 + 10 / 0.9) * 0.3, abs=0.01)


def test_a_car_that_cannot_be_ready_on_the_first_morning_is_named():
    keys = bare(ev={"leaves_hour": 5, "power_kw": 3.7, "ready_kwh": 48}, tariff={})
    with pytest.warns(UserWarning, match="ev.start_kwh to at least 32"):
        gym.make("Microgrid-v0", config=keys)
    env = gym.make("Microgrid-v0", config=keys | {"ev": keys["ev"] | {"start_kwh": 32}})
    env.reset(seed=0)
    assert sum(env.step([0, 0, 0, 1])[4]["shortage"] for _ in range(24)) == 0


def test_the_export_price_can_be_observed():
    prices = np.where(MAY.hour == 12, -0.3, 0.08)
    tariff = {"price_eur_per_kwh": 0.3, "export_prices": source(MAY, prices, "EUR/kWh")}
    keys = bare(pv=True, tariff=tariff, meter=meter(MAY, "2025-05-09", load=0.5, pv=1.0))
    with pytest.warns(UserWarning, match="export_prices=True"):
        ForecastObservation(gym.make("Microgrid-Recorded-v0", config=keys), 24)
    env = ForecastObservation(gym.make("Microgrid-Recorded-v0", config=keys), 24, export_prices=True)
    observation, _ = env.reset(seed=0)
    assert 0.25 * observation[-24:] == pytest.approx(prices[:24], abs=1e-6)
    assert observation in env.observation_space
    assert decode_observation(observation[:12])["price_eur_per_kwh"] == pytest.approx(0.3)
