"""Back-test the three Californian homes under a peak charge, from a folder with citylearn.csv."""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd
from homes import SPOT_HOMES

from baselines import backtest
from baselines.rl.training import train
from baselines.store.run import GRADIENT, RECORD


def home(folder: Path, number: int, assess_from: str) -> dict[str, Any]:
    """The keys of the house file for the home with this number."""
    table = pd.read_csv(folder / "citylearn.csv").iloc[:8760]
    table.index = pd.date_range("2023-01-01", periods=len(table), freq="h")
    return {
        "step_minutes": 60,
        "measure_first": True,
        "tank": False,
        "heater": False,
        "battery": {"capacity_kwh": 8, "minimum_kwh": 0, "power_kw": 4},
        "tariff": {
            "price_eur_per_kwh": 0.25,
            "export_eur_per_kwh": 0.05,
            "peak": {"eur_per_kw_month": 6, "least_kw": 2},
        },
        "meter": {
            "load": table[f"Load {number} (kWh)"],
            "pv": table[f"PV {number} (kWh)"],
            "assess_from": assess_from,
        },
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=Path, help="train the gradient learner here, and play from July on")
    args = parser.parse_args()
    for number in SPOT_HOMES:
        assess_from = "2023-07-01" if args.runs else "2023-02-01"
        env: Any = gym.make("Microgrid-Recorded-v0", config=home(args.folder, number, assess_from))
        agents = {name: name for name in ("self-consumption", "adaptive", "oracle")}
        if args.runs:
            run = args.runs / f"peak-{number}"
            train(env.unwrapped.whole_timeline(), GRADIENT, run, resume=(run / RECORD).exists())
            agents[GRADIENT] = str(run)
        else:
            agents["mpc"] = "mpc"
        summary = backtest(env, agents).summary[["bill_per_day", "share_of_oracle", "seconds"]]
        print(f"home {number}", summary.round(4), sep="\n", flush=True)
