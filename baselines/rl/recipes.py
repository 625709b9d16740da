"""Each algorithm's settings, which were tuned on validation days, and the models that they make."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import gymnasium
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule

from baselines.controllers.district.network import district_features
from baselines.controllers.networks.features import Features, features_for
from baselines.rl.adapter import SB3VecEnv, SharedPolicyEnvs
from baselines.rl.rewards import AgainstDoingNothing, PricedDeadZone, PricedExcess
from microgrid_gym import MicrogridVectorEnv, Problem, SelfConsumptionActions, SteadyRewards
from microgrid_gym.model.district.problem import District
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.recorded.vector import RecordedVectorEnv

FirstAndLast: TypeAlias = tuple[float, float]  # a setting at the start of a run, and at its end


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to train one algorithm on one kind of problem.

    Attributes:
        algorithm: Stable-Baselines3's class.
        total_steps: The default length of a run, in steps of a house.
        n_envs: The houses that play at once.
        reward_scale: Multiplies the rewards, at the paper's level of prices.
        learning_rate: At the start and at the end.
        algorithm_kwargs: For the algorithm's constructor.
        policy_kwargs: For its policy's.
        shaped_rewards: Whether it trains through `SteadyRewards` and `PricedDeadZone`.
        geometric_schedule: Whether the learning rate falls geometrically, or else in a straight line.
        dead_zone_power: Of `PricedDeadZone`.
        action_std: Each device's exploration noise. None lets the algorithm learn it.
        anneal_noise: Whether the run has a last stretch in which the noise falls to `FINAL_ACTION_STD`.
        residual_actions: Whether it trains through `SelfConsumptionActions`.
    """

    algorithm: type[PPO | SAC]
    total_steps: int
    n_envs: int
    reward_scale: float
    learning_rate: FirstAndLast
    algorithm_kwargs: dict[str, Any]
    policy_kwargs: dict[str, Any]
    shaped_rewards: bool = False
    geometric_schedule: bool = False
    dead_zone_power: int = 2
    action_std: dict[str, FirstAndLast] | None = None
    anneal_noise: bool = False
    residual_actions: bool = False

    def as_text(self) -> str:
        """Return the recipe as a run's record holds it.

        A resumed run compares this text with the stored one, so its keys are those of the file format.
        """
        stored = {
            "algorithm": self.algorithm,
            "steps": self.total_steps,
            "envs": self.n_envs,
            "reward_scale": self.reward_scale,
            "learning_rate": self.learning_rate,
            "options": self.algorithm_kwargs,
            "policy_options": self.policy_kwargs,
            "eased_rewards": self.shaped_rewards,
            "geometric": self.geometric_schedule,
            "dead_zone_power": self.dead_zone_power,
            "deviations": self.action_std,
            "ends_quietly": self.anneal_noise,
            "departures": self.residual_actions,
        }
        settings = ", ".join(f"{key}={value!r}" for key, value in stored.items())
        return f"Recipe({settings})"


OTHER_ACTION_STD: FirstAndLast = (0.3, 0.04)  # of a device that a recipe does not name
# Noise around zero heats the tank and the rooms. A policy comes to rely on that, and is scored without it.
FINAL_ACTION_STD = {"battery": 0.04, "tank": 0.015, "heater": 0.004}
ANNEALING_SHARE = 0.25  # of the run

_HIDDEN_SIZES = [64, 64]
_SHORT_RUN_STEPS = 8_000_000
_RECORDED_EPISODE_DAYS = 28  # the critic cannot see an episode's end coming, so ends must be rare
_PLAIN_BATTERY_STD_KW: FirstAndLast = (0.5, 0.08)
_JOULES_PER_KWH = 3.6e6

# The houses are in step, so a rollout must span a whole day, or each update forgets the rest of it.
_PPO_KWARGS = {"n_steps": 96, "batch_size": 2048, "n_epochs": 2, "gamma": 1.0}
_ADAM_KWARGS = {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
# Returns of several steps would carry the exploration's cost into the critic, so SAC's are of one.
_SAC_KWARGS = {
    "gamma": 1.0,
    "tau": 0.1,
    "gradient_steps": 2,
    "learning_starts": 3072,
    "ent_coef": "auto_0.1",
    "target_entropy": -7.0,
}

RECIPES = {
    "ppo": Recipe(
        algorithm=PPO,
        total_steps=28_000_000,
        n_envs=256,
        reward_scale=5.0,
        learning_rate=(2e-3, 1e-4),
        algorithm_kwargs=_PPO_KWARGS | {"gae_lambda": 0.7, "ent_coef": 0.005},
        policy_kwargs=_ADAM_KWARGS | {"log_std_init": -1.5},
        shaped_rewards=True,
        geometric_schedule=True,
        anneal_noise=True,
    ),
    "sac": Recipe(
        algorithm=SAC,
        total_steps=400_000,
        n_envs=32,
        reward_scale=10.0,
        learning_rate=(2e-3, 1e-4),
        algorithm_kwargs=_SAC_KWARGS,
        policy_kwargs={},
        shaped_rewards=True,
    ),
}
# Without heating, costs are small and rare baths decide them. Clipping or normalising would mute those.
_UNHEATED_PPO = replace(
    RECIPES["ppo"],
    total_steps=44_000_000,
    dead_zone_power=1,
    anneal_noise=False,
    learning_rate=(2e-3, 2e-4),
    # If learnt, these shrink before the policy is good.
    action_std={"battery": (0.4, 0.06), "tank": (0.3, 0.04), "heater": (0.1, 0.02)},
    reward_scale=20.0,
    algorithm_kwargs=_PPO_KWARGS | {"gae_lambda": 0.8, "max_grad_norm": 1000.0, "normalize_advantage": False},
    policy_kwargs=_ADAM_KWARGS,
)
# Where the sun could cover the heating, the same holds, with more noise for the heater to start with.
_MILD_PPO = replace(
    _UNHEATED_PPO,
    total_steps=32_000_000,
    anneal_noise=True,
    learning_rate=(2e-3, 1e-4),
    action_std={"battery": (0.4, 0.06), "tank": (0.3, 0.05), "heater": (0.15, 0.015)},
    reward_scale=10.0,
)
# The time of day does not tell when an episode ends, so the future is discounted. A few weeks of real days
# are soon learnt by heart, so the run is short.
_RECORDED_RECIPES = {
    "ppo": replace(
        RECIPES["ppo"],
        total_steps=8_000_000,
        anneal_noise=False,
        learning_rate=(1e-3, 1e-4),
        algorithm_kwargs=_PPO_KWARGS | {"n_steps": 48, "batch_size": 1024, "gae_lambda": 0.7, "gamma": 0.99},
        policy_kwargs=_ADAM_KWARGS,
        shaped_rewards=False,
        action_std={"battery": (0.25, 0.08)},
        residual_actions=True,
    ),
    "sac": replace(RECIPES["sac"], algorithm_kwargs=_SAC_KWARGS | {"gamma": 0.99}, shaped_rewards=False),
}
# One policy for all the houses, each with its own reward.
_DISTRICT_RECIPES = {
    "ppo": replace(RECIPES["ppo"], total_steps=12_000_000, reward_scale=3.0, shaped_rewards=False),
    "sac": replace(RECIPES["sac"], shaped_rewards=False),
}


def recipe_for(problem: Problem | District, algorithm: str) -> Recipe:
    """Return the recipe of "ppo" or "sac" that suits this problem."""
    if isinstance(problem, District):
        return _DISTRICT_RECIPES[algorithm]
    if problem.is_recorded:
        return _RECORDED_RECIPES[algorithm]
    if algorithm != "ppo":
        return RECIPES[algorithm]

    gets_cold, lost_kwh = _unheated_episode(problem)
    if not gets_cold or not problem.heater.power_kw:
        return _UNHEATED_PPO
    pv_kwh = problem.step_h * problem.weather.pv_kw.sum()
    return _MILD_PPO if lost_kwh < pv_kwh else RECIPES["ppo"]


def with_plain_actions(recipe: Recipe, problem: Problem | District) -> Recipe:
    """Adapt a recipe to a model that began without `SelfConsumptionActions`."""
    if not recipe.residual_actions or isinstance(problem, District):
        return recipe
    # The battery's action is then a share of its power, and so is its noise.
    power_kw = max(problem.battery.power_kw, 1.0)
    first_kw, last_kw = _PLAIN_BATTERY_STD_KW
    action_std = {"battery": (float(first_kw / power_kw), float(last_kw / power_kw))}
    return replace(recipe, residual_actions=False, action_std=action_std)


def for_length(recipe: Recipe, steps: int) -> Recipe:
    """Adapt a recipe to a run of this length.

    A short run is still learning the basics at its end, so it keeps its learning rate and its noise up.
    """
    if not recipe.geometric_schedule or steps >= _SHORT_RUN_STEPS:
        return recipe
    first_rate, _ = recipe.learning_rate
    return replace(recipe, geometric_schedule=False, anneal_noise=False, learning_rate=(first_rate, 0.0))


def _unheated_episode(problem: Problem) -> tuple[bool, float]:
    """Return whether the house gets too cold if it is never heated, and the kWh that its walls lose."""
    matrix, drifts_k = problem.thermal
    envelope = problem.envelope
    wall_c = envelope.start_wall_c
    indoor_c = envelope.start_indoor_c
    gets_cold = False
    for threshold_c, drift_k in zip(problem.threshold_c, drifts_k, strict=True):
        gets_cold = gets_cold or indoor_c < threshold_c
        wall_c, indoor_c = matrix[:, :2] @ [wall_c, indoor_c] + drift_k
    lost_kwh = (envelope.start_wall_c - wall_c) * envelope.c_m_j_per_k / _JOULES_PER_KWH
    return gets_cold, lost_kwh


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so that a model takes the bare observation.

    Users' saved models name this class: it must keep its name and its module.
    """

    def __init__(self, observation_space: gymnasium.Space[Any], tables: list[Any]) -> None:
        features = Features(*(torch.tensor(table) for table in tables))
        super().__init__(observation_space, features_dim=len(features.biases))
        self.features = features

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.features(observations)


class GeometricSchedule:
    """A learning rate that shrinks with the policy's noise, and goes to zero over the last tenth of the run.

    Users' saved models name this class too, and its attributes.
    """

    def __init__(self, first: float, last: float) -> None:
        self.first = first
        self.last = last

    def __call__(self, progress_remaining: float) -> float:
        progress_remaining = max(progress_remaining, 0.0)
        rate = self.last * (self.first / self.last) ** progress_remaining
        return rate * min(10 * progress_remaining, 1.0)


def training_envs(house: Problem | Timeline | District, recipe: Recipe) -> SB3VecEnv | SharedPolicyEnvs:
    """Return the vector environment that a recipe trains on."""
    if isinstance(house, District):
        return SharedPolicyEnvs(house, recipe.n_envs, recipe.reward_scale / house.connection.price_level)
    if isinstance(house, Timeline):
        return SB3VecEnv(_recorded_envs(house, recipe), recipe.reward_scale / house.problem.price_level)

    envs: gymnasium.vector.VectorEnv = MicrogridVectorEnv(house, recipe.n_envs)
    if recipe.shaped_rewards:
        envs = PricedDeadZone(SteadyRewards(envs), recipe.dead_zone_power)
    return SB3VecEnv(envs, recipe.reward_scale / house.price_level)


def _recorded_envs(timeline: Timeline, recipe: Recipe) -> Any:
    days = max(min(_RECORDED_EPISODE_DAYS, timeline.first_assessed // 2), 1)
    # From random starts, the critic sees what a full battery is worth before the policy ever fills one.
    envs = RecordedVectorEnv(timeline.with_plant(random_start=True), recipe.n_envs, days=days)
    if recipe.residual_actions:
        return SelfConsumptionActions(AgainstDoingNothing(envs))
    return PricedExcess(PricedDeadZone(AgainstDoingNothing(envs)))


def new_model(house: Problem | Timeline | District, recipe: Recipe, seed: int) -> PPO | SAC:
    """Return an untrained model, on its training environment."""
    envs = training_envs(house, recipe)
    features = district_features(house) if isinstance(house, District) else features_for(envs.problem)
    policy_kwargs = {
        "features_extractor_class": FixedFeatures,
        "features_extractor_kwargs": {"tables": [table.tolist() for table in features]},
        "net_arch": _HIDDEN_SIZES,
        "activation_fn": torch.nn.ReLU,
    }
    first_rate, last_rate = recipe.learning_rate
    learning_rate: GeometricSchedule | LinearSchedule
    if recipe.geometric_schedule:
        learning_rate = GeometricSchedule(first_rate, last_rate)
    else:
        learning_rate = LinearSchedule(first_rate, last_rate, end_fraction=1.0)
    return recipe.algorithm(
        "MlpPolicy",
        envs,
        learning_rate=learning_rate,
        policy_kwargs=policy_kwargs | recipe.policy_kwargs,
        seed=seed,
        device="cpu",
        **recipe.algorithm_kwargs,
    )
