"""The tuned settings of each algorithm. They were chosen on validation days."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule

from baselines.controllers.features import Features, features_for
from baselines.controllers.network import NetworkAgent
from baselines.rl.adapter import SB3VecEnv
from baselines.rl.rewards import PricedDeadZone
from microgrid_gym import MicrogridVectorEnv, Problem, SteadyRewards


class Recipe(NamedTuple):
    algorithm: Any
    steps: int
    envs: int
    reward_scale: float
    learning_rate: tuple[float, float]  # at the start and at the end
    options: dict[str, Any]
    policy_options: dict[str, Any]
    eased_rewards: bool = False
    # Each action's noise at the start and at the end. None lets the algorithm learn it.
    deviations: tuple[tuple[float, ...], tuple[float, ...]] | None = None


_HIDDEN = [64, 64]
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
        20_000_000,
        256,
        5.0,
        (2e-3, 0.0),
        _PPO | {"gae_lambda": 0.7, "ent_coef": 0.005},
        _ADAM | {"log_std_init": -1.5},
    ),
    "sac": Recipe(SAC, 400_000, 32, 10.0, (2e-3, 1e-4), _SAC, {}, eased_rewards=True),
}
# Without heating, costs are small and rare baths decide them. Clipping or normalising would mute those.
_UNHEATED_PPO = RECIPES["ppo"]._replace(
    steps=30_000_000,
    eased_rewards=True,
    deviations=((0.4, 0.4, 0.15), (0.12, 0.08, 0.03)),  # if learnt, they shrink before the policy is good
    reward_scale=20.0,
    options=_PPO | {"gae_lambda": 0.8, "max_grad_norm": 1000.0, "normalize_advantage": False},
    policy_options=_ADAM,
)


def recipe_for(problem: Problem, algorithm: str) -> Recipe:
    (matrix, drift), temperatures_c, cold = problem.thermal, np.array(problem.start[2:]), False
    for threshold_c, drift_k in zip(problem.threshold_c, drift, strict=True):
        cold = cold or temperatures_c[1] < threshold_c
        temperatures_c = matrix[:, :2] @ temperatures_c + drift_k
    return (
        _UNHEATED_PPO if algorithm == "ppo" and not (cold and problem.heater.power_kw) else RECIPES[algorithm]
    )


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so that a model takes the bare observation.

    Users' saved models name this class: it must keep its name and its module.
    """

    def __init__(self, observation_space: gymnasium.Space[Any], tables: list[Any]) -> None:
        super().__init__(observation_space, len(tables[1]))
        self.features = Features(*(torch.tensor(each) for each in tables))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.features(observations)


def training_envs(problem: Problem, recipe: Recipe) -> SB3VecEnv:
    envs = MicrogridVectorEnv(problem, recipe.envs)
    return SB3VecEnv(
        PricedDeadZone(SteadyRewards(envs)) if recipe.eased_rewards else envs, recipe.reward_scale
    )


def new_model(problem: Problem, recipe: Recipe, seed: int) -> Any:
    policy = {
        "features_extractor_class": FixedFeatures,
        "features_extractor_kwargs": {"tables": [each.tolist() for each in features_for(problem)]},
        "net_arch": _HIDDEN,
        "activation_fn": torch.nn.ReLU,
    }
    return recipe.algorithm(
        "MlpPolicy",
        training_envs(problem, recipe),
        learning_rate=LinearSchedule(*recipe.learning_rate, 1.0),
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
    return NetworkAgent(problem, Features(*(each.numpy() for each in features)), layers, facts)


def export_ppo(problem: Problem, model: PPO, facts: dict[str, Any]) -> NetworkAgent:
    policy: Any = model.policy
    return to_arrays(
        problem,
        policy.features_extractor.features,
        [*policy.mlp_extractor.policy_net, policy.action_net],
        facts,
    )
