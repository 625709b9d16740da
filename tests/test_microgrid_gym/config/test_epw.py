"""One invented year of weather, written in the odd ways of real EPW files, must give the same sun."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from support import house

LOCATION = "LOCATION,Town,,BEL,test,0,50.8,4.35,1.0,100"


@cache
def rows():
    middles = pd.date_range("2021-01-01 00:30", periods=8760, freq="h", tz="Etc/GMT-1")
    height = np.cos(np.radians(pvlib.solarposition.get_solarposition(middles, 50.8, 4.35)["zenith"])).clip(0)
    return [
        [
            2021,
            at.month,
            at.day,
            at.hour + 1,
            60,
            "?",
            9,
            *[0] * 6,
            600 * sun**2 + 100 * sun,
            600 * sun,
            100 * sun,
        ]
        + [0] * 19
        for at, sun in height.items()
    ]


def pv_kw(data=None, location=LOCATION, comment="", date="2025-06-26", **keys):
    header = [location, *["X"] * 5, f"COMMENTS 2,{comment}", "DATA PERIODS,1,1"]
    Path("a.epw").write_text("\n".join([*header, *(",".join(map(str, row)) for row in data or rows())]))
    return house(
        step_minutes=60, weather={"epw": "a.epw", "date": date}, **keys
    ).unwrapped.problem.weather.pv_kw


def with_field(number, value):
    return [[*row[: number - 1], value, *row[number:]] for row in rows()]


ODD = {
    "year zero": lambda: pv_kw(with_field(1, 0)),
    "no global irradiance": lambda: pv_kw(with_field(14, 9999)),
    "no diffuse irradiance": lambda: pv_kw(with_field(16, 9999)),
    "no direct irradiance": lambda: pv_kw(with_field(15, 9999)),
    "32 fields": lambda: pv_kw([row[:32] for row in rows()]),
    "quarter hours": lambda: pv_kw([row for row in rows() for _ in range(4)]),
    "a comma in the name": lambda: pv_kw(location=LOCATION.replace("Town", "Town, County")),
    "PVGIS, in UTC": lambda: pv_kw(
        [row[:6] + later[6:] for row, later in zip(rows(), rows()[1:] + rows()[:1], strict=True)],
        comment="Irradiance Time Offset (h):-0.5",
    ),
}


@pytest.mark.parametrize("name", ODD)
def test_an_odd_file_gives_the_same_output(name):
    assert ODD[name]() == pytest.approx(pv_kw(), abs=0.005)


def test_the_sun_follows_the_clock_change_within_an_episode():
    days = pv_kw(date="2025-03-28", days=4, timezone="Europe/Brussels").reshape(4, 24)
    centres_h = days @ np.arange(24) / days.sum(axis=1)
    assert np.diff(centres_h) == pytest.approx([0, 1, 0], abs=0.03)


def test_default_panels_in_the_south_get_a_warning():
    with pytest.warns(UserWarning, match="azimuth_deg = 0"):
        pv_kw(location=LOCATION.replace("50.8", "-50.8"))
