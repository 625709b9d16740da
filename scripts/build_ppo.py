"""Train and score every seed of a recipe. For PPO, ship the seed that is best on validation days."""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from shipping import ship

from baselines import RuleBased, compare, pretrained
from baselines.agents.sb3_files import SavedAgent
from baselines.rl.export import export_ppo
from baselines.rl.recipes import RECIPES
from baselines.rl.training import train
from baselines.store.run import RECORD, Run
from microgrid_gym import MicrogridEnv
from microgrid_gym.presets.seasons import SEASONS, season_problem


def best_validation_cost(folder: Path) -> float:
    return min(row["cost"] for row in Run.read(folder).curve)


def report(season: str, folders: list[Path]) -> None:
    """Score the runs in these folders beside Markov SDDP and the rule."""
    env = MicrogridEnv(season)
    agents = {folder.name: SavedAgent(folder, env) for folder in folders}
    rivals = {"markov-sddp": pretrained("markov-sddp", env), "rule": RuleBased(env)}
    results = compare(env, agents | rivals, reference="markov-sddp")
    print(results)
    print(f"Median gap: {np.median(results.summary.loc[list(agents), 'gap']):.4f} €\n", flush=True)


def ship_ppo(season: str, folder: Path) -> None:
    """Make the run in this folder the season's shipped PPO."""
    env = MicrogridEnv(season)
    model = SavedAgent(folder, env).model
    run = Run.read(folder)
    facts = {
        "method": "PPO from scratch",
        "seed": run.seed,
        "steps": run.steps,
        "offline_s": run.curve[-1]["seconds"],
    }
    ship(
        "ppo",
        season,
        agent=export_ppo(env.problem, model, facts),
        torch_actions=lambda observations: model.predict(observations, deterministic=True)[0],
    )
    print(f"Shipped {folder.name}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algo", choices=RECIPES, default="ppo")
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=list(SEASONS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="runs found here are resumed")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    folders = {
        (season, seed): args.runs / f"{season}-{args.algo}-{seed}"
        for season in args.seasons
        for seed in args.seeds
    }
    Parallel(n_jobs=args.workers)(
        delayed(train)(
            season_problem(season),
            args.algo,
            folder,
            seed=seed,
            resume=(folder / RECORD).exists(),
        )
        for (season, seed), folder in folders.items()
    )
    for season in args.seasons:
        season_folders = [folders[season, seed] for seed in args.seeds]
        report(season, season_folders)
        if args.algo == "ppo":
            ship_ppo(season, min(season_folders, key=best_validation_cost))


if __name__ == "__main__":
    main()
