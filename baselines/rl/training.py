"""Training into a folder, with checkpoints, a learning curve and resumption."""

import shutil
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from baselines.agents.sb3_files import require_extra
from baselines.progress import progress_bar, say
from baselines.reporting.figures import save_figure
from baselines.reporting.learning import plot_learning
from baselines.rl.district import DistrictValidation
from baselines.rl.validation import TrainingDays, Validation, ValidationDays, as_curve
from baselines.store.run import (
    BEST,
    BEST_POLICY,
    CURVE_PICTURE,
    CURVE_TABLE,
    FILES,
    GRADIENT,
    LATEST,
    LATEST_POLICY,
    RECORD,
    TENSORBOARD,
    Run,
)
from baselines.store.tables import write_csv
from microgrid_gym import MicrogridEnv, Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.checks import check_choice, check_count

ALGORITHMS = ("ppo", "sac", GRADIENT)
_VALIDATION_DAYS = 200


class Learner(Protocol):
    """Building one checks that there is something to learn from."""

    default_steps: int

    def settings(self, steps: int) -> str:
        """The recipe for a run of this length, as text for the record."""

    def learn(self, run: Run, folder: Path, validation: Validation, report: Callable[[int], None]) -> None:
        """Go on from the folder's latest agent, if any. Add each score to the run, and save the agents."""


def train(
    house: Problem | Timeline | District,
    algorithm: str,
    folder: Path,
    *,
    steps: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
) -> None:
    """Train until `steps` in all. The checkpoint with the lowest validation cost is the folder's agent."""
    check_choice("the algorithm", algorithm, ALGORITHMS)
    if steps is not None:
        check_count("steps", steps)
    if seed is not None:
        check_count("seed", seed, 0, 2**31)
    if tensorboard and not find_spec("tensorboard"):
        raise ImportError("TensorBoard logs need TensorBoard: pip install tensorboard")
    problem = RecordedEnv(house).problem if isinstance(house, Timeline) else house
    readings = house.learning_readings() if isinstance(house, Timeline) else None
    latest = folder / (LATEST_POLICY if algorithm == GRADIENT else LATEST)
    resumed = latest if resume and latest.exists() else None
    learner = _learner(
        house, problem, algorithm, tensorboard, resumed
    )  # it may fail, so it comes before writing
    if resume:
        run = _earlier_run(problem, readings, algorithm, folder, seed)
        if not resumed:
            _check_nothing_learnt(run, latest)
        done = int(run.curve[-1]["steps"]) if run.curve else 0
        if steps and steps < done:
            say(f"Note: {folder} has had {done:,} steps already, so there are none to add.")
        else:
            run.steps = steps or run.steps
        if not resumed:
            run.recipe = learner.settings(run.steps)
        elif done < run.steps:
            _record_recipe(run, learner.settings(run.steps), done, folder)
    else:
        _clear(folder, overwrite)
        steps = steps or learner.default_steps
        run = Run(str(problem), problem.fingerprint, algorithm, seed or 0, steps, learner.settings(steps))
    run.readings = readings
    run.write(folder)

    validation = _validation(house)
    money = (problem.connection if isinstance(problem, District) else problem).currency
    references = validation.references  # this may train SDDP, under a bar of its own
    try:
        with threadpool_limits(1), progress_bar(f"Training {algorithm}", run.steps) as update:

            def report(done: int) -> None:
                update(
                    done, f"steps, last cost {run.curve[-1]['cost']:.3f} {money}" if run.curve else "steps"
                )

            learner.learn(run, folder, validation, report)
    finally:
        if run.curve:
            run.write(folder)
            curve = as_curve(run.curve)
            write_csv(folder / CURVE_TABLE, curve)
            save_figure(
                plot_learning(curve, references, algorithm, str(problem), money), folder / CURVE_PICTURE
            )


def _validation(house: Problem | Timeline | District) -> Validation:
    if isinstance(house, District):
        return DistrictValidation(house)
    if isinstance(house, Timeline):
        return TrainingDays(RecordedEnv(house))
    return ValidationDays(MicrogridEnv(house), max(_VALIDATION_DAYS * house.steps_per_day // house.steps, 10))


def _learner(
    house: Problem | Timeline | District,
    problem: Any,
    algorithm: str,
    tensorboard: bool,
    resumed: Path | None,
) -> Learner:
    """Each needs an extra of its own, so each is imported only here."""
    if algorithm == GRADIENT:
        from baselines.rl.gradient.learner import GradientLearner

        return GradientLearner(house, tensorboard)
    require_extra()
    from baselines.rl.sb3_learner import SB3Learner

    return SB3Learner(house, problem, algorithm, tensorboard, resumed)


def _clear(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, but a run needs a folder")
    if folder.exists() and any(folder.iterdir()):
        if not overwrite:
            raise FileExistsError(
                f"{folder} already holds files: pass --resume, --overwrite or another --out"
            )
        if (folder / RECORD).exists():
            shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)


def _check_nothing_learnt(run: Run, latest: Path) -> None:
    """Without its latest agent, only a run that was stopped before its first score can go on."""
    best = latest.with_name(BEST_POLICY if run.algorithm == GRADIENT else BEST)
    if run.curve or best.exists():
        raise FileNotFoundError(
            f"{latest} is missing, so there is nothing to resume from: put it back, or start again with "
            "--overwrite or another --out"
        )


def _record_recipe(run: Run, recipe: str, done: int, folder: Path) -> None:
    """Another release, or another length of run, may bring another recipe."""
    if not run.recipe.endswith(recipe):
        say(
            f"Note: {folder} was trained under another recipe than the one that it goes on with, so it will "
            f"match a fresh run of neither. {RECORD} keeps both."
        )
        kept = "" if run.algorithm == GRADIENT else ", with the saved model's own network and optimiser"
        run.recipe += f"\nafter step {done}{kept}: {recipe}"


def _earlier_run(
    problem: Problem | District,
    readings: dict[str, str] | None,
    algorithm: str,
    folder: Path,
    seed: int | None,
) -> Run:
    run = Run.read(folder)
    is_same = {
        "the algorithm differs": run.algorithm == algorithm,
        "the seed differs": seed in (None, run.seed),
        "the house, its prices or its dates differ": problem.answers_to(run.fingerprint),
        "the readings differ": run.readings in (None, readings),
    }
    for difference, holds in is_same.items():
        if not holds:
            raise ValueError(
                f"{folder} holds a run of {run.algorithm} on {run.problem} with seed {run.seed}, and "
                f"{difference} now: resume it as it was, or pass another --out"
            )
    return run
