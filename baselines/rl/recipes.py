"""The tuned settings of each algorithm. They were chosen on validation days."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule

from baselines.rl.adapter import SB3VecEnv
from baselines.rl.features import Features, features_for
from baselines.rl.network import NetworkAgent
from microgrid_gym import MicrogridVectorEnv, Problem
from microgrid_gym._arrays import Array


class Recipe(NamedTuple):
    algorithm: Any
    steps: int
    envs: int
    reward_scale: float
    unused_action_eur: tuple[float, float, float]
    hidden: list[int]
    learning_rate: tuple[float, float]  # at the start and at the end
    options: dict[str, Any]
    policy_options: dict[str, Any]


RECIPES = {
    "ppo": Recipe(
        PPO,
        steps=10_000_000,
        envs=256,
        unused_action_eur=(0.0, 0.0, 0.0),
        reward_scale=1.0,
        hidden=[64, 64],
        learning_rate=(2e-3, 0.0),
        options={"n_steps": 96, "batch_size": 2048, "n_epochs": 4, "gamma": 1.0, "gae_lambda": 0.9},
        policy_options={"log_std_init": -1.5, "optimizer_kwargs": {"eps": 1e-5, "fused": True}},
    ),
    "sac": Recipe(
        SAC,
        steps=640_000,
        envs=32,
        unused_action_eur=(0.0, 0.0, 0.0),
        reward_scale=1.0,
        hidden=[64, 64],
        learning_rate=(2e-3, 1e-4),
        options={
            "batch_size": 256,
            "gamma": 1.0,
            "tau": 0.02,
            "n_steps": 4,
            "learning_starts": 3072,
            "ent_coef": "auto_0.01",
            "target_entropy": -4.0,
        },
        policy_options={},
    ),
}


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so that a model takes the bare observation.

    Users' saved models name this class: it must keep its name and its module.
    """

    def __init__(self, observation_space: gymnasium.Space[Any], tables: list[Any]) -> None:
        super().__init__(observation_space, len(tables[1]))
        self.features = Features(*(torch.tensor(each) for each in tables))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.features(observations)


class TrainingEnvs(SB3VecEnv):
    """Rewards are scaled, and a request that the house does not carry out has a small price.

    Where an action has no effect (a negative heating power, charging a full battery) there is no gradient,
    and a policy that drifts there never comes back. The price holds it near the edge. No score includes it.
    """

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        super().__init__(MicrogridVectorEnv(problem, recipe.envs))
        self._recipe, self._limits_kw = recipe, np.maximum(problem.power_limits_kw, 1e-9)

    def _shaped(self, rewards: Array, info: dict[str, Array]) -> Array:
        applied = np.column_stack([info["battery_kw"], info["tank_kw"], info["heater_kw"]]) / self._limits_kw
        unused = np.abs(self._actions - applied) @ self._recipe.unused_action_eur
        return self._recipe.reward_scale * (rewards - unused)


def new_model(problem: Problem, recipe: Recipe, seed: int) -> Any:
    policy = {
        "features_extractor_class": FixedFeatures,
        "features_extractor_kwargs": {"tables": [each.tolist() for each in features_for(problem)]},
        "net_arch": recipe.hidden,
        "activation_fn": torch.nn.ReLU,
    }
    return recipe.algorithm(
        "MlpPolicy",
        TrainingEnvs(problem, recipe),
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
