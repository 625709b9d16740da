"""What the learners in JAX share: the loop over batches, with its scores, checkpoints and resumption."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.controllers.district.network import DistrictNetwork
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.networks.policy import Facts, StoredPolicy, read_policy, write_policy
from baselines.rl.validation import Validation
from baselines.store.run import BEST_POLICY, LATEST_POLICY, TENSORBOARD, Run
from microgrid_gym import Problem
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline

_SCORES = 20  # on the validation days, in a run
_RECORDED_SCORES = 5  # recorded days are played one step at a time, which is slow
_WARM_UP_BATCHES = 30  # the optimiser's moments start empty, also when a run is resumed


class JaxLearner(ABC):
    """A `training.Learner` that takes one step of its optimiser for each batch of episodes.

    Attributes:
        method: How its files say that they were trained.
        batch_steps: The steps of a house in one batch.
        default_steps: The length of its recipe's run.
    """

    method: str
    batch_steps: int
    default_steps: int

    def __init__(self, house: Problem | Timeline | District, tensorboard: bool) -> None:
        self._problem = RecordedDays(house, 1).problem if isinstance(house, Timeline) else house
        self._scores = _RECORDED_SCORES if isinstance(house, Timeline) else _SCORES
        self._tensorboard = tensorboard

    @abstractmethod
    def settings(self, steps: int) -> str:
        """Return the recipe, as text for the record."""

    @abstractmethod
    def begin(self, seed: int, resumed: StoredPolicy | None) -> None:
        """Set up new networks, or those of the run that goes on."""

    @abstractmethod
    def update(self, batch: int, progress_remaining: float, warm_up: float) -> None:
        """Learn from the batch with this number. `warm_up` is a factor on the learning rate."""

    @abstractmethod
    def snapshot(self, facts: Facts) -> StoredPolicy:
        """Return the networks as they are now, in NumPy."""

    def learn(self, run: Run, folder: Path, validation: Validation, report: Callable[[int], None]) -> None:
        latest = folder / LATEST_POLICY
        resumed = read_policy(latest, self._problem) if latest.exists() else None
        first_batch = resumed.facts["steps"] // self.batch_steps if resumed else 0
        origin_s = time.perf_counter() - (resumed.facts["offline_s"] if resumed else 0.0)
        batches = math.ceil(run.steps / self.batch_steps)
        due = {batches * score // self._scores for score in range(self._scores)}
        self.begin(run.seed, resumed)

        def snapshot_after(done: int) -> StoredPolicy:
            facts = {
                "method": self.method,
                "seed": run.seed,
                "steps": done * self.batch_steps,
                "readings": run.readings,
                "offline_s": time.perf_counter() - origin_s,
            }
            return self.snapshot(facts)

        done = first_batch
        try:
            while done < batches:
                warm_up = min((done - first_batch + 1) / _WARM_UP_BATCHES, 1.0)
                self.update(done, progress_remaining=1 - done / batches, warm_up=warm_up)
                done += 1
                report(min(done * self.batch_steps, run.steps))
                if done == batches or (done in due and done > _WARM_UP_BATCHES):
                    self._keep(snapshot_after(done), run, folder, validation)
        except KeyboardInterrupt:
            write_policy(latest, snapshot_after(done), self._problem)
            raise

    def _keep(self, stored: StoredPolicy, run: Run, folder: Path, validation: Validation) -> None:
        """Score the networks, and save them."""
        agent_class = DistrictNetwork if isinstance(self._problem, District) else NetworkAgent
        agent = agent_class(
            self._problem, stored.policy, stored.facts, outputs_actions=stored.outputs_actions
        )
        row = {"steps": stored.facts["steps"], "seconds": agent.offline_s} | validation.figures(agent)
        if all(row["cost"] <= earlier["cost"] for earlier in run.curve):
            agent.save(folder / BEST_POLICY)
        run.curve.append(row)
        write_policy(folder / LATEST_POLICY, stored, self._problem)
        run.write(folder)
        if self._tensorboard:
            _log(folder / TENSORBOARD, row | validation.references)


def _log(folder: Path, row: dict[str, Any]) -> None:
    from tensorboard.summary import Writer

    writer = Writer(str(folder))
    for name, value in row.items():
        if name not in ("steps", "seconds") and not np.isnan(value):
            writer.add_scalar(f"microgrid/{name}", value, row["steps"])
    writer.close()
