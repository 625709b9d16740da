"""Small invented files, one for each kind of fault that real exports show. cases.json says what is right."""

import json
import re

import pytest
from support import ROOT

from microgrid_gym import read_meter
from microgrid_gym.homes.meters.summary import summarise

FOLDER = ROOT / "tests/data/exports"
CASES = [
    case for case in json.loads((FOLDER / "cases.json").read_text()) if re.search("csv|xls", case["file"])
]
NAMES = {"first_start": "start", "last_end": "end", "step_minutes": "interval_minutes"}


def read(case, words):
    options = {name[2:]: value for name, value in zip(words[::2], words[1::2], strict=True)}
    return summarise(read_meter(FOLDER / case["file"], **options))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_an_export_is_read_rightly_or_refused_for_its_cause(case):
    if "message" in case:
        with pytest.raises(ValueError, match=f"(?i)(?<=: ).*({case['message']})") as refusal:
            read(case, case["options"])
        assert "--duplicates" not in str(refusal.value)
        return
    try:
        found = read(case, case["options"])
    except ValueError as refusal:
        if "if_suggested" not in case or case["if_suggested"][0] not in str(refusal):
            raise
        found = read(case, case["options"] + case["if_suggested"])
    right = dict(case["right"])
    tolerance = right.pop("tolerance", 0.001 if "mean_price" in right else 0.01)
    for name, value in right.items():
        if isinstance(value, str):
            assert found[NAMES[name]].startswith(value), name
        else:
            assert found[NAMES.get(name, name)] == pytest.approx(value, abs=tolerance), name


@pytest.mark.parametrize(
    ("file", "options", "lines", "reason"),
    [
        ("totals-among-readings.csv", {}, [145, 146], "totals a period"),
        ("counter-first-row-zero.csv", {"unit": "kWh"}, [2], "do not fit"),
        ("tables-side-by-side.csv", {}, [3, 4], "shorter table"),
    ],
)
def test_a_number_that_is_not_used_is_reported_with_its_line(file, options, lines, reason):
    readings = read_meter(FOLDER / file, **options)
    assert list(readings.unused.values()) == [lines]
    assert any(reason in note and str(lines[0]) in note for note in readings.notes)


def test_the_column_that_a_refusal_offers_reads_one_block():
    totals = [read_meter(FOLDER / "unnamed-blocks.csv", column=f"block {k}").total for k in (1, 2, 3)]
    cells = re.findall(r",(-?\d\.\d+),,", (FOLDER / "unnamed-blocks.csv").read_text())
    assert totals == pytest.approx([sum(map(float, cells[i : i + 48])) for i in (0, 48, 96)])
