"""Teaching a network to act like Markov SDDP: behaviour cloning, then DAgger."""

import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from baselines.agents.adapter import batched
from baselines.controllers.networks.features import Features, features_for
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.sddp.agents import MarkovSDDP
from baselines.progress import progress_bar
from baselines.rl.export import export_network
from baselines.scoring.house.play import play_in_batch
from baselines.scoring.rollout import Episode, rollout
from microgrid_gym import MicrogridVectorEnv, Problem
from microgrid_gym.model.days import fixed_days
from microgrid_gym.support.arrays import Array

_HIDDEN_SIZES = (128, 128, 64)
_BATCH_SIZE = 512
_VALIDATION_DAYS = 500
_ACTION_STD = {"battery": 0.1, "tank": 0.05}
_OTHER_ACTION_STD = 0.02


class _Checkpoint(NamedTuple):
    validation_cost_eur: float
    agent: NetworkAgent
    state_dict: dict[str, torch.Tensor]


def imitate(
    teacher: MarkovSDDP, rounds: int = 12, days: int = 384, updates: int = 4000, seed: int = 0
) -> tuple[NetworkAgent, torch.nn.Module]:
    """Train a network on the teacher's actions.

    The teacher drives in the first round and the student afterwards. The teacher always gives the labels.

    Args:
        teacher: A trained agent.
        rounds: How often new days are played and labelled.
        days: The days in a round.
        updates: The gradient steps in a round.
        seed: Of the days, the noise and the first weights.

    Returns:
        The agent of the round with the lowest validation cost, and its torch twin, which takes features.
    """
    started = time.perf_counter()
    problem = teacher.problem
    rng = np.random.default_rng(seed)
    torch.set_num_threads(1)
    torch.manual_seed(seed)

    features = Features(*map(torch.tensor, features_for(problem)))
    n_features = len(features.biases)
    actions = problem.layout.actions
    lowest = torch.tensor([-1.0 if action.reversible else 0.0 for action in actions])
    weights_kw = torch.tensor([max(action.power_kw, 1.0) for action in actions])  # more power, dearer errors
    network = _new_network(n_features, len(actions))
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, max_lr=3e-3, total_steps=rounds * updates, pct_start=0.03
    )

    validation_days = fixed_days(problem, "validation", _VALIDATION_DAYS)
    inputs = torch.empty(0, n_features)
    labels = torch.empty(0, len(actions))
    checkpoints = []
    student: NetworkAgent | None = None
    with threadpool_limits(1), progress_bar("Imitating", rounds) as update:
        for rounds_done in range(1, rounds + 1):
            observations, teacher_actions = _labelled_days(teacher, student, days, rng)
            inputs = torch.cat([inputs, features(torch.tensor(observations))])
            labels = torch.cat([labels, torch.tensor(teacher_actions)])
            for batch in torch.randint(len(inputs), (updates, _BATCH_SIZE)):
                optimiser.zero_grad()
                _loss(network(inputs[batch]), labels[batch], lowest, weights_kw).backward()
                optimiser.step()
                schedule.step()

            facts = {
                "method": "DAgger from Markov SDDP",
                "seed": seed,
                "offline_s": teacher.offline_s + time.perf_counter() - started,
            }
            student = export_network(problem, features, network, facts)
            cost_eur = play_in_batch(problem, student, validation_days).costs.sum(axis=1).mean()
            state_dict = {name: tensor.clone() for name, tensor in network.state_dict().items()}
            checkpoints.append(_Checkpoint(cost_eur, student, state_dict))
            update(rounds_done, f"rounds, {cost_eur:.4f} € on validation days")

    best = min(checkpoints, key=lambda checkpoint: checkpoint.validation_cost_eur)
    network.load_state_dict(best.state_dict)
    return best.agent, network


def _new_network(n_inputs: int, n_outputs: int) -> torch.nn.Sequential:
    modules: list[torch.nn.Module] = []
    for size_in, size_out in pairwise([n_inputs, *_HIDDEN_SIZES, n_outputs]):
        modules += [torch.nn.Linear(size_in, size_out), torch.nn.ReLU()]
    return torch.nn.Sequential(*modules[:-1])  # the output has no ReLU


def _labelled_days(
    teacher: MarkovSDDP, student: NetworkAgent | None, days: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Play new days, and return every observation with the teacher's action for it."""
    seen = []
    labels = []

    def label_and_act(observations: Array) -> Array:
        seen.append(observations)
        labels.append(teacher.act_batch(observations))
        return student.act_batch(observations) if student else labels[-1]

    rollout(_NoisyEpisodes(teacher.problem, days, rng), batched(label_and_act))
    return np.concatenate(seen), np.concatenate(labels)


class _NoisyEpisodes(Episode):
    """New days, with noise on the actions, so that the student also sees how to recover from mistakes."""

    is_batch = True

    def __init__(self, problem: Problem, days: int, rng: np.random.Generator) -> None:
        self._envs = MicrogridVectorEnv(problem, days)
        self._rng = rng
        names = problem.layout.action_names
        self._largest_std = np.array([_ACTION_STD.get(name, _OTHER_ACTION_STD) for name in names])

    def reset(self) -> Array:
        observations, _ = self._envs.reset(seed=int(self._rng.integers(2**63)))
        # Most days get little noise, and a few get much.
        self._action_std = self._largest_std * self._rng.random((self._envs.num_envs, 1)) ** 2
        return observations

    def step(self, action: Array) -> tuple[Array, bool]:
        noise = self._action_std * self._rng.standard_normal(action.shape)
        observations, _, terminated, _, _ = self._envs.step(action + noise)
        return observations, bool(terminated.all())


def _loss(
    output: torch.Tensor, label: torch.Tensor, lowest: torch.Tensor, weights: torch.Tensor
) -> torch.Tensor:
    """Return the mean absolute error. Overshooting a limit costs nothing, since the environment clips it."""
    error = output - label
    is_at_low = label <= lowest + 1e-6
    is_at_high = label >= 1 - 1e-6
    is_harmless = (is_at_low & (error < 0)) | (is_at_high & (error > 0))
    return (error.abs() * ~is_harmless * weights).mean()
