"""Descent on the house's gradient, as the learner of a run."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.controllers.district.gradient import DistrictGradient, district_features
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.networks.outputs import Outputs
from baselines.controllers.networks.policy import Policy
from baselines.rl.gradient import recipe as recipes
from baselines.rl.gradient.descent import Descent, first_layers, house_cost
from baselines.rl.gradient.district import district_cost, districts_in_a_batch
from baselines.rl.gradient.recorded import RecordedSampler
from baselines.rl.gradient.samplers import EpisodeSampler, GeneratedSampler
from baselines.rl.validation import Validation
from baselines.store.run import BEST_POLICY, LATEST_POLICY, TENSORBOARD, Run
from microgrid_gym import Problem
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline

_SCORES = 20  # on the validation days, in a run
_RECORDED_SCORES = 5  # recorded days are played one step at a time, which is slow
_WARM_UP_BATCHES = 30  # the optimiser's moments start empty, also when a run is resumed


class GradientLearner:
    """Trains a network by the analytic policy gradient, for a house, recorded days or a district."""

    def __init__(self, house: Problem | Timeline | District, tensorboard: bool) -> None:
        self._problem: Any = house
        self._agent: Any = NetworkAgent
        self._scores = _SCORES
        self._tensorboard = tensorboard
        if isinstance(house, District):
            self._recipe = recipes.DISTRICT
            self._agent = DistrictGradient
            self._features = district_features(house)
            self._outputs = len(house.layout.actions)
            self._cost = district_cost(house, self._features, self._recipe)
            self._batch_steps = districts_in_a_batch(house, self._recipe) * house.houses * house.steps
        elif isinstance(house, Timeline):
            self._problem = RecordedDays(house, 1).problem
            self._scores = _RECORDED_SCORES
            self._learn_from(
                RecordedSampler(house), recipes.PEAKS if house.problem.peaks else recipes.RECORDED
            )
        else:
            self._learn_from(GeneratedSampler(house), recipes.GENERATED)
        self.default_steps = self._recipe.steps

    def _learn_from(self, sampler: EpisodeSampler, recipe: recipes.Recipe) -> None:
        self._recipe = recipe
        self._features = sampler.features
        self._outputs = Outputs.count(sampler.problem)
        self._cost = house_cost(sampler, recipe)
        self._batch_steps = recipe.episodes * sampler.episode_steps

    def settings(self, steps: int) -> str:
        return repr(self._recipe)

    def learn(self, run: Run, folder: Path, validation: Validation, report: Callable[[int], None]) -> None:
        features = self._features
        recipe = self._recipe
        batch_steps = self._batch_steps
        if (folder / LATEST_POLICY).exists():
            agent = self._agent.load(folder / LATEST_POLICY, self._problem)
        else:
            policy = Policy(features, first_layers(len(features.biases), self._outputs, recipe, run.seed))
            agent = self._agent(self._problem, policy, {"steps": 0, "offline_s": 0.0})
        first = done = agent.facts["steps"] // batch_steps
        batches = math.ceil(run.steps / batch_steps)
        due = {batches * i // self._scores for i in range(self._scores)}
        origin = time.perf_counter() - agent.offline_s
        descent = Descent(self._cost, recipe, agent.policy.layers, run.seed)

        def present_agent() -> Any:
            facts: dict[str, Any] = {
                "method": "the house's gradient",
                "seed": run.seed,
                "steps": done * batch_steps,
            }
            facts |= {"readings": run.readings}
            policy = Policy(features, descent.layers)
            return self._agent(self._problem, policy, facts | {"offline_s": time.perf_counter() - origin})

        try:
            while done < batches:
                progress_remaining = 1 - done / batches
                warm_up = min((done - first + 1) / _WARM_UP_BATCHES, 1.0)
                rate = recipe.learning_rate * progress_remaining * warm_up
                descent.update(done, rate, exploration=progress_remaining**2)
                done += 1
                report(min(done * batch_steps, run.steps))
                if done == batches or (done in due and done > _WARM_UP_BATCHES):
                    self._keep(present_agent(), run, folder, validation)
        except KeyboardInterrupt:
            present_agent().save(folder / LATEST_POLICY)
            raise

    def _keep(self, agent: Any, run: Run, folder: Path, validation: Validation) -> None:
        """Score the agent, and save it."""
        row = {"steps": agent.facts["steps"], "seconds": agent.offline_s} | validation.figures(agent)
        if all(row["cost"] <= earlier["cost"] for earlier in run.curve):
            agent.save(folder / BEST_POLICY)
        run.curve.append(row)
        agent.save(folder / LATEST_POLICY)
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
