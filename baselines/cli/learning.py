"""`microgrid train` and `microgrid record`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import gymnasium
from typer import Exit, Option

from baselines.cli.options import (
    AsJson,
    Episodes,
    Household,
    HouseName,
    Houses,
    PvSigma,
    RandomStart,
    make_env,
    show,
)
from baselines.progress import say
from microgrid_gym.envs.ids import RECORDED_ID
from microgrid_gym.model.district.problem import District


def train(
    house: HouseName,
    algo: Annotated[
        str, Option(help="ppo, sac, or gradient, which uses the model and so is not model-free RL.")
    ] = "ppo",
    steps: Annotated[
        int | None, Option(min=1, help="Steps of a house, in all. Default: the recipe's.")
    ] = None,
    seed: Annotated[int | None, Option(min=0, help="Default: 0.")] = None,
    out: Annotated[Path | None, Option(help="The run's folder. Default: runs/HOUSE-ALGO.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the run's latest agent.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in that folder.")] = False,
    tensorboard: Annotated[
        bool, Option("--tensorboard", help="Write TensorBoard logs into the run.")
    ] = False,
    recorded: Annotated[
        bool, Option("--recorded", help="Train on the house's recorded days, and end with the back-test.")
    ] = False,
    episodes: Episodes = None,
    household: Household = None,
    pv_sigma: PvSigma = None,
    random_start: RandomStart = False,
    as_json: AsJson = False,
    houses: Houses = None,
) -> None:
    """Train an agent, save it, and compare it with the rule, MPC and SDDP."""
    if resume and overwrite:
        raise ValueError("--resume and --overwrite contradict each other: pass one")
    if recorded and (episodes or houses is not None or household or pv_sigma is not None or random_start):
        raise ValueError(
            "--recorded plays the house file's own days: leave out the options for generated ones"
        )
    env: Any = (
        gymnasium.make(RECORDED_ID, config=house)
        if recorded
        else make_env(house, household, pv_sigma, random_start, houses)
    )
    from baselines import backtest, compare
    from baselines.agents.registry import build_agents, load_agent
    from baselines.reporting.comparison import plot_regret
    from baselines.reporting.figures import save_figure
    from baselines.rl import training
    from baselines.store.run import LATEST, LATEST_POLICY, REGRET_PICTURE

    name = Path(house).stem.lower() + (f"-{houses}" if houses else "")
    problem, folder = env.unwrapped.problem, out or Path("runs") / f"{name}-{algo}"
    try:
        training.train(
            env.unwrapped.whole_timeline() if recorded else problem,
            algo,
            folder,
            steps=steps,
            seed=seed,
            resume=resume,
            overwrite=overwrite,
            tensorboard=tensorboard,
        )
    except KeyboardInterrupt:
        has_agent = any((folder / name).exists() for name in (LATEST, LATEST_POLICY))
        state = f"The latest agent is in {folder}" if has_agent else "Nothing had been trained yet"
        say(f"Stopped. {state}: add --resume to go on.")
        raise Exit(130) from None
    say(f"The agent and its learning curve are in {folder}.")
    if recorded:
        rivals = {name: name for name in ("self-consumption", "adaptive", "oracle")}
        show(backtest(env, rivals | {algo: load_agent(folder, env)}), as_json)
        return
    if isinstance(problem, District):
        agents = {"timer": "timer", "dadp": "dadp", algo: str(folder.absolute())}
    else:
        idle = ["idle-battery"] if problem.recorded is not None and problem.battery.power_kw else []
        agents = build_agents([*idle, "rule", "mpc", "sddp"], env) | {algo: load_agent(folder, env)}
    results = compare(env, agents, episodes)
    show(results, as_json)
    if algo in results.regret:
        save_figure(plot_regret(results, [algo]), folder / REGRET_PICTURE)
        say(f"{folder / REGRET_PICTURE} shows where it loses.")


def record(
    house: HouseName,
    dataset: Annotated[str, Option(help="Its Minari id, such as microgrid/summer-sddp-v0.")],
    agent: Annotated[str, Option(help="Any one agent that `compare` takes.")] = "sddp",
    episodes: Annotated[int, Option(min=1, max=1_000_000)] = 1000,
    seed: Annotated[int, Option(min=0, help="Episode i starts from reset(seed=SEED + i).")] = 0,
    household: Household = None,
    pv_sigma: PvSigma = None,
    random_start: RandomStart = False,
) -> None:
    """Record an agent's episodes as a Minari dataset, for offline RL."""
    from baselines.agents.registry import build_agents
    from baselines.rl.dataset import check_dataset_id, record_dataset

    env = make_env(house, household, pv_sigma, random_start)
    if isinstance(env.unwrapped.problem, District):
        raise ValueError("record takes one house, and not a district")
    check_dataset_id(dataset)
    with redirect_stdout(sys.stderr):
        folder = record_dataset(env, agent, build_agents([agent], env)[agent], dataset, episodes, seed)
    say(f"Open it with minari.load_dataset({dataset!r}). It is in:")
    print(folder)
