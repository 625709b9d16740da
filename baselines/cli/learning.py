"""`microgrid train` and `microgrid record`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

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
    problem_in,
    show,
)
from baselines.progress import say
from microgrid_gym.envs.ids import RECORDED_ID
from microgrid_gym.model.district.problem import District


def train(
    house: HouseName,
    algo: Annotated[
        str, Option(help="paired, which is model-free RL; gradient, which uses the model; ppo; or sac.")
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
    if recorded:
        env = gymnasium.make(RECORDED_ID, config=house)
    else:
        env = make_env(
            house, household=household, pv_sigma=pv_sigma, random_start=random_start, houses=houses
        )

    from baselines.rl import training
    from baselines.store.run import LATEST, LATEST_POLICY

    size = f"-{houses}" if houses else ""
    folder = out or Path("runs") / f"{Path(house).stem.lower()}{size}-{algo}"
    try:
        training.train(
            env.get_wrapper_attr("whole_timeline")() if recorded else problem_in(env),
            algorithm=algo,
            folder=folder,
            steps=steps,
            seed=seed,
            resume=resume,
            overwrite=overwrite,
            tensorboard=tensorboard,
        )
    except KeyboardInterrupt:
        has_agent = (folder / LATEST).exists() or (folder / LATEST_POLICY).exists()
        state = f"The latest agent is in {folder}" if has_agent else "Nothing had been trained yet"
        say(f"Stopped. {state}: add --resume to go on.")
        raise Exit(130) from None

    say(f"The agent and its learning curve are in {folder}.")
    if recorded:
        _backtest_run(env, algo, folder, as_json)
    else:
        _compare_run(env, algo, folder, episodes, as_json)


def _backtest_run(env: gymnasium.Env, label: str, folder: Path, as_json: bool) -> None:
    """Show the back-test of a run's agent, beside our controllers'."""
    from baselines.agents.building import by_label
    from baselines.scoring.backtesting import backtest

    agents = by_label(["self-consumption", "adaptive", "oracle"]) | {label: folder}
    show(backtest(env, agents), as_json)


def _compare_run(env: gymnasium.Env, label: str, folder: Path, episodes: int | None, as_json: bool) -> None:
    """Show the score of a run's agent beside our controllers', and draw where it loses."""
    from baselines.agents.building import by_label
    from baselines.reporting.comparison import plot_regret
    from baselines.reporting.figures import save_figure
    from baselines.scoring.comparison import compare
    from baselines.store.run import REGRET_PICTURE

    problem = problem_in(env)
    if isinstance(problem, District):
        rivals = ["timer", "dadp"]
    elif problem.recorded is not None and problem.battery.power_kw:
        rivals = ["idle-battery", "rule", "mpc", "sddp"]
    else:
        rivals = ["rule", "mpc", "sddp"]
    results = compare(env, by_label(rivals) | {label: folder}, episodes)
    show(results, as_json)
    if label in results.regret:
        save_figure(plot_regret(results, [label]), folder / REGRET_PICTURE)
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
    from baselines.agents.building import build_agents
    from baselines.rl.dataset import check_dataset_id, record_dataset

    env = make_env(house, household=household, pv_sigma=pv_sigma, random_start=random_start)
    if isinstance(problem_in(env), District):
        raise ValueError("record takes one house, and not a district")
    check_dataset_id(dataset)
    with redirect_stdout(sys.stderr):  # a user's agent may print
        built = build_agents([agent], env)[agent]
        folder = record_dataset(
            env, name=agent, agent=built, dataset_id=dataset, episodes=episodes, seed=seed
        )
    say(f"Open it with minari.load_dataset({dataset!r}). It is in:")
    print(folder)
