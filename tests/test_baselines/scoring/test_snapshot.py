from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from stable_baselines3.common.monitor import Monitor
from support import make, rollout

from baselines import compare


def idle(observation):
    return np.zeros(3, np.float32)


@pytest.mark.parametrize("kind", ["plain", "nested", "torch"])
def test_a_wrappers_noise_is_new_each_day_and_the_same_for_every_agent(kind, monkeypatch):
    monkeypatch.setattr("baselines.scoring.house.task.ONE_BY_ONE_CHUNK_DAYS", 2)
    draws = []

    class Noisy(gym.Wrapper):
        def draw(self):
            if kind == "torch":
                return torch.rand(1, generator=self.source).item()
            return (self.source.rng if kind == "nested" else self.source).random()

        def reset(self, **keywords):
            draws.append(self.draw())
            return super().reset(**keywords)

    env, rng = Noisy(make()), np.random.default_rng(1)
    env.source = {"plain": rng, "nested": SimpleNamespace(rng=rng), "torch": torch.Generator()}[kind]
    compare(env, {"a": idle, "b": idle}, 5)
    assert draws == 2 * [env.draw() for _ in range(5)]


def test_a_monitor_logs_training_and_not_the_scored_days():
    env = Monitor(make(), "log")
    compare(env, {"idle": idle}, 3)
    rollout(env, idle)
    env.close()
    assert len(Path("log.monitor.csv").read_text().splitlines()) == 2 + 1


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_a_collector_keeps_the_scored_days_out_of_its_dataset():
    env = minari.DataCollector(make())
    compare(env, {"idle": idle}, 3)
    rollout(env, idle)
    assert env.create_dataset("mine-v0").total_episodes == 1
