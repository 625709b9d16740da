import pytest
from support import LOSSLESS, home

from baselines import backtest

NIGHT = {"price_eur_per_kwh": 0.2, "periods": [{"from_hour": 0, "to_hour": 6, "price_eur_per_kwh": 0.1}]}


@pytest.mark.parametrize("measure_first", [True, False])
def test_adaptive_lies_between_self_consumption_and_the_oracle(measure_first):
    summary = backtest(home(60, 30, measure_first=measure_first)).summary
    assert 0.3 < summary.loc["adaptive", "share_of_oracle"] < 1 == summary.loc["oracle", "share_of_oracle"]
    assert summary.loc["adaptive", "difference"] < 0 < summary.loc["adaptive", "difference_ci"]


def test_a_pv_forecast_is_used():
    keys = home(70, 40, tariff=NIGHT, battery=LOSSLESS)
    blind = backtest(keys, "adaptive,oracle").summary.loc["adaptive", "share_of_oracle"]
    keys["meter"]["pv_forecast"] = {"file": "s.csv"}
    assert backtest(keys, "adaptive,oracle").summary.loc["adaptive", "share_of_oracle"] > blind + 0.1
