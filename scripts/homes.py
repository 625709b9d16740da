"""Back-test the eight homes of docs/backtest.md, from a folder with ausgrid.csv, citylearn.csv and
prices.csv.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from baselines import backtest

NIGHT_HOMES = (13, 20, 33, 74, 101)  # Ausgrid's, on a cheap night rate
SPOT_HOMES = (2, 5, 11)  # CityLearn's, on spot prices


def home(folder: Path, number: int) -> dict[str, Any]:
    """The keys of the house file for the home with this number."""
    keys: dict[str, Any] = {"name": f"home {number}", "measure_first": True, "tank": False, "heater": False}
    if number in NIGHT_HOMES:
        file = folder / "ausgrid.csv"
        pv_scale = 2
        lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "power_kw": float("inf")}
        night = {"from_hour": 0, "to_hour": 6, "price_eur_per_kwh": 0.1}
        keys["step_minutes"] = 30
        keys["battery"] = {"capacity_kwh": 8, "minimum_kwh": 0, "start_kwh": 4, **lossless}
        keys["tariff"] = {"price_eur_per_kwh": 0.2, "periods": [night]}
    else:
        file = folder / "citylearn.csv"
        pv_scale = 1
        spot = {"file": folder / "prices.csv"}
        keys["step_minutes"] = 60
        keys["battery"] = {"capacity_kwh": 10, "minimum_kwh": 0, "power_kw": 5}
        keys["tariff"] = {"prices": spot | {"add_eur_per_kwh": 0.15}, "export_prices": spot}
    keys["meter"] = {
        "load": {"file": file, "column": f"Load {number}"},
        "pv": {"file": file, "column": f"PV {number}", "scale": pv_scale},
    }
    return keys


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--agents", default="idle-battery,self-consumption,timer,mpc,adaptive,oracle")
    args = parser.parse_args()
    for numbers in (NIGHT_HOMES, SPOT_HOMES):
        summaries = {number: backtest(home(args.folder, number), args.agents).summary for number in numbers}
        table = pd.DataFrame({number: summary["cost_per_day"] for number, summary in summaries.items()}).T
        table.loc["mean"] = table.mean()
        table.loc["most seconds"] = pd.concat(summaries.values())["seconds"].groupby("agent").max()
        print(table.round(4).to_string(), end="\n\n", flush=True)
