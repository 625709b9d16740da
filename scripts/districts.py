"""Score every controller on the default districts."""

import argparse

from baselines import compare
from baselines.controllers.shipped import SHIPPED_HOUSES
from microgrid_gym.district import DistrictEnv
from microgrid_gym.presets.seasons import SEASONS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", default="rule,timer,selfish,mpc,dadp,gradient")
    parser.add_argument("--houses", nargs="+", type=int, default=SHIPPED_HOUSES)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    for season in SEASONS:
        for houses in args.houses:
            results = compare(DistrictEnv(season, houses), args.agents.split(","), workers=args.workers)
            columns = ["cost", "gap", "gap_low", "gap_high", "offline_s", "decision_ms"]
            print(results.facts["problem"], f"bound {results.facts['lower_bound']:.4f}")
            print(results.summary[columns].round(4), flush=True)
