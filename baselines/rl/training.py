"""Training a recipe into a folder, with checkpoints, a learning curve and resumption."""

import shutil
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from threadpoolctl import threadpool_limits

from baselines.controllers.saved import load_model
from baselines.progress import progress_bar
from baselines.reporting.figures import save_figure
from baselines.reporting.learning import plot_learning
from baselines.rl.callback import EuroCallback, LearningDaysCallback
from baselines.rl.recipes import (
    OTHER_DEVIATIONS,
    QUIET_DEVIATIONS,
    QUIET_SHARE,
    RECIPES,
    Recipe,
    for_length,
    new_model,
    recipe_for,
    training_envs,
)
from baselines.store.run import BEST, CURVE_PICTURE, CURVE_TABLE, FILES, LATEST, RECORD, Run
from baselines.store.tables import write_csv
from microgrid_gym import MicrogridEnv, Problem
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.support.checks import check_choice, check_count
from microgrid_gym.support.files import atomic_write

_SCORES = 40  # in a run
_VALIDATION_DAYS = 200
_TENSORBOARD = "tensorboard"


def train(
    house: Problem | Timeline,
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
    check_choice("the algorithm", algorithm, RECIPES)
    if steps is not None:
        check_count("steps", steps)
    if seed is not None:
        check_count("seed", seed, 0, 2**31)
    if tensorboard and not find_spec("tensorboard"):
        raise ImportError("TensorBoard logs need TensorBoard: pip install tensorboard")
    env = RecordedEnv(house) if isinstance(house, Timeline) else MicrogridEnv(house)
    problem = env.problem
    recipe = recipe_for(problem, algorithm)
    envs = training_envs(house, recipe)
    envs.reset()  # with no day to learn from, this fails before anything is written
    run = (
        _earlier_run(problem, algorithm, folder, seed)
        if resume
        else _new_run(problem, algorithm, folder, seed or 0, overwrite)
    )
    run.steps = steps or run.steps
    recipe = for_length(recipe, run.steps)
    run.recipe = run.recipe if resume else repr(recipe)
    run.write(folder)

    torch.set_num_threads(1)  # the networks are too small to gain from more
    _keep_freed_memory()
    if (folder / LATEST).exists():
        model = load_model(folder / LATEST, envs)
        model.set_random_seed((run.seed + model.num_timesteps) % 2**32)  # new days, not the first ones again
    else:
        model = new_model(house, recipe, run.seed)
    model.set_logger(
        configure(str(folder / _TENSORBOARD) if tensorboard else str(folder), ["tensorboard"] * tensorboard)
    )
    keeper = (_RecordedKeeper if problem.is_recorded else _Keeper)(env, run, folder)
    keeper.references  # noqa: B018 (may train SDDP, under a bar of its own)
    try:
        if model.num_timesteps < run.steps or not run.curve:
            with threadpool_limits(1), progress_bar(f"Training {algorithm}", run.steps) as update:
                model.learn(
                    max(run.steps - model.num_timesteps, 1),
                    [keeper, _Progress(update, run), _Exploration(problem, recipe, run.steps)],
                    reset_num_timesteps=False,
                )
    except KeyboardInterrupt:
        _save(model, folder / LATEST)
        raise
    finally:
        if run.curve:
            run.write(folder)
            write_csv(folder / CURVE_TABLE, keeper.curve)
            save_figure(
                plot_learning(keeper.curve, keeper.references, algorithm, str(problem)),
                folder / CURVE_PICTURE,
            )


def _keep_freed_memory() -> None:
    """Spare each update the page faults of fresh memory, on Linux.

    glibc hands large blocks back to the system as soon as they are freed, unless it has once seen a larger
    one freed. After this, a batch's tensors reuse the last batch's memory.
    """
    np.empty(30_000_000, np.uint8)


def _new_run(problem: Problem, algorithm: str, folder: Path, seed: int, overwrite: bool) -> Run:
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, but a run needs a folder")
    if folder.exists() and any(folder.iterdir()):
        if not overwrite:
            raise FileExistsError(
                f"{folder} already holds files: pass --resume, --overwrite or another --out"
            )
        if (folder / RECORD).exists():
            shutil.rmtree(folder / _TENSORBOARD, ignore_errors=True)
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    recipe = recipe_for(problem, algorithm)
    return Run(str(problem), problem.fingerprint, algorithm, seed, recipe.steps, repr(recipe))


def _earlier_run(problem: Problem, algorithm: str, folder: Path, seed: int | None) -> Run:
    run = Run.read(folder)
    if not problem.answers_to(run.fingerprint) or run.algorithm != algorithm or seed not in (None, run.seed):
        raise ValueError(
            f"{folder} holds a run of {run.algorithm} on {run.problem} with seed {run.seed}: resume it "
            "with those settings"
        )
    return run


def _save(model: Any, path: Path) -> None:
    with atomic_write(path) as file:
        model.save(file)


class _Keeper(EuroCallback):
    """Saves the model at each score."""

    def __init__(self, env: Any, run: Run, folder: Path) -> None:
        episodes = max(_VALIDATION_DAYS * env.problem.steps_per_day // env.problem.steps, 10)
        super().__init__(env, max(run.steps // _SCORES, 5000), episodes)
        self._run, self._folder, self._rows = run, folder, run.curve

    def _score(self) -> None:
        super()._score()
        if self._rows[-1]["cost"] <= min(row["cost"] for row in self._rows):
            _save(self.model, self._folder / BEST)
        _save(self.model, self._folder / LATEST)
        self._run.write(self._folder)


class _RecordedKeeper(_Keeper, LearningDaysCallback):
    """The same, with scores on the days that it learns from."""


class _Exploration(BaseCallback):
    """Shrinks the policy's noise geometrically, as far as the recipe has a schedule for it."""

    def __init__(self, problem: Problem, recipe: Recipe, steps: int) -> None:
        super().__init__()
        self._recipe, self._steps, self._names = recipe, steps, problem.layout.action_names

    def _on_rollout_start(self) -> None:
        recipe, policy, done = self._recipe, cast(Any, self.model.policy), self.model.num_timesteps
        loud_steps = self._steps * (1 - QUIET_SHARE * recipe.ends_quietly)
        if recipe.ends_quietly and done >= loud_steps:
            quiet = torch.tensor([QUIET_DEVIATIONS.get(name, OTHER_DEVIATIONS[1]) for name in self._names])
            rollouts_left = (self._steps - done) / (recipe.envs * recipe.options["n_steps"])
            policy.log_std.requires_grad_(False).lerp_(quiet.log(), 1 / max(rollouts_left, 1))
        elif recipe.deviations:
            ends = [recipe.deviations.get(name, OTHER_DEVIATIONS) for name in self._names]
            first, last = torch.tensor(ends).log().T
            policy.log_std.requires_grad_(False).copy_(first.lerp(last, done / loud_steps))

    def _on_step(self) -> bool:
        return True


class _Progress(BaseCallback):
    def __init__(self, update: Callable[..., None], run: Run) -> None:
        super().__init__()
        self._update, self._curve = update, run.curve

    def _on_step(self) -> bool:
        self._update(
            self.num_timesteps,
            f"steps, last cost {self._curve[-1]['cost']:.3f} €" if self._curve else "steps",
        )
        return True
