from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from microgrid_gym import read_meter
from microgrid_gym.homes.meters.summary import summarise


def channel(nmi="4100000011", suffix="E1"):
    return f"200,{nmi},E1E2B1,1,{suffix},N1,123,kWh,30,"


def day(date, values=(0.5,) * 48, flag="A"):
    return f"300,{date},{','.join(map(str, values))},{flag},,,20250101000000,"


def write(*records, head="100,NEM12,202501010000,MDP,RETAILER"):
    Path("n.csv").write_text("\n".join([*filter(None, [head]), *records, "900", ""]))
    return "n.csv"


def test_times_are_market_time_all_year():
    readings = read_meter(write(channel(), day(20250105), day(20250106)), timezone="Australia/Sydney")
    assert readings.span_s[0] == pd.Timestamp("2025-01-05 00:00+10:00").timestamp()
    assert summarise(readings)["start"] == "2025-01-05T01:00:00"


@pytest.mark.parametrize("head", ["", "Your usage\nPrepared for you\nby your retailer\ntoday"])
def test_the_100_record_is_not_needed(head):
    assert read_meter(write(channel(), day(20240501), day(20240502), head=head)).total == 48


def test_two_homes_are_not_added():
    write(channel(), day(20240501), channel("4100000022"), day(20240501, [0.25] * 48))
    with pytest.raises(ValueError, match=r"E1 of 4100000011.*E1 of 4100000022"):
        read_meter("n.csv", column="E1")
    assert read_meter("n.csv", column="E1 of 4100000022").total == 12


def test_intervals_flagged_null_are_a_gap():
    partly = day(20240502, [0.5] * 8 + [0.0] * 40, "V"), "400,1,8,A,,", "400,9,48,N,,"
    readings = read_meter(write(channel(), day(20240501), *partly, day(20240503)))
    assert np.subtract(readings.gaps(), readings.span_s[0]).ravel().tolist() == [28 * 3600, 48 * 3600]


@pytest.mark.parametrize("count", [47, 49, 96])
def test_a_day_of_another_length_than_its_channels_is_refused(count):
    with pytest.raises(ValueError, match=f"line 3 has {count} values.*48 a day"):
        read_meter(write(channel(), day(20240501, [0.25] * count)))


def test_a_flag_for_intervals_that_the_day_lacks_is_refused():
    with pytest.raises(ValueError, match="line 4 flags the intervals 9 to 96"):
        read_meter(write(channel(), day(20240501, flag="V"), "400,9,96,N,,"))
