"""The gaps that docs/results.md publishes, so that tests hold the shipped agents to them."""

import re

import pytest
from support import ROOT

HOUSE_DAYS = 1000
DISTRICT_DAYS = 200


def published_gap(agent, season, houses=None, rel=0.02):
    """The gap in euros a day, as a `pytest.approx` that allows for its rounding or the share `rel`."""
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    if houses is None:
        header, *rows = _table_after(f"**{season.title()}**, lower bound", page)
        column = header.index("gap")
    else:
        header, *rows = _table_after("## Districts", page)
        column = header.index(f"{season}, {houses}")
    (gap,) = [row[column] for row in rows if row[0].split()[0] == agent]
    return pytest.approx(float(gap), rel=rel, abs=1e-4)


def _table_after(title, page):
    table = re.search(r"(^\|.*\n)+", page[page.index(title) :], re.M)[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
