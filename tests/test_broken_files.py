"""A broken file gets plain words, and the place to look."""

import re
from pathlib import Path

import pytest

from baselines import Backtest, Results
from baselines.store.run import Run
from microgrid_gym import House


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name = my house", "text in quotes"),
        ("battery.power_kw = 3,5", "decimal point"),
        ("battery.power_kw = 3 kW", "leave out its unit"),
        ('name = "mine', "closing quote"),
        ("[battery", "closing bracket"),
        ("battery power 3", "key = value"),
        ("format_version = 1", "given already"),
        ("weather.date = 2024-02-31", "no such date"),
        ("weather.date = 2024-6-1", "write it as 2024-06-21"),
        ("weather.date = 01.06.2024", "write it as 2024-06-21"),
        ("comfort.from_hour = 06", "zero in front"),
        ("comfort.from_hour = 6:30", "number of hours"),
        ("battery.power_kw = .5", "digit on each side"),
        ("measure_first = True", "small letters"),
        ("tariff.periods = [{ to_hour = 0,3 }]", "decimal point"),
        ("tariff.periods = [{ from_hour = 3,", "on one line"),
        ('weather.epw = "C:\\Users\\w.epw"', "write / for each"),
    ],
)
def test_a_house_file(text, words):
    Path("h.toml").write_text(f"format_version = 1\n{text}\n")
    with pytest.raises(ValueError, match=f"h.toml: line 2, column .*{re.escape(text[-2:])}.*{words}"):
        House.read("h.toml")


@pytest.mark.parametrize(
    ("kind", "read"),
    [
        ("results", Results.from_json),
        ("backtest", Backtest.from_json),
        ("run", lambda path: Run.read(Path())),
    ],
)
@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ('"format_version": "1"}', 'whole number without quotes, not "1"'),
        ('"format_version": 9}', "upgrade"),
        ('"format_version": 0}', "versions start at 1"),
        ('"format_version": 1, "age', "cut off"),
        ("'format_version': 1}", "not valid JSON: look at line 1"),
        ('"version": 1}', "lacks the entry 'format_version'"),
    ],
)
def test_a_json_file(kind, read, rest, words):
    Path("run.json").write_text(f'{{"format": "microgrid-gym {kind}", {rest}')
    with pytest.raises(ValueError, match=words) as caught:
        read("run.json")
    assert "Error" not in str(caught.value)
