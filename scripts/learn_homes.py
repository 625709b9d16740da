"""Train on the first half-year of each home of homes.py, and back-test on the second."""

import argparse
from pathlib import Path

import pandas as pd
from homes import NIGHT_HOMES, SPOT_HOMES, home

from baselines import backtest
from baselines.rl.training import ALGORITHMS, train
from baselines.store.run import GRADIENT, RECORD
from microgrid_gym.recorded.env import RecordedEnv

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--algo", choices=ALGORITHMS, default=GRADIENT)
    parser.add_argument("--homes", nargs="+", type=int, default=[*NIGHT_HOMES, *SPOT_HOMES])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="runs found here are resumed")
    args = parser.parse_args()
    costs = {}
    for number in args.homes:
        keys = home(args.folder, number)
        keys["meter"]["assess_from"] = "2012-01-01" if number in NIGHT_HOMES else "2024-07-01"
        env = RecordedEnv(keys)
        agents = {name: name for name in ("self-consumption", "adaptive")}
        for seed in args.seeds:
            run = args.runs / f"home-{number}-{args.algo}-{seed}"
            train(env.whole_timeline(), args.algo, run, seed=seed, resume=(run / RECORD).exists())
            agents[f"seed {seed}"] = str(run)
        costs[number] = backtest(env, agents).summary["cost_per_day"]
        print(number, costs[number].round(4).to_dict(), flush=True)
    for numbers in (NIGHT_HOMES, SPOT_HOMES):
        if set(numbers) <= set(costs):
            mean = pd.concat([costs[number] for number in numbers], axis=1).mean(axis=1)
            saved = mean["self-consumption"] - mean
            table = pd.DataFrame({"mean": mean, "share of adaptive's saving": saved / saved["adaptive"]})
            print(table.round(4))
