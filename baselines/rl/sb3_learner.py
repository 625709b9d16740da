"""One of Stable-Baselines3's recipes, as the learner of a run."""

from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path
from typing import cast

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from baselines.agents.sb3_files import load_model
from baselines.rl.callback import ScoringCallback
from baselines.rl.recipes import (
    ANNEALING_SHARE,
    FINAL_ACTION_STD,
    OTHER_ACTION_STD,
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
from microgrid_gym.envs.residual import is_marked
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.files import atomic_write

_SCORES_IN_A_RUN = 40
_FEWEST_STEPS_BETWEEN_SCORES = 5000


class SB3Learner:
    """Trains PPO or SAC by its recipe. See `training.Learner`.

    Args:
        house: What to train on.
        problem: Its problem, which for recorded days holds only those that may be learnt from.
        algorithm: "ppo" or "sac".
        tensorboard: Whether to write TensorBoard logs.
        resumed: The model that the run goes on from, if any.
    """

    def __init__(
        self,
        house: Problem | Timeline | District,
        problem: Problem | District,
        algorithm: str,
        tensorboard: bool,
        resumed: Path | None = None,
    ) -> None:
        self._house = house
        self._problem = problem
        self._tensorboard = tensorboard
        self._recipe = recipe_for(problem, algorithm)
        if resumed and not is_marked(load_model(resumed).action_space):
            self._recipe = with_plain_actions(self._recipe, problem)
        self.default_steps = self._recipe.total_steps
        training_envs(house, self._recipe).reset()  # it fails now if there is nothing to learn from

    def settings(self, steps: int) -> str:
        return for_length(self._recipe, steps).as_text()

    def learn(self, run: Run, folder: Path, validation: Validation, report: Callable[[int], None]) -> None:
        recipe = for_length(self._recipe, run.steps)
        torch.set_num_threads(1)  # the networks are too small to gain from more
        _keep_freed_memory()
        model = self._model(recipe, folder, run.seed)
        if model.num_timesteps >= run.steps and run.curve:
            return

        callbacks = [
            _CheckpointCallback(validation, run, folder),
            _ProgressCallback(report),
            _NoiseCallback(self._problem, recipe, run.steps),
        ]
        steps_left = max(run.steps - model.num_timesteps, 1)
        try:
            model.learn(total_timesteps=steps_left, callback=callbacks, reset_num_timesteps=False)
        except KeyboardInterrupt:
            _save(model, folder / LATEST)
            raise

    def _model(self, recipe: Recipe, folder: Path, seed: int) -> BaseAlgorithm:
        """Return the folder's latest model, or else a new one."""
        if (folder / LATEST).exists():
            model = load_model(folder / LATEST, training_envs(self._house, recipe))
            # With the run's own seed, it would play its first days again.
            model.set_random_seed((seed + model.num_timesteps) % 2**32)
        else:
            model = new_model(self._house, recipe, seed)

        if self._tensorboard:
            model.set_logger(configure(str(folder / TENSORBOARD), format_strings=["tensorboard"]))
        else:
            model.set_logger(configure(str(folder), format_strings=[]))
        return model


def _keep_freed_memory() -> None:
    """Spare each update the page faults of fresh memory, on Linux.

    glibc hands large blocks back to the system as soon as they are freed, unless it has once seen a larger
    one freed. After this, a batch's tensors reuse the last batch's memory.
    """
    np.empty(30_000_000, np.uint8)


def _save(model: BaseAlgorithm, path: Path) -> None:
    with atomic_write(path) as file:
        model.save(cast(BufferedIOBase, file))


class _CheckpointCallback(ScoringCallback):
    """Saves the model at each score, and once more if it is the best so far."""

    def __init__(self, validation: Validation, run: Run, folder: Path) -> None:
        every_steps = max(run.steps // _SCORES_IN_A_RUN, _FEWEST_STEPS_BETWEEN_SCORES)
        super().__init__(validation, every_steps, rows=run.curve)
        self._run = run
        self._folder = folder

    def _score(self) -> None:
        super()._score()
        if self._rows[-1]["cost"] <= min(row["cost"] for row in self._rows):
            _save(self.model, self._folder / BEST)
        _save(self.model, self._folder / LATEST)
        self._run.write(self._folder)


class _NoiseCallback(BaseCallback):
    """Shrinks the policy's action noise geometrically, as far as the recipe has a schedule for it."""

    def __init__(self, problem: Problem | District, recipe: Recipe, total_steps: int) -> None:
        super().__init__()
        self._recipe = recipe
        self._total_steps = total_steps
        self._devices = problem.layout.action_names

    def _on_rollout_start(self) -> None:
        recipe = self._recipe
        steps_done = self.model.num_timesteps
        annealing_share = ANNEALING_SHARE if recipe.anneal_noise else 0.0
        steps_before_annealing = self._total_steps * (1 - annealing_share)

        if recipe.anneal_noise and steps_done >= steps_before_annealing:
            _, other_std = OTHER_ACTION_STD
            final_std = torch.tensor([FINAL_ACTION_STD.get(device, other_std) for device in self._devices])
            rollout_steps = recipe.n_envs * recipe.algorithm_kwargs["n_steps"]
            rollouts_left = (self._total_steps - steps_done) / rollout_steps
            self._frozen_log_std().lerp_(final_std.log(), 1 / max(rollouts_left, 1))
        elif recipe.action_std:
            schedules = [recipe.action_std.get(device, OTHER_ACTION_STD) for device in self._devices]
            first_log_std, last_log_std = torch.tensor(schedules).log().T
            progress = steps_done / steps_before_annealing
            self._frozen_log_std().copy_(first_log_std.lerp(last_log_std, progress))

    def _frozen_log_std(self) -> torch.Tensor:
        """Return the policy's log of its action noise, which the algorithm then no longer learns."""
        return cast(torch.Tensor, self.model.policy.log_std).requires_grad_(False)

    def _on_step(self) -> bool:
        return True


class _ProgressCallback(BaseCallback):
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True
