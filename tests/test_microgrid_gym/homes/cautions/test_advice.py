"""House files that would mislead, impossible values, and the one meaning of hours."""

import re
import tomllib
import warnings

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, house

from baselines import MPC, compare
from microgrid_gym import House

DATA = ROOT / "tests/data"


def mpc_after_taking_the_advice(name):
    keys = tomllib.loads((DATA / "houses" / name).read_text())
    with pytest.warns(UserWarning) as caught:
        house(**keys)
    for section, key, value in re.findall(r"(\w+)\.(\w+) = ([\d.]*\d)", str(caught[0].message)):
        keys.setdefault(section, {})[key] = float(value)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = house(**keys)
    return compare(env, {"mpc": MPC(env)}, 3, trajectories=True).steps("mpc")


def test_prices_in_another_currency_get_penalties_that_keep_the_house_warm():
    in_euros = house(weather={"season": "winter"})
    usual = compare(in_euros, {"mpc": MPC(in_euros)}, 3, trajectories=True).steps("mpc")
    assert mpc_after_taking_the_advice("kronor.toml")["indoor_c"] == pytest.approx(usual["indoor_c"], abs=0.1)


def test_a_warm_house_gets_start_temperatures_that_fit():
    assert mpc_after_taking_the_advice("warm-house.toml")["indoor_c"].min() > 20.9


@pytest.mark.parametrize("hours", [(0, 0), (0, 24), (7, 7), (24, 0)])
def test_equal_hours_are_the_whole_day_for_comfort_and_tariffs(hours):
    period = dict(zip(("from_hour", "to_hour"), hours, strict=True))
    problem = house(
        comfort=period, tariff={"periods": [period | {"price_eur_per_kwh": 0.2}]}
    ).unwrapped.problem
    assert set(problem.threshold_c) == {19} and set(problem.price_eur_per_kwh) == {0.2}


def test_a_comfort_edge_inside_a_step_gives_no_new_threshold():
    problem = house(step_minutes=60, comfort={"from_hour": "06:30", "to_hour": "21:30"}).unwrapped.problem
    assert problem.threshold_c.tolist() == np.repeat([15, 19, 15], [6, 16, 2]).tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ev": {"trip_kwh": 40}}, "ev.trip_kwh must be from 0 to 30 kWh"),
        ({"ev": {"returns_hour": 8}}, "ev.returns_hour must be a time from 0 to 24 h"),
        ({"ev": {"efficiency": 2}}, "ev.efficiency must be a number from 0.1 to 1"),
        ({"grid": {"import_limit_kw": -1}}, "grid.import_limit_kw must be a number of at least 0 kW"),
        (
            {"grid": {"export_limit_kw": float("nan")}},
            "grid.export_limit_kw must be a number of at least 0 kW",
        ),
        ({"battery": {"wear_eur_per_kwh": -1}}, "wear_eur_per_kwh must be a number from 0 to 100 €/kWh"),
        ({"tank": {"cop": 0}}, "tank.cop must be a number from 0.1 to 10"),
        ({"meter": {"pv": {"file": "a.csv"}}}, "meter.load is missing"),
    ],
)
def test_an_impossible_value_gets_its_key_unit_and_range(keys, message):
    with pytest.raises(ValueError, match=message):
        House(**keys)


@pytest.mark.parametrize(
    ("name", "cause"), [("version-in-quotes", "quotes"), ("no-break-space", "no-break space")]
)
def test_what_looks_right_but_is_not_gets_named(name, cause):
    with pytest.raises(ValueError, match=f": .*{cause}"):
        House.read(DATA / f"exports/{name}.toml")


def test_daily_totals_are_not_taken_for_a_load_in_silence():
    with pytest.warns(UserWarning, match="1,440 minutes"):
        gym.make("Microgrid-v0", config=DATA / "exports/one-row-a-day.toml")
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="too coarse"):
        gym.make("Microgrid-Recorded-v0", config=DATA / "exports/one-row-a-day.toml")
