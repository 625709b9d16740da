"""One of Stable-Baselines3's recipes, as the learner of a run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from baselines.agents.sb3_files import load_model
from baselines.rl.callback import ScoringCallback
from baselines.rl.recipes import (
    OTHER_DEVIATIONS,
    QUIET_DEVIATIONS,
    QUIET_SHARE,
    Recipe,
    for_length,
    new_model,
    recipe_for,
    training_envs,
    with_plain_actions,
)
from baselines.rl.validation import Validation
from baselines.store.run import BEST, LATEST, TENSORBOARD, Run
from microgrid_gym import Problem
from microgrid_gym.envs.departures import is_marked
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.files import atomic_write

_SCORES = 40  # in a run


class SB3Learner:
    def __init__(
        self,
        house: Problem | Timeline | District,
        problem: Problem,
        algorithm: str,
        tensorboard: bool,
        resumed: Path | None = None,
    ) -> None:
        self._house, self._problem, self._tensorboard = house, problem, tensorboard
        self._recipe = recipe_for(problem, algorithm)
        if resumed and not is_marked(load_model(resumed).action_space):
            self._recipe = with_plain_actions(self._recipe, problem)
        self.default_steps = self._recipe.steps
        training_envs(house, self._recipe).reset()

    def settings(self, steps: int) -> str:
        return repr(for_length(self._recipe, steps))

    def learn(self, run: Run, folder: Path, validation: Validation, report: Callable[[int], None]) -> None:
        recipe = for_length(self._recipe, run.steps)
        torch.set_num_threads(1)  # the networks are too small to gain from more
        _keep_freed_memory()
        if (folder / LATEST).exists():
            model = load_model(folder / LATEST, training_envs(self._house, recipe))
            model.set_random_seed(
                (run.seed + model.num_timesteps) % 2**32
            )  # new days, not the first ones again
        else:
            model = new_model(self._house, recipe, run.seed)
        logs = (folder / TENSORBOARD, ["tensorboard"]) if self._tensorboard else (folder, [])
        model.set_logger(configure(str(logs[0]), logs[1]))
        if model.num_timesteps >= run.steps and run.curve:
            return
        callbacks = [
            _Keeper(validation, run, folder),
            _Progress(report),
            _Exploration(self._problem, recipe, run.steps),
        ]
        try:
            model.learn(max(run.steps - model.num_timesteps, 1), callbacks, reset_num_timesteps=False)
        except KeyboardInterrupt:
            _save(model, folder / LATEST)
            raise


def _keep_freed_memory() -> None:
    """Spare each update the page faults of fresh memory, on Linux.

    glibc hands large blocks back to the system as soon as they are freed, unless it has once seen a larger
    one freed. After this, a batch's tensors reuse the last batch's memory.
    """
    np.empty(30_000_000, np.uint8)


def _save(model: Any, path: Path) -> None:
    with atomic_write(path) as file:
        model.save(file)


class _Keeper(ScoringCallback):
    """Saves the model at each score."""

    def __init__(self, validation: Validation, run: Run, folder: Path) -> None:
        super().__init__(validation, max(run.steps // _SCORES, 5000), run.curve)
        self._run, self._folder = run, folder

    def _score(self) -> None:
        super()._score()
        if self._rows[-1]["cost"] <= min(row["cost"] for row in self._rows):
            _save(self.model, self._folder / BEST)
        _save(self.model, self._folder / LATEST)
        self._run.write(self._folder)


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
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True
