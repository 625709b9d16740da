"""Train and score every seed of the gradient learner. With --ship, ship the best on validation days."""

import argparse
from pathlib import Path

from baselines import compare, pretrained
from baselines.agents.loading import load_agent
from baselines.controllers.shipped import shipped_path
from baselines.rl.training import train
from baselines.store.run import GRADIENT, RECORD, Run
from microgrid_gym import MicrogridEnv
from microgrid_gym.presets.seasons import SEASONS

SHIPPED_STEPS = 60_000_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ship", action="store_true", help=f"train for {SHIPPED_STEPS:,} steps")
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="runs found here are resumed")
    args = parser.parse_args()
    steps = SHIPPED_STEPS if args.ship else None
    length = "long" if args.ship else "default"
    for season in args.seasons:
        env = MicrogridEnv(season)
        agents = {}
        validation_costs = {}
        for seed in args.seeds:
            folder = args.runs / f"{season}-gradient-{length}-{seed}"
            train(env.problem, GRADIENT, folder, steps=steps, seed=seed, resume=(folder / RECORD).exists())
            agents[folder.name] = load_agent(folder, env)
            validation_costs[folder.name] = min(row["cost"] for row in Run.read(folder).curve)
        results = compare(env, agents | {"sddp": pretrained("sddp", env)})
        print(results)
        print(f"Median gap: {results.summary.loc[list(agents), 'gap'].median():.4f} €")
        if args.ship:
            best = min(validation_costs, key=lambda name: validation_costs[name])
            agents[best].save(shipped_path(GRADIENT, season))
            print(f"Shipped {best}", flush=True)


if __name__ == "__main__":
    main()
