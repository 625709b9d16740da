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
from baselines.rl.gradient.courses import Course, GeneratedCourse
from baselines.rl.gradient.descent import Descent, bind_cost, first_layers
from baselines.rl.gradient.district import bind_district_cost, districts_in_a_batch
from baselines.rl.gradient.recorded import RecordedCourse
from baselines.rl.validation import Validation
from baselines.store.run import BEST_POLICY, LATEST_POLICY, TENSORBOARD, Run
from microgrid_gym import Problem
from microgrid_gym.envs.episodes import LearningDays
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline

_SCORES, _RECORDED_SCORES = 20, 5  # in a run. Recorded days are played one step at a time, which is slow.
_WARM_UP_BATCHES = 30  # the optimiser's moments start empty, also when a run is resumed


class GradientLearner:
    def __init__(self, house: Problem | Timeline | District, tensorboard: bool) -> None:
        self._problem: Any = house
        self._agent: Any = NetworkAgent
        self._scores, self._tensorboard = _SCORES, tensorboard
        if isinstance(house, District):
            self._recipe, self._agent = recipes.DISTRICT, DistrictGradient
            self._features, self._outputs = district_features(house), len(house.layout.actions)
            self._cost = bind_district_cost(house, self._features, self._recipe)
            self._batch_steps = districts_in_a_batch(house, self._recipe) * house.houses * house.steps
        elif isinstance(house, Timeline):
            self._problem, self._scores = LearningDays(house, 1).problem, _RECORDED_SCORES
            self._follow(RecordedCourse(house), recipes.PEAKS if house.problem.peaks else recipes.RECORDED)
        else:
            self._follow(GeneratedCourse(house), recipes.GENERATED)
        self.default_steps = self._recipe.steps

    def _follow(self, course: Course, recipe: recipes.Recipe) -> None:
        self._recipe, self._features, self._outputs = recipe, course.features, Outputs.count(course.problem)
        self._cost, self._batch_steps = bind_cost(course, recipe), recipe.episodes * course.episode_steps

    def settings(self, steps: int) -> str:
        return repr(self._recipe)

    def learn(self, run: Run, folder: Path, validation: Validation, report: Callable[[int], None]) -> None:
        features, recipe, batch_steps = self._features, self._recipe, self._batch_steps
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
                share_left, warmth = 1 - done / batches, min((done - first + 1) / _WARM_UP_BATCHES, 1.0)
                descent.update(done, recipe.learning_rate * share_left * warmth, share_left**2)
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
