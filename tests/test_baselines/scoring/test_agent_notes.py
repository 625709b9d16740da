import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C
from support import home, make

from baselines import MPC, Results, RuleBased, backtest, batched, compare
from baselines.rl import SB3VecEnv
from baselines.rl.training import train

RECORDED = "Microgrid-Recorded-v0"


def test_only_agents_that_sample_are_noted_and_no_score_moves(monkeypatch):
    monkeypatch.setattr("baselines.scoring.house.task.ONE_BY_ONE_CHUNK_DAYS", 1)
    rng, same = np.random.default_rng(0), np.random.default_rng(0)
    plan = iter(same.uniform(-1, 1, (2 * 96, 3)))

    class Jittery(RuleBased):
        def decide(self, now):
            return 0.1 * same.random((len(now.stocks), 3))

    def scribbles(observation):
        observation += 0.1
        return observation[:3]

    agents = {
        "samples": lambda _: rng.uniform(-1, 1, 3),
        "batch": batched(lambda rows: same.uniform(-1, 1, (len(rows), 3))),
        "subclass": Jittery(make()),
        "list": lambda _: next(plan),
        "scribbles": scribbles,
        "steady": batched(lambda rows: rows[:, :3]),
        "mpc": MPC(make()),
    }
    results = compare(make(), agents, 2)
    assert results.costs("samples").tolist() == results.costs("list").tolist()
    results.to_json("results.json")
    notes = Results.from_json("results.json").facts["notes"]
    assert [note.split("'")[1] for note in notes if "samples its" in note] == ["samples", "batch", "subclass"]


def test_a_noisy_sensor_is_not_taken_for_sampling():
    env, rng = make(), np.random.default_rng(0)
    noisy = gym.wrappers.TransformObservation(env, lambda seen: seen + rng.random(), None)
    assert "samples" not in str(compare(noisy, {"mine": lambda seen: seen[:3]}, 1))


def cautions(learning_days, agents):
    notes = backtest(home(16, learning_days), agents).notes
    return " ".join(note for note in notes if note.startswith("Caution") and "trained on" in note)


@pytest.mark.parametrize("algorithm", ["ppo", "gradient"])
def test_a_run_that_is_scored_on_its_training_days_says_so(algorithm):
    train(gym.make(RECORDED, config=home(16, 12)).unwrapped.whole_timeline(), algorithm, Path("run"), steps=1)
    assert "2024-05-01 to 2024-05-12, which include 3 of the 7" in cautions(9, ["run"])
    assert "1 of the 5" in cautions(11, ["run"]) and not cautions(12, ["run"])
    if algorithm == "ppo":
        path = Path("run/run.json")
        record = json.loads(path.read_text())
        path.write_text(json.dumps(record | {"readings": None}))
        assert "gives no dates" in cautions(9, ["run"]) and not cautions(12, ["run"])
        path.write_text(json.dumps(record | {"readings": {"first_day": "May"}}))
        with pytest.raises(ValueError, match="not a usable record"):
            cautions(9, ["run"])


@pytest.mark.parametrize("is_vector", [False, True])
def test_so_does_a_model_that_still_has_its_environment(is_vector):
    keys = home(16, 12)
    env = SB3VecEnv(gym.make_vec(RECORDED, 2, config=keys)) if is_vector else gym.make(RECORDED, config=keys)
    agents = {"mine": A2C("MlpPolicy", env)}
    assert "3 of the 7" in cautions(9, agents) and not cautions(12, agents)
