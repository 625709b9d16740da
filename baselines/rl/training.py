"""Training into a folder, with checkpoints, a learning curve and resumption."""

import shutil
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

from threadpoolctl import threadpool_limits

from baselines.agents.sb3_files import require_extra
from baselines.progress import progress_bar, say
from baselines.reporting.figures import save_figure
from baselines.reporting.learning import plot_learning
from baselines.rl.validation import TrainingDays, Validation, ValidationDays, as_curve
from baselines.store.run import (
    BEST,
    BEST_POLICY,
    CURVE_PICTURE,
    CURVE_TABLE,
    FILES,
    GRADIENT,
    JAX_ALGORITHMS,
    LATEST,
    LATEST_POLICY,
    PAIRED,
    RECORD,
    TENSORBOARD,
    Run,
)
from baselines.store.tables import write_csv
from microgrid_gym import MicrogridEnv, Problem
from microgrid_gym.district import District, DistrictEnv
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.checks import check_choice, check_count

ALGORITHMS = ("ppo", "sac", *JAX_ALGORITHMS)
_VALIDATION_DAYS = 200
_DISTRICT_VALIDATION_HOUSE_STEPS = 50_000


class Learner(Protocol):
    """An algorithm, as `train` drives it. Building one checks that there is something to learn from."""

    default_steps: int

    def settings(self, steps: int) -> str:
        """Return the recipe for a run of this length, as text for the record."""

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
    """Train an agent. The checkpoint with the lowest validation cost is the folder's agent.

    Args:
        house: One house, a home's recorded days, or a district.
        algorithm: "ppo", "sac", "gradient" or "paired".
        folder: Where the run is kept.
        steps: Steps of a house in all, with those of an earlier part of the run. By default the recipe's.
        seed: By default 0, or the resumed run's own.
        resume: Whether to go on from the folder's latest agent.
        overwrite: Whether to replace a run that the folder holds.
        tensorboard: Whether to write TensorBoard logs into the folder.
    """
    check_choice("the algorithm", algorithm, ALGORITHMS)
    if steps is not None:
        check_count("steps", steps)
    if seed is not None:
        check_count("seed", seed, 0, 2**31)
    if tensorboard and not find_spec("tensorboard"):
        raise ImportError("TensorBoard logs need TensorBoard: pip install tensorboard")

    problem = RecordedEnv(house).problem if isinstance(house, Timeline) else house
    readings = house.learning_readings() if isinstance(house, Timeline) else None
    latest = folder / (LATEST_POLICY if algorithm in JAX_ALGORITHMS else LATEST)
    resumed = latest if resume and latest.exists() else None
    # Building the learner may fail, so it comes before anything is written.
    learner = _new_learner(house, problem, algorithm, tensorboard, resumed)

    if resume:
        run = Run.read(folder)
        _check_same_run(run, folder, problem=problem, readings=readings, algorithm=algorithm, seed=seed)
        _extend_run(run, learner, latest, steps)
    else:
        _clear(folder, overwrite)
        steps = steps or learner.default_steps
        run = Run(
            problem=str(problem),
            fingerprint=problem.fingerprint,
            algorithm=algorithm,
            seed=seed or 0,
            steps=steps,
            recipe=learner.settings(steps),
        )
    run.readings = readings
    run.write(folder)
    _learn(learner, run, folder, problem, new_validation(house))


def _learn(
    learner: Learner, run: Run, folder: Path, problem: Problem | District, validation: Validation
) -> None:
    """Let the learner finish the run, and write its learning curve even if it is stopped."""
    currency = problem.connection.currency if isinstance(problem, District) else problem.currency
    references = validation.references  # this may train SDDP, under a progress bar of its own
    try:
        with threadpool_limits(1), progress_bar(f"Training {run.algorithm}", run.steps) as update:

            def report(steps_done: int) -> None:
                last_cost = f", last cost {run.curve[-1]['cost']:.3f} {currency}" if run.curve else ""
                update(steps_done, f"steps{last_cost}")

            learner.learn(run, folder, validation, report)
    finally:
        if run.curve:
            run.write(folder)
            curve = as_curve(run.curve)
            write_csv(folder / CURVE_TABLE, curve)
            figure = plot_learning(curve, references, run.algorithm, str(problem), currency)
            save_figure(figure, folder / CURVE_PICTURE)


def new_validation(house: Problem | Timeline | District) -> Validation:
    """Return what scores a run on this house while it trains."""
    if isinstance(house, Timeline):
        return TrainingDays(RecordedEnv(house))
    if isinstance(house, District):
        episodes = max(_DISTRICT_VALIDATION_HOUSE_STEPS // (house.houses * house.steps), 2)
        return ValidationDays(DistrictEnv(house), episodes)
    episodes = max(_VALIDATION_DAYS * house.steps_per_day // house.steps, 10)
    return ValidationDays(MicrogridEnv(house), episodes)


def _new_learner(
    house: Problem | Timeline | District,
    problem: Problem | District,
    algorithm: str,
    tensorboard: bool,
    resumed: Path | None,
) -> Learner:
    # Each learner needs an extra of its own, so each is imported only here.
    if algorithm in JAX_ALGORITHMS:
        _require_jax()
    if algorithm == PAIRED:
        from baselines.rl.paired_learner import PairedLearner

        return PairedLearner(house, tensorboard)
    if algorithm == GRADIENT:
        from baselines.rl.gradient.learner import GradientLearner

        return GradientLearner(house, tensorboard)
    require_extra()
    from baselines.rl.sb3_learner import SB3Learner

    return SB3Learner(house, problem, algorithm=algorithm, tensorboard=tensorboard, resumed=resumed)


def _require_jax() -> None:
    if not (find_spec("jax") and find_spec("optax")):
        raise ImportError(
            "this needs JAX and Optax, from the extra microgrid-gym[jax]: in the checkout, run pip install "
            "'.[jax]'"
        )


def _clear(folder: Path, overwrite: bool) -> None:
    """Make the folder ready for a new run. Only a run's own files are ever removed."""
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


def _check_same_run(
    run: Run,
    folder: Path,
    *,
    problem: Problem | District,
    readings: dict[str, str] | None,
    algorithm: str,
    seed: int | None,
) -> None:
    """Raise an error unless the stored run is the one that is asked for now."""
    if run.algorithm != algorithm:
        difference = "the algorithm differs"
    elif seed is not None and seed != run.seed:
        difference = "the seed differs"
    elif not problem.answers_to(run.fingerprint):
        difference = "the house, its prices or its dates differ"
    elif run.readings is not None and run.readings != readings:
        difference = "the readings differ"
    else:
        return
    raise ValueError(
        f"{folder} holds a run of {run.algorithm} on {run.problem} with seed {run.seed}, and {difference} "
        "now: resume it as it was, or pass another --out"
    )


def _extend_run(run: Run, learner: Learner, latest: Path, steps: int | None) -> None:
    """Give a stored run its new length, and record the recipe that it goes on with."""
    folder = latest.parent
    has_latest = latest.exists()
    if not has_latest:
        _check_nothing_learnt(run, latest)

    steps_done = int(run.curve[-1]["steps"]) if run.curve else 0
    if steps and steps < steps_done:
        say(f"Note: {folder} has had {steps_done:,} steps already, so there are none to add.")
    elif steps:
        run.steps = steps

    recipe = learner.settings(run.steps)
    if not has_latest:
        run.recipe = recipe
    elif steps_done < run.steps and not run.recipe.endswith(recipe):
        # Another release, or another length of run, may bring another recipe.
        say(
            f"Note: {folder} was trained under another recipe than the one that it goes on with, so it will "
            f"match a fresh run of neither. {RECORD} keeps both."
        )
        kept = "" if run.algorithm in JAX_ALGORITHMS else ", with the saved model's own network and optimiser"
        run.recipe += f"\nafter step {steps_done}{kept}: {recipe}"


def _check_nothing_learnt(run: Run, latest: Path) -> None:
    """Without its latest agent, only a run that was stopped before its first score can go on."""
    best = latest.with_name(BEST_POLICY if run.algorithm in JAX_ALGORITHMS else BEST)
    if run.curve or best.exists():
        raise FileNotFoundError(
            f"{latest} is missing, so there is nothing to resume from: put it back, or start again with "
            "--overwrite or another --out"
        )
