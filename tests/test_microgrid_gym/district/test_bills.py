"""A district's bill, under every key of the tariff and of the grid."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from districts import DISTRICT
from support import house, write

from baselines import compare
from microgrid_gym.district import District, Grid, parallel_env
from microgrid_gym.schema import house as schema
from microgrid_gym.schema.tariff import Tariff

HOURLY = "format_version = 1\nstep_minutes = 60\n"
NO_HEAT = "tank = false\nheater = false"
HOUSE_FILES = {
    "solar.toml": "measure_first = true\nbattery = { capacity_kwh = 9, power_kw = 4 }\n" + NO_HEAT,
    "car.toml": "ev = { discharge = true, sell = false }\npv = { sigma = 0.3 }\nheater = false",
    "bare.toml": "battery = false\npv = false\n" + NO_HEAT,
}
NO_DEVICES = {"step_minutes": 60, "battery": False, "tank": False, "heater": False}
GRID_KEYS = {
    "import_limit_kw": [0.5, 4],
    "excess_eur_per_kwh": [0, 2.5],
    "export_limit_kw": [0, 1.5],
    "curtail": [True],
}
TARIFF_KEYS = {
    "price_eur_per_kwh": [0.3, -0.05, np.linspace(-0.1, 0.4, 24).tolist()],
    "periods": [[{"from_hour": 17, "to_hour": 21, "add_eur_per_kwh": 0.2}]],
    "export_eur_per_kwh": [0.08, -0.04, 0.5],
    "export_periods": [[{"from_hour": 11, "to_hour": 15, "add_eur_per_kwh": -0.2}]],
    "series_minutes": [60],
    "known_from_hour": [15],
    "vat": [0.25],
    "standing_eur_per_day": [2.4, 0.3],
}
# Each of these stands alone.
DATED_KEYS = {
    "prices": {"file": "spot.csv"},
    "export_prices": {"file": "spot.csv"},
    "peak": {"eur_per_kw_month": 5},
    "urdb": "urdb.json",
}


def district_keys(files=tuple(HOUSE_FILES), **keys):
    for name, text in HOUSE_FILES.items():
        Path(name).write_text(HOURLY + text)
    return {"houses": [{"file": name} for name in files], "weather": {"season": "summer"}} | keys


def some_of(options, rng):
    return {key: values[rng.integers(len(values))] for key, values in options.items() if rng.random() < 0.6}


def random_day(env, seed):
    """Each key of `info` as (steps, houses), and the rewards likewise."""
    rng = np.random.default_rng(seed)
    env.reset(seed=seed)
    steps = []
    while env.agents:
        actions = {name: rng.uniform(-1, 0.5, env.action_space(name).shape) for name in env.agents}
        _, rewards, _, _, infos = env.step(actions)
        steps.append([info | {"reward": rewards[name]} for name, info in infos.items()])
    return {key: np.array([[info[key] for info in step] for step in steps]) for key in steps[0][0]}


def assert_billed_as_one_house(keys, seed):
    """The connection must pay what a house with no devices would, for the same flows."""
    env = parallel_env(config=district_keys(**keys), reward="own")
    played = random_day(env, seed)
    devices_kw = sum(played[key] for key in env.problem.layout.power_keys)
    lacking_kw = (played["load_kw"] - played["pv_kw"] + devices_kw).sum(axis=1)
    alone = gym.make("Microgrid-v0", config=NO_DEVICES | keys)
    day = {"load_kw": lacking_kw.clip(0), "pv_kw": (-lacking_kw).clip(0), "hot_water_kwh": np.zeros(24)}
    alone.reset(options={"scenario": day})
    infos = [alone.step(np.zeros(3))[4] for _ in range(24)]
    for key in ("bill", "grid_kw"):
        np.testing.assert_allclose(played[key].sum(axis=1), [info[key] for info in infos], atol=1e-9)
    np.testing.assert_allclose(
        -played["reward"], sum(played[key] for key in env.problem.layout.costs), atol=1e-9
    )

    # No house pays or earns more for a kWh than the connection can.
    problem = alone.unwrapped.problem
    standing_eur = 0 if problem.standing_eur is None else problem.standing_eur[:, None] / 3
    prices = np.maximum(abs(problem.price_eur_per_kwh), abs(problem.export_eur_per_kwh))
    dearest = prices[:, None] + problem.grid.excess_eur_per_kwh
    assert (abs(played["bill"] - standing_eur) <= dearest * abs(played["grid_kw"]) + 1e-9).all()


def test_these_tests_know_every_key():
    assert set(GRID_KEYS) == set(schema.Grid.model_fields)
    assert set(TARIFF_KEYS) | set(DATED_KEYS) == set(Tariff.model_fields)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(40))
def test_the_houses_bills_add_up_to_one_connections(seed):
    rng = np.random.default_rng(seed)
    tariff = {"price_eur_per_kwh": 0.2, "export_eur_per_kwh": 0} | some_of(TARIFF_KEYS, rng)
    assert_billed_as_one_house({"tariff": tariff, "grid": some_of(GRID_KEYS, rng)}, seed)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("key", DATED_KEYS)
def test_a_dated_tariff_is_billed_or_refused_as_for_one_house(key):
    write("spot.csv", pd.date_range("2024-07-01", periods=72, freq="h"), "EUR/kWh", np.arange(72) % 24 / 100)
    periods = [[0] * 24] * 12
    tariff = {
        "energyratestructure": [[{"rate": 0.15}]],
        "fixedchargefirstmeter": 1.2,
        "fixedchargeunits": "$/day",
    }
    Path("urdb.json").write_text(
        json.dumps(tariff | {"energyweekdayschedule": periods, "energyweekendschedule": periods})
    )
    keys = {"tariff": {key: DATED_KEYS[key]}}
    try:
        gym.make("Microgrid-v0", config=NO_DEVICES | keys)
    except ValueError as refusal:
        with pytest.raises(ValueError) as error:
            parallel_env(config=district_keys(**keys))
        assert str(refusal) in str(error.value)
    else:
        assert_billed_as_one_house(keys, seed=0)


def test_the_standing_charge_is_paid_at_zero_flow_and_split_evenly():
    tariff = {"price_eur_per_kwh": 0, "standing_eur_per_day": 2.4}
    played = random_day(
        parallel_env(config=district_keys(tariff=tariff, grid={"export_limit_kw": 0})), seed=0
    )
    assert (abs(played["grid_kw"].sum(axis=1)) < 1e-12).any()
    np.testing.assert_allclose(played["bill"], 2.4 / 24 / 3)


def test_a_standing_charge_moves_the_cost_and_the_bound_alike():
    summaries = []
    for standing in (0, 2.4):
        tariff = {"price_eur_per_kwh": 0.2, "standing_eur_per_day": standing}
        keys = district_keys(["solar.toml", "solar.toml"], tariff=tariff, grid={"export_limit_kw": 0})
        summaries.append(
            compare(gym.make(DISTRICT, config=keys), "dadp", 20, progress=False).summary.loc["dadp"]
        )
    without, charged = summaries
    assert charged["cost"] - without["cost"] == pytest.approx(2.4 / 2, abs=1e-6)
    assert charged["gap"] == pytest.approx(without["gap"], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "kind_of", "message"),
    [
        ({"tariff": {"price_eur_per_kwh": 0.2}}, (0, 1), "differs from kind 0 in price_eur_per_kwh"),
        ({"tariff": {"price_eur_per_kwh": 0.3, "standing_eur_per_day": 2}}, (0, 1), "in standing_eur"),
        ({"grid": {"export_limit_kw": 0}}, (0, 1), "grid limits of its own"),
        ({"step_minutes": 60}, (0, 1), "other steps"),
        ({}, (0, 0), "each number from 0 to 1"),
        ({}, (0, 1, -1), "each number from 0 to 1"),
    ],
)
def test_houses_that_cannot_share_one_bill_are_refused(keys, kind_of, message):
    first = {"tariff": {"price_eur_per_kwh": 0.3}}
    kinds = house(**first).unwrapped.problem, house(**first | keys).unwrapped.problem
    with pytest.raises(ValueError, match=message):
        District("street", kinds, kind_of, Grid())


def test_a_district_that_is_built_in_python_is_a_config_and_names_its_kinds_apart():
    kinds = house().unwrapped.problem, house(battery=False).unwrapped.problem
    district = gym.make(DISTRICT, config=District("street", kinds, (0, 1, 1), Grid())).unwrapped.problem
    assert [kind.name for kind in district.kinds] == ["your house (0)", "your house (1)"]
