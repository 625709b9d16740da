"""Fit a demand chain to a file of days, and print its statistics beside the file's."""

import argparse
from pathlib import Path

import numpy as np

from microgrid_gym.config.day_files import read_days
from microgrid_gym.model.demand_fit import demand_statistics, fit_chain
from microgrid_gym.support.files import write_text

EDGES_KW = {"single": [0.05, 0.15, 0.35, 0.9], "family": [0.2, 0.45, 0.9, 1.8]}
SAMPLE_DAYS = 400_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", type=Path, help=".npz with load_kw and hot_water_l, each of shape (days, 96)")
    parser.add_argument("household", choices=EDGES_KW, help="whose band edges to use")
    parser.add_argument("--out", type=Path, help="write the tables to this JSON file")
    args = parser.parse_args()
    try:
        days = read_days(args.days)
        chain = fit_chain(days["load_kw"], days["hot_water_kwh"], EDGES_KW[args.household])
        if args.out:
            write_text(args.out, chain.to_json())
    except (OSError, ValueError) as error:
        parser.error(str(error))

    steps = days["load_kw"].shape[1]
    uniform = np.random.default_rng(0).random((SAMPLE_DAYS, steps + 1))
    hours = np.arange(steps) * 24 // steps
    _, load_kw, hot_water_kwh = chain.sample_days(hours, uniform)
    generated = demand_statistics(load_kw, hot_water_kwh)
    print(f"{'':34}{'file':>9}{'chain':>9}")
    for name, value in demand_statistics(days["load_kw"], days["hot_water_kwh"]).items():
        print(f"{name:34}{value:9.3f}{generated[name]:9.3f}")


if __name__ == "__main__":
    main()
