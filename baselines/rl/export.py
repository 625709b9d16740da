"""From a torch network to an agent that needs only NumPy."""

from collections.abc import Iterable
from typing import Any

import torch
from stable_baselines3 import PPO

from baselines.controllers.networks.features import Features
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.networks.policy import Facts, Policy
from microgrid_gym import Problem


def export_network(
    problem: Problem, features: Features, modules: Iterable[torch.nn.Module], facts: Facts
) -> NetworkAgent:
    """Return the NumPy twin of linear layers with ReLU between them, whose outputs are the action."""
    layers = [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    policy = Policy(features=Features(*(table.numpy() for table in features)), layers=layers)
    return NetworkAgent(problem, policy, facts, outputs_actions=True)


def export_ppo(problem: Problem, model: PPO, facts: Facts) -> NetworkAgent:
    """Return the deterministic policy of a model that one of our recipes trained."""
    policy: Any = model.policy  # torch's types do not tell which modules it holds
    modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    return export_network(problem, policy.features_extractor.features, modules, facts)
