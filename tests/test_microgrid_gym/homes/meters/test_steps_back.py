"""A counter that steps back loses no later reading, and invents none."""

import numpy as np
import pandas as pd
import pytest

from microgrid_gym import read_meter

KWH = np.random.default_rng(0).uniform(0.2, 1, 24 * 20).round(3)
TIMES = pd.date_range("2024-06-01", periods=len(KWH) + 1, freq="h")


def read(first, last, by_kwh, missing=slice(0)):
    counter = pd.Series(5000 + np.r_[0, KWH.cumsum()], TIMES, name="Import (kWh)")
    counter.iloc[first:last] += by_kwh
    readings = read_meter(counter.drop(TIMES[missing]).round(3))
    series = readings.series[0]
    hours = ((series.start_s - TIMES[0].timestamp()) // 3600).astype(int)
    return readings, hours[series.detailed], series.value[series.detailed]


@pytest.mark.parametrize("by_kwh", [-3, -20, -90, -400])
def test_a_counter_that_is_set_back_loses_only_that_interval(by_kwh):
    _, hours, kwh = read(100, None, by_kwh)
    assert hours.tolist() == [hour for hour in range(len(KWH)) if hour != 99]
    assert kwh == pytest.approx(KWH[hours])


@pytest.mark.parametrize(
    ("last", "by_kwh"), [(103, -5), (130, -90), (300, -30), (103, 5), (130, 90), (300, 30)]
)
def test_a_counter_that_returns_from_a_wrong_level_keeps_its_total(last, by_kwh):
    readings, hours, kwh = read(100, last, by_kwh)
    assert readings.total == pytest.approx(KWH.sum())
    assert kwh == pytest.approx(KWH[hours])


def test_a_step_back_just_after_a_gap_erases_nothing():
    _, hours, kwh = read(100, None, -6, missing=slice(70, 99))
    assert kwh == pytest.approx(KWH[hours]) and hours[-300] == len(KWH) - 300


def test_noise_leaves_no_gap():
    readings, hours, _ = read(100, 101, -KWH[99] - 0.01)
    assert len(hours) == len(KWH) and readings.total == pytest.approx(KWH.sum())
