"""Train and score every seed of a recipe. For PPO, ship the seed that is best on validation days."""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from shipping import ship

from baselines import RuleBased, compare, pretrained
from baselines.agents.sb3_files import SavedAgent
from baselines.rl.recipes import RECIPES, export_ppo
from baselines.rl.training import train
from baselines.store.run import RECORD, Run
from microgrid_gym import MicrogridEnv
from microgrid_gym.presets.seasons import SEASONS, season_problem


def report(algorithm: str, season: str, folders: list[Path]) -> None:
    env = MicrogridEnv(season)
    agents = {each.name: SavedAgent(each, env) for each in folders}
    results = compare(
        env,
        agents | {"markov-sddp": pretrained("markov-sddp", env), "rule": RuleBased(env)},
        reference="markov-sddp",
    )
    print(
        results,
        f"Median gap: {np.median(results.summary.loc[list(agents), 'gap']):.4f} €\n",
        sep="\n",
        flush=True,
    )
    if algorithm == "ppo":
        best = min(folders, key=lambda each: min(row["cost"] for row in Run.read(each).curve))
        model, run = agents[best.name].model, Run.read(best)
        facts = {
            "method": "PPO from scratch",
            "seed": run.seed,
            "steps": run.steps,
            "offline_s": run.curve[-1]["seconds"],
        }
        ship(
            "ppo",
            season,
            export_ppo(env.problem, model, facts),
            lambda each: model.predict(each, deterministic=True)[0],
        )
        print(f"Shipped {best.name}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algo", choices=RECIPES, default="ppo")
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="runs found here are resumed")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    folders = {
        (season, seed): given.runs / f"{season}-{given.algo}-{seed}"
        for season in given.seasons
        for seed in given.seeds
    }
    Parallel(given.workers)(
        delayed(train)(
            season_problem(season),
            given.algo,
            folder,
            seed=seed,
            resume=(folder / RECORD).exists(),
        )
        for (season, seed), folder in folders.items()
    )
    for season in given.seasons:
        report(given.algo, season, [folders[season, seed] for seed in given.seeds])


if __name__ == "__main__":
    main()
