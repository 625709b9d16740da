"""A Californian home's bills in 2018, with no battery, on tariffs of OpenEI's."""

import argparse
from pathlib import Path

import pandas as pd

from baselines import savings

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds citylearn.csv")
    parser.add_argument("tariffs", type=Path, nargs="+")
    args = parser.parse_args()
    table = pd.read_csv(args.folder / "citylearn.csv").iloc[:8760]
    table.index = pd.date_range("2018-01-01", periods=len(table), freq="h")
    meters = {
        "load alone": {"load": table["Load 2 (kWh)"]},
        "with its panels": {"load": table["Load 2 (kWh)"], "pv": table["PV 2 (kWh)"]},
    }
    for tariff in args.tariffs:
        for name, meter in meters.items():
            house = {"step_minutes": 60, "tank": False, "heater": False, "pv": "pv" in meter}
            result = savings(house | {"tariff": {"urdb": tariff}, "meter": meter}, [0], workers=1)
            print(f"{tariff.name}, {name}: {result.bill_per_year:,.2f}", flush=True)
