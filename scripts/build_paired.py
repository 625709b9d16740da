"""Train and score the paired learner: its default runs, its ablations, or the runs that are shipped."""

import argparse
from pathlib import Path
from typing import Any

from baselines import compare
from baselines.agents.building import as_env
from baselines.agents.loading import load_agent
from baselines.controllers.shipped import PAIRED_DISTRICT, district_path, shipped_path
from baselines.rl.paired_learner import PairedLearner, recipe_for
from baselines.rl.training import new_validation
from baselines.store.run import PAIRED, RECORD, Run
from microgrid_gym import Problem
from microgrid_gym.district import District
from microgrid_gym.presets.district import default_district
from microgrid_gym.presets.seasons import SEASONS, season_problem

CHANGES: dict[str, dict[str, Any]] = {  # to the recipe
    "default": {},
    "no-pairs": {"pairs": False},
    "plain-critic": {"critic_on_differences": False},
    "ship": {"steps": 120_000_000, "output_cost": 0.002},
}
DISTRICT = "district"


def trained(problem: Problem | District, kind: str, seed: int, folder: Path) -> Path:
    """Finish the run in this folder, or make it."""
    learner = PairedLearner(problem, tensorboard=False, recipe=recipe_for(problem)._replace(**CHANGES[kind]))
    if (folder / RECORD).exists():
        run = Run.read(folder)
    else:
        folder.mkdir(parents=True, exist_ok=True)
        steps = learner.default_steps
        run = Run(str(problem), problem.fingerprint, PAIRED, seed, steps, recipe=learner.settings(steps))
    learner.learn(run, folder, new_validation(problem), report=lambda steps: None)
    last = run.curve[-1]
    print(f"{folder.name}: {last['seconds']:.0f} s, with a validation gap of {last['gap']:.4f} €", flush=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=CHANGES)
    parser.add_argument("--tasks", nargs="+", choices=[*SEASONS, DISTRICT], default=[*SEASONS, DISTRICT])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="ship takes the first alone")
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="runs found here are resumed")
    args = parser.parse_args()
    seeds = args.seeds[:1] if args.kind == "ship" else args.seeds
    for task in args.tasks:
        problem = default_district(*PAIRED_DISTRICT) if task == DISTRICT else season_problem(task)
        env = as_env(problem)
        agents = {}
        for seed in seeds:
            folder = trained(problem, args.kind, seed, args.runs / f"{task}-paired-{args.kind}-{seed}")
            agents[f"seed {seed}"] = load_agent(folder, env)
        print(compare(env, agents), flush=True)
        if args.kind == "ship":
            path = district_path(PAIRED, *PAIRED_DISTRICT) if task == DISTRICT else shipped_path(PAIRED, task)
            agents[f"seed {seeds[0]}"].save(path)


if __name__ == "__main__":
    main()
