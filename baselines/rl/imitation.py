"""Teaching a network to act like Markov SDDP: cloning, then DAgger."""

import time
from itertools import pairwise

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from baselines.controllers.networks.features import Features, features_for
from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.sddp.agents import MarkovSDDP
from baselines.progress import progress_bar
from baselines.rl.recipes import to_arrays
from baselines.scoring.rollout import play_together
from microgrid_gym import MicrogridVectorEnv
from microgrid_gym.model.days import fixed_days
from microgrid_gym.support.arrays import Array

_HIDDEN = (128, 128, 64)
_BATCH = 512
_ACTION_NOISE = {"battery": 0.1, "tank": 0.05}
_OTHER_ACTION_NOISE = 0.02


def imitate(
    teacher: MarkovSDDP, rounds: int = 12, days: int = 384, updates: int = 4000, seed: int = 0
) -> tuple[NetworkAgent, torch.nn.Module]:
    """The NumPy agent of the round with the lowest validation cost, and its torch twin, which takes features.

    The teacher drives in the first round and the pupil afterwards; the teacher always gives the labels.
    """
    problem, started, rng = teacher.problem, time.perf_counter(), np.random.default_rng(seed)
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    features = Features(*map(torch.tensor, features_for(problem)))
    actions = problem.layout.actions
    lowest = torch.tensor([-1.0 if action.reversible else 0.0 for action in actions])
    weights_kw = torch.tensor([max(action.power_kw, 1.0) for action in actions])  # more power, dearer errors
    sizes = pairwise([len(features.biases), *_HIDDEN, len(actions)])
    network = torch.nn.Sequential(
        *[each for size in sizes for each in (torch.nn.Linear(*size), torch.nn.ReLU())][:-1]
    )
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 3e-3, total_steps=rounds * updates, pct_start=0.03
    )
    validation = fixed_days(problem, "validation", 500)
    inputs, labels, candidates = torch.empty(0, len(features.biases)), torch.empty(0, len(actions)), []
    pupil: NetworkAgent | None = None

    with threadpool_limits(1), progress_bar("Imitating", rounds) as update:
        for done in range(1, rounds + 1):
            observations, taught = _labelled_days(teacher, pupil, days, rng)
            inputs = torch.cat([inputs, features(torch.tensor(observations))])
            labels = torch.cat([labels, torch.tensor(taught)])
            for batch in torch.randint(len(inputs), (updates, _BATCH)):
                optimiser.zero_grad()
                _loss(network(inputs[batch]), labels[batch], lowest, weights_kw).backward()
                optimiser.step()
                schedule.step()
            facts = {
                "method": "DAgger from Markov SDDP",
                "seed": seed,
                "offline_s": teacher.offline_s + time.perf_counter() - started,
            }
            pupil = to_arrays(problem, features, list(network), facts)
            cost = play_together(problem, pupil.act_batch, validation).costs.sum(axis=1).mean()
            candidates.append(
                (cost, pupil, {name: each.clone() for name, each in network.state_dict().items()})
            )
            update(done, f"rounds, {cost:.4f} € on validation days")
    _, best, weights = min(candidates, key=lambda each: each[0])
    network.load_state_dict(weights)
    return best, network


def _labelled_days(
    teacher: MarkovSDDP, pupil: NetworkAgent | None, days: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    envs, seen, taught = MicrogridVectorEnv(teacher.problem, days), [], []
    observations, _ = envs.reset(seed=int(rng.integers(2**63)))
    names = teacher.problem.layout.action_names
    noise = (
        np.array([_ACTION_NOISE.get(name, _OTHER_ACTION_NOISE) for name in names])
        * rng.random((days, 1)) ** 2
    )
    for _ in range(teacher.problem.steps):
        seen.append(observations)
        taught.append(teacher.act_batch(observations))
        actions = pupil.act_batch(observations) if pupil else taught[-1]
        observations = envs.step(actions + noise * rng.standard_normal(actions.shape))[0]
    return np.concatenate(seen), np.concatenate(taught)


def _loss(
    output: torch.Tensor, label: torch.Tensor, lowest: torch.Tensor, weights: torch.Tensor
) -> torch.Tensor:
    """The absolute error. Overshooting a limit costs nothing, since the environment cuts it off."""
    error = output - label
    at_low, at_high = label <= lowest + 1e-6, label >= 1 - 1e-6
    harmless = (at_low & (error < 0)) | (at_high & (error > 0))
    return (error.abs() * ~harmless * weights).mean()
