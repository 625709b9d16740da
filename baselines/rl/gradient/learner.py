"""Descent on the house's gradient, as the learner of a run."""

from baselines.controllers.district.network import district_features
from baselines.controllers.networks.outputs import Outputs
from baselines.controllers.networks.policy import Facts, Policy, StoredPolicy
from baselines.rl.gradient import recipe as recipes
from baselines.rl.gradient.descent import Descent, first_layers, house_cost
from baselines.rl.gradient.district import district_cost, districts_in_a_batch
from baselines.rl.gradient.recorded import RecordedSampler
from baselines.rl.gradient.samplers import EpisodeSampler, GeneratedSampler
from baselines.rl.jax_learner import JaxLearner
from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline


class GradientLearner(JaxLearner):
    """Trains a network by the analytic policy gradient, for a house, recorded days or a district."""

    method = "the house's gradient"

    def __init__(self, house: Problem | Timeline | District, tensorboard: bool) -> None:
        super().__init__(house, tensorboard)
        if isinstance(house, District):
            self._recipe = recipes.DISTRICT
            self._features = district_features(house)
            self._outputs = len(house.layout.actions)
            self._cost = district_cost(house, self._features, self._recipe)
            self.batch_steps = districts_in_a_batch(house, self._recipe) * house.houses * house.steps
        elif isinstance(house, Timeline):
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
        self.batch_steps = recipe.episodes * sampler.episode_steps

    def settings(self, steps: int) -> str:
        return repr(self._recipe)

    def begin(self, seed: int, resumed: StoredPolicy | None) -> None:
        if resumed is None:
            layers = first_layers(len(self._features.biases), self._outputs, self._recipe, seed)
        else:
            layers = resumed.policy.layers
        self._descent = Descent(self._cost, self._recipe, layers, seed)

    def update(self, batch: int, progress_remaining: float, warm_up: float) -> None:
        rate = self._recipe.learning_rate * progress_remaining * warm_up
        self._descent.update(batch, rate, exploration=progress_remaining**2)

    def snapshot(self, facts: Facts) -> StoredPolicy:
        policy = Policy(self._features, self._descent.layers)
        return StoredPolicy(policy=policy, facts=facts, outputs_actions=False)
