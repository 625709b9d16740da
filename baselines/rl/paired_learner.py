"""`paired.py` as the learner of a run: the environment that it gets, and how its networks are stored."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from baselines.controllers.district.network import district_features
from baselines.controllers.networks.features import features_for
from baselines.controllers.networks.policy import Facts, Policy, StoredPolicy
from baselines.controllers.networks.squash import squash_for
from baselines.rl.jax_learner import JaxLearner
from baselines.rl.paired import Networks, Paired, Recipe
from microgrid_gym import Problem
from microgrid_gym.jax import EnvParams, JaxEnv
from microgrid_gym.jax.district import JaxDistrictByHouse
from microgrid_gym.model.days.recorded import RecordedDays
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline

_RECORDED_STEPS = 10_000_000  # months of real days are soon learnt by heart
_DISTRICT_STEPS = 60_000_000
_HEATER_NOISE = 0.008  # the comfort threshold is sharp, so noise on the heater is dear
# Random cycling costs losses and wear, so a battery's output drifts to where an empty one ignores it. With
# a smaller charge, some seeds never use their battery.
_TWO_WAY_OUTPUT_COST = 0.01
_EPISODE_DAYS = 4
_PEAK_EPISODE_DAYS = 14


class PairedLearner(JaxLearner):
    """Trains by paired policy gradients, for a house, recorded days or a district.

    Args:
        house: What to train on.
        tensorboard: Whether to write TensorBoard logs.
        recipe: Other settings than those of `recipe_for`, as in an ablation.
    """

    method = "paired policy gradients"

    def __init__(
        self, house: Problem | Timeline | District, tensorboard: bool, recipe: Recipe | None = None
    ) -> None:
        super().__init__(house, tensorboard)
        env, params = training_env(house)
        if isinstance(self._problem, District):
            self._features = district_features(self._problem, knows_demand=False)
            self._squash = squash_for(self._problem.padded)
        else:
            self._features = features_for(self._problem, knows_demand=False)
            self._squash = squash_for([self._problem])
        recipe = recipe or recipe_for(self._problem)
        self._paired = Paired(
            env,
            params,
            recipe,
            features=self._features.__call__,
            squash=partial(self._squash.actions, xp=jnp),
        )
        self.batch_steps = self._paired.batch_steps
        self.default_steps = recipe.steps

    def settings(self, steps: int) -> str:
        return repr(self._paired.recipe._replace(steps=steps))

    def begin(self, seed: int, resumed: StoredPolicy | None) -> None:
        networks_key, self._batches_key = jax.random.split(jax.random.key(seed))
        if resumed is None:
            networks = jax.jit(self._paired.new_networks)(networks_key)
        elif resumed.critic is None:
            raise ValueError("the run's latest agent holds no critic, so it cannot go on: pass --overwrite")
        else:
            networks = Networks(actor=resumed.policy.layers, critic=resumed.critic)
        self._state = self._paired.start(networks)

    def update(self, batch: int, progress_remaining: float, warm_up: float) -> None:
        key = jax.random.fold_in(self._batches_key, batch)
        state = self._paired.update(self._state, key, progress_remaining, warm_up)
        self._state = jax.block_until_ready(state)

    def snapshot(self, facts: Facts) -> StoredPolicy:
        actor, critic = jax.tree.map(np.asarray, self._state.networks)
        policy = Policy(self._features, actor, self._squash)
        return StoredPolicy(policy=policy, facts=facts, outputs_actions=True, critic=critic)


def training_env(house: Problem | Timeline | District) -> tuple[JaxEnv, EnvParams]:
    """Return the JAX environment to learn in, and its params."""
    if isinstance(house, District):
        # A house's own reward tells the critic more than a share of the sum does.
        env: JaxEnv = JaxDistrictByHouse(str(house), house, reward="own")
        return env, env.default_params
    if isinstance(house, Problem):
        env = JaxEnv(str(house), house)
        return env, env.default_params

    # A back-test has no end and no final cost, so episodes are truncated a day before theirs.
    wanted_days = _PEAK_EPISODE_DAYS if house.problem.peaks else _EPISODE_DAYS
    days = max(min(wanted_days, house.first_assessed // 2), 1)
    recorded = RecordedDays(house.with_plant(random_start=True), days + 1)
    env = JaxEnv(str(recorded.problem), recorded)
    return env, env.default_params.replace(max_steps_in_episode=days * recorded.problem.steps_per_day)


def recipe_for(problem: Problem | District) -> Recipe:
    """Return the one recipe, with this task's length of run, size of prices and order of actions."""
    recipe = Recipe()
    if isinstance(problem, District):
        steps = _DISTRICT_STEPS
        price_level = problem.connection.price_level
    else:
        steps = _RECORDED_STEPS if problem.is_recorded else recipe.steps
        price_level = problem.price_level
    is_heater = np.array(problem.layout.action_names) == "heater"
    last_noise = tuple(np.where(is_heater, _HEATER_NOISE, recipe.last_noise).tolist())
    output_cost = np.full(len(is_heater), recipe.output_cost)
    output_cost[list(problem.layout.givers)] = _TWO_WAY_OUTPUT_COST
    return recipe._replace(
        steps=steps,
        reward_scale=1 / price_level,
        last_noise=last_noise,
        output_cost=tuple(output_cost.tolist()),
    )
