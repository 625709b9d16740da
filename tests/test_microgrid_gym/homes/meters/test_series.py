"""A pandas Series goes wherever a file can."""

import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

from microgrid_gym import read_meter

TIMES = pd.date_range("2024-10-22", periods=24 * 9, freq="h", tz="Europe/Paris")  # the clocks go back
LOAD, PV, PRICES = (
    pd.Series(values, TIMES, name=name)
    for values, name in zip(
        np.random.default_rng(0).uniform(0.1, 0.9, (3, len(TIMES))),
        ["load (kWh)", "pv_kw", "EUR/kWh"],
        strict=True,
    )
)


def as_file(series):
    series.to_csv(file := f"{series.name[:2]}.csv", index_label="time")
    return {"file": file}


def make(source):
    house = {"step_minutes": 60, "tank": False, "heater": False, "timezone": "Europe/Paris"}
    meter = {"load": source(LOAD), "pv": source(PV), "assess_from": "2024-10-26"}
    config = house | {"meter": meter, "tariff": {"prices": source(PRICES)}}
    return gymnasium.make("Microgrid-Recorded-v0", config=config)


def rewards(env):
    env.reset(seed=0)
    return [env.step(np.zeros(env.action_space.shape))[1] for _ in range(23)]


def test_a_series_keeps_its_instants_and_values():
    intervals = read_meter(LOAD).series[0]
    assert intervals.start_s.tolist() == [time.timestamp() for time in TIMES]
    assert intervals.value.tolist() == LOAD.tolist()


def test_nan_is_a_gap_and_the_unit_may_be_given():
    readings = read_meter(LOAD.rename(None).mask(TIMES[30] == TIMES), unit="Wh")
    assert readings.gaps()[0].tolist() == [TIMES[30].timestamp()]
    assert readings.total == pytest.approx((LOAD.sum() - LOAD.iloc[30]) / 1000)


@pytest.mark.parametrize("source", [lambda series: series, lambda series: {"file": series}])
def test_a_house_of_series_is_that_of_their_files_also_when_stored(source):
    right = rewards(make(as_file))
    env = make(source)
    assert rewards(env) == right
    assert rewards(pickle.loads(pickle.dumps(env.unwrapped))) == right
    assert rewards(gymnasium.make(EnvSpec.from_json(env.spec.to_json()))) == right


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (LOAD.reset_index(drop=True), {}, "needs a DatetimeIndex"),
        (LOAD.astype(str), {}, "must hold numbers"),
        (LOAD[:0], {}, "empty"),
        (LOAD * np.inf, {}, "finite"),
        (LOAD.rename(None), {}, "--unit"),
        (LOAD, {"header_row": 2}, "its index gives the times"),
    ],
)
def test_a_series_that_cannot_be_used_is_refused(series, options, message):
    with pytest.raises(ValueError, match=message):
        read_meter(series, **options)


def test_a_list_of_prices_does_not_drop_the_times_of_a_series():
    with pytest.raises(ValueError, match=r"give a Series as tariff\.prices"):
        gymnasium.make("Microgrid-v0", config={"tariff": {"price_eur_per_kwh": PRICES[:24]}})
