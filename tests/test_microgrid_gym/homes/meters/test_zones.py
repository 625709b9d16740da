"""The same instants come out the same, wherever and however their zone is stated."""

import numpy as np
import pandas as pd
import pytest

from microgrid_gym import read_meter

YEAR = pd.date_range("2024-02-01", "2024-11-20", freq="h", tz="UTC")[12:]


def starts(stamps, header="time", **options):
    pd.DataFrame({header: stamps, "kW": np.ones(len(stamps))}).to_csv("meter.csv", index=False)
    return read_meter("meter.csv", **options).series[0].start_s.tolist()


def instants(stamps):
    return [stamp.timestamp() for stamp in stamps]


@pytest.mark.parametrize("house", [None, "Europe/Helsinki"])
@pytest.mark.parametrize(
    ("header", "zone"),
    [
        ("Time (UTC+1)", "Etc/GMT-1"),
        ("Time (UTC-05:00)", "Etc/GMT+5"),
        ("Time [GMT +5.5]", "Asia/Kolkata"),
        ("Time (+10:00)", "Australia/Brisbane"),
        ("Time (GMT)", "UTC"),
        ("Time (UTC+01:00) Amsterdam", "Europe/Amsterdam"),
        ("MTU (CET/CEST)", "Europe/Berlin"),
        ("time_cet", "Europe/Berlin"),
        ("Zeit (MEZ)", "Etc/GMT-1"),
        ("Time (GMT/BST)", "Europe/London"),
        ("Date/Time (America/New_York)", "America/New_York"),
    ],
)
def test_a_zone_in_the_header_is_followed(header, zone, house):
    assert starts(YEAR.tz_convert(zone).tz_localize(None), header, timezone=house) == instants(YEAR)


@pytest.mark.parametrize("options", [{}, {"time_format": "%d.%m.%Y %H:%M"}])
def test_so_is_one_over_ranges(options):
    local = YEAR[:48].tz_convert("Europe/Berlin")
    ranges = [f"{start:%d.%m.%Y %H:%M} - {start + pd.Timedelta('1h'):%d.%m.%Y %H:%M}" for start in local]
    assert starts(ranges, "MTU (CET/CEST)", timezone="Europe/Helsinki", **options) == instants(local)


def test_the_users_zone_goes_before_the_headers():
    local = YEAR[:48].tz_convert("Asia/Tokyo")
    assert starts(local.tz_localize(None), "Time (CET)", file_timezone="Asia/Tokyo") == instants(local)


@pytest.mark.parametrize("written_in", ["UTC", "Europe/Berlin", "Europe/Helsinki"])
@pytest.mark.parametrize("days_of", ["UTC", "Europe/Berlin"])
@pytest.mark.parametrize("house", [None, "Europe/Helsinki"])
def test_whole_days_of_another_zone_are_not_taken_for_end_stamps(house, days_of, written_in):
    stamps = pd.date_range("2024-01-03", periods=72, freq="h", tz=days_of)
    assert starts(stamps.tz_convert(written_in), timezone=house) == instants(stamps)


@pytest.mark.parametrize("written_in", ["UTC", "Europe/Paris"])
def test_half_hours_from_half_past_midnight_are_end_stamps_in_any_zone(written_in):
    stamps = pd.date_range("2024-01-03", periods=97, freq="30min", tz="Europe/Paris")
    assert starts(stamps[1:].tz_convert(written_in), timezone="Europe/Paris") == instants(stamps[:-1])


def test_enedis_hours_are_end_stamps():
    stamps = pd.date_range("2024-01-03", periods=49, freq="h", tz="Europe/Paris")
    assert starts(stamps[1:], "Horodate") == instants(stamps[:-1])
