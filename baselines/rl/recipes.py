"""The tuned settings of each algorithm. They were chosen on validation days."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule

from baselines.controllers.district.gradient import district_features
from baselines.controllers.networks.features import Features, features_for
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.networks.policy import Policy
from baselines.rl.adapter import SB3VecEnv, SharedPolicyEnvs
from baselines.rl.rewards import AgainstDoingNothing, PricedDeadZone, PricedExcess
from microgrid_gym import MicrogridVectorEnv, Problem, SelfConsumptionActions, SteadyRewards
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.vector import RecordedVectorEnv


class Recipe(NamedTuple):
    algorithm: Any
    steps: int
    envs: int
    reward_scale: float
    learning_rate: tuple[float, float]  # at the start and at the end
    options: dict[str, Any]
    policy_options: dict[str, Any]
    eased_rewards: bool = False
    geometric: bool = False  # or else the learning rate falls in a straight line
    dead_zone_power: int = 2
    # Each device's noise at the start and at the end. None lets the algorithm learn it.
    deviations: dict[str, tuple[float, float]] | None = None
    ends_quietly: bool = False  # with a last stretch in which the noise falls to `QUIET_DEVIATIONS`
    departures: bool = False  # whether it trains through `SelfConsumptionActions`


_HIDDEN = [64, 64]
_SHORT_RUN_STEPS = 8_000_000
_RECORDED_EPISODE_DAYS = 28  # the critic cannot see an episode's end coming, so ends must be rare
_JOULES_PER_KWH = 3.6e6
# The houses are in step, so a rollout must span a whole day, or each update forgets the rest of it.
_PPO = {"n_steps": 96, "batch_size": 2048, "n_epochs": 2, "gamma": 1.0}
_ADAM = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
# Returns of several steps would carry the exploration's cost into the critic, so SAC's are of one.
_SAC = {
    "gamma": 1.0,
    "tau": 0.1,
    "gradient_steps": 2,
    "learning_starts": 3072,
    "ent_coef": "auto_0.1",
    "target_entropy": -7.0,
}
RECIPES = {
    "ppo": Recipe(
        PPO,
        28_000_000,
        256,
        5.0,
        (2e-3, 1e-4),
        _PPO | {"gae_lambda": 0.7, "ent_coef": 0.005},
        _ADAM | {"log_std_init": -1.5},
        eased_rewards=True,
        geometric=True,
        ends_quietly=True,
    ),
    "sac": Recipe(SAC, 400_000, 32, 10.0, (2e-3, 1e-4), _SAC, {}, eased_rewards=True),
}
# Without heating, costs are small and rare baths decide them. Clipping or normalising would mute those.
_UNHEATED_PPO = RECIPES["ppo"]._replace(
    steps=44_000_000,
    dead_zone_power=1,
    ends_quietly=False,
    learning_rate=(2e-3, 2e-4),
    # If learnt, these shrink before the policy is good.
    deviations={"battery": (0.4, 0.06), "tank": (0.3, 0.04), "heater": (0.1, 0.02)},
    reward_scale=20.0,
    options=_PPO | {"gae_lambda": 0.8, "max_grad_norm": 1000.0, "normalize_advantage": False},
    policy_options=_ADAM,
)
# Where the sun could cover the heating, the same holds, with more noise for the heater to start with.
_MILD_PPO = _UNHEATED_PPO._replace(
    steps=32_000_000,
    ends_quietly=True,
    learning_rate=(2e-3, 1e-4),
    deviations={"battery": (0.4, 0.06), "tank": (0.3, 0.05), "heater": (0.15, 0.015)},
    reward_scale=10.0,
)
OTHER_DEVIATIONS = (0.3, 0.04)
# Noise around zero heats the tank and the rooms. A policy comes to rely on that, and is scored without it.
QUIET_DEVIATIONS = {"battery": 0.04, "tank": 0.015, "heater": 0.004}
QUIET_SHARE = 0.25  # of the run
# The time of day does not tell when an episode ends, so the future is discounted. A few weeks of real days
# are soon learnt by heart, so the run is short.
_RECORDED_PPO = RECIPES["ppo"]._replace(
    steps=8_000_000,
    ends_quietly=False,
    learning_rate=(1e-3, 1e-4),
    options=_PPO | {"n_steps": 48, "batch_size": 1024, "gae_lambda": 0.7, "gamma": 0.99},
    policy_options=_ADAM,
    eased_rewards=False,
    deviations={"battery": (0.25, 0.08)},
    departures=True,
)
_PLAIN_BATTERY_NOISE_KW = (0.5, 0.08)


# One policy for all the houses, each with its own reward. `envs` and `steps` count houses.
_DISTRICT_PPO = RECIPES["ppo"]._replace(steps=12_000_000, reward_scale=3.0, eased_rewards=False)


def recipe_for(problem: Problem | District, algorithm: str) -> Recipe:
    if isinstance(problem, District):
        return _DISTRICT_PPO if algorithm == "ppo" else RECIPES["sac"]._replace(eased_rewards=False)
    if problem.is_recorded:
        sac = RECIPES["sac"]._replace(options=_SAC | {"gamma": 0.99}, eased_rewards=False)
        return _RECORDED_PPO if algorithm == "ppo" else sac
    if algorithm != "ppo":
        return RECIPES[algorithm]
    gets_cold, lost_kwh = _unheated_episode(problem)
    if not (gets_cold and problem.heater.power_kw):
        return _UNHEATED_PPO
    return _MILD_PPO if lost_kwh < problem.step_h * problem.weather.pv_kw.sum() else RECIPES["ppo"]


def with_plain_actions(recipe: Recipe, problem: Problem) -> Recipe:
    """For a model that began without `SelfConsumptionActions`. Its battery's noise is then a power."""
    if not recipe.departures:
        return recipe
    first, last = (np.array(_PLAIN_BATTERY_NOISE_KW) / max(problem.battery.power_kw, 1.0)).tolist()
    return recipe._replace(departures=False, deviations={"battery": (first, last)})


def for_length(recipe: Recipe, steps: int) -> Recipe:
    """A short run is still learning the basics at its end, so it keeps its learning rate and noise up."""
    if not recipe.geometric or steps >= _SHORT_RUN_STEPS:
        return recipe
    return recipe._replace(geometric=False, ends_quietly=False, learning_rate=(recipe.learning_rate[0], 0.0))


def _unheated_episode(problem: Problem) -> tuple[bool, float]:
    """Whether the house falls below its threshold if it is never heated, and the heat that its walls lose."""
    (matrix, drift_k), envelope, gets_cold = problem.thermal, problem.envelope, False
    wall_c, indoor_c = envelope.start_wall_c, envelope.start_indoor_c
    for threshold_c, drift in zip(problem.threshold_c, drift_k, strict=True):
        gets_cold = gets_cold or indoor_c < threshold_c
        wall_c, indoor_c = matrix[:, :2] @ [wall_c, indoor_c] + drift
    return gets_cold, (envelope.start_wall_c - wall_c) * envelope.c_m_j_per_k / _JOULES_PER_KWH


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so that a model takes the bare observation.

    Users' saved models name this class: it must keep its name and its module.
    """

    def __init__(self, observation_space: gymnasium.Space[Any], tables: list[Any]) -> None:
        super().__init__(observation_space, len(tables[1]))
        self.features = Features(*(torch.tensor(each) for each in tables))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.features(observations)


class GeometricSchedule:
    """A learning rate that shrinks with the policy's noise, and goes to zero over the last tenth of the run.

    Users' saved models name this class too.
    """

    def __init__(self, first: float, last: float) -> None:
        self.first, self.last = first, last

    def __call__(self, share_left: float) -> float:
        share_left = max(share_left, 0.0)
        return self.last * (self.first / self.last) ** share_left * min(10 * share_left, 1.0)


def training_envs(house: Problem | Timeline | District, recipe: Recipe) -> SB3VecEnv | SharedPolicyEnvs:
    priced: Any = house.connection if isinstance(house, District) else getattr(house, "problem", house)
    recipe = recipe._replace(reward_scale=recipe.reward_scale / priced.price_level)
    if isinstance(house, District):
        return SharedPolicyEnvs(house, recipe.envs, recipe.reward_scale)
    if isinstance(house, Timeline):
        days = max(min(_RECORDED_EPISODE_DAYS, house.first_assessed // 2), 1)
        # From random starts, the critic sees what a full battery is worth before the policy ever fills one.
        houses = RecordedVectorEnv(house.with_plant(random_start=True), recipe.envs, days=days)
        if recipe.departures:
            return SB3VecEnv(SelfConsumptionActions(AgainstDoingNothing(houses)), recipe.reward_scale)
        return SB3VecEnv(PricedExcess(PricedDeadZone(AgainstDoingNothing(houses))), recipe.reward_scale)
    envs = MicrogridVectorEnv(house, recipe.envs)
    return SB3VecEnv(
        PricedDeadZone(SteadyRewards(envs), recipe.dead_zone_power) if recipe.eased_rewards else envs,
        recipe.reward_scale,
    )


def new_model(house: Problem | Timeline | District, recipe: Recipe, seed: int) -> Any:
    envs, rates = training_envs(house, recipe), recipe.learning_rate
    features = district_features(house) if isinstance(house, District) else features_for(envs.problem)
    policy = {
        "features_extractor_class": FixedFeatures,
        "features_extractor_kwargs": {"tables": [each.tolist() for each in features]},
        "net_arch": _HIDDEN,
        "activation_fn": torch.nn.ReLU,
    }
    return recipe.algorithm(
        "MlpPolicy",
        envs,
        learning_rate=GeometricSchedule(*rates) if recipe.geometric else LinearSchedule(*rates, 1.0),
        policy_kwargs=policy | recipe.policy_options,
        seed=seed,
        device="cpu",
        **recipe.options,
    )


def to_arrays(
    problem: Problem, features: Features, modules: list[torch.nn.Module], facts: dict[str, Any]
) -> NetworkAgent:
    """The NumPy twin of linear layers with ReLU between them."""
    linear = [each for each in modules if isinstance(each, torch.nn.Linear)]
    layers = [(each.weight.detach().numpy().T.copy(), each.bias.detach().numpy().copy()) for each in linear]
    policy = Policy(Features(*(table.numpy() for table in features)), layers)
    return NetworkAgent(problem, policy, facts, outputs_actions=True)


def export_ppo(problem: Problem, model: PPO, facts: dict[str, Any]) -> NetworkAgent:
    policy: Any = model.policy
    return to_arrays(
        problem,
        policy.features_extractor.features,
        [*policy.mlp_extractor.policy_net, policy.action_net],
        facts,
    )
