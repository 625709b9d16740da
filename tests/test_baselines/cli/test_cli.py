import json
from pathlib import Path

import numpy as np
import pytest
from support import make, microgrid

from baselines import Results, RuleBased, compare, pretrained

OWN = """
import numpy as np

class Idle:
    def act(self, observation):
        print("noise on stdout")
        return np.zeros(3)

class Broken:
    def __init__(self, env):
        self.steps = env.unwrapped.problem.steps

    def act(self, observation):
        return 1 / 0
"""


def test_json_stands_alone_and_matches_python():
    Path("own.py").write_text(OWN)
    env = make("spring")
    pretrained("sddp", env).save("cuts.npz")
    names = "rule,sddp,cuts.npz,own:Idle,oracle"
    done = microgrid(
        "compare",
        "spring",
        "--agents",
        names,
        "--episodes",
        4,
        "--json",
        "--out",
        "r.json",
        "--plot",
        "p.png",
    )
    agents = json.loads(done.stdout)["agents"]
    assert list(agents) == names.split(",") and agents["cuts.npz"]["cost"] == agents["sddp"]["cost"]
    assert agents["rule"]["cost"] == compare(env, {"rule": RuleBased(env)}, 4).summary.loc["rule", "cost"]
    assert agents["own:Idle"]["gap"] > 1 and agents["oracle"]["perfect_foresight"]
    assert Results.from_json("r.json").to_dict()["agents"] == agents and Path(
        "p.png"
    ).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_example_house_shows_what_a_battery_saves():
    microgrid("init", "--example")
    first, second = (microgrid("compare", "house.toml", "--json") for _ in range(2))
    agents = json.loads(second.stdout)["agents"]
    assert "Training" in first.stderr and "Training" not in second.stderr
    assert agents["sddp"]["cost"] < min(agents["rule"]["cost"], agents["idle-battery"]["cost"])
    assert "exists already" in microgrid("init", ok=False).stderr


def test_inspect_gives_the_plain_sum():
    microgrid("init", "--example")
    found = json.loads(
        microgrid("inspect", "meter.csv", "--column", "Solar", "--json", "--plot", "p.svg").stdout
    )
    assert found["total_kwh"] == pytest.approx(
        np.loadtxt("meter.csv", delimiter=",", skiprows=1, usecols=2).sum() / 1000
    )
    assert (found["interval_minutes"], found["days_left_out"]) == (30, 1) and "<svg" in Path(
        "p.svg"
    ).read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compare autumn", "winter, spring, summer"),
        ("compare none.toml", "no house file"),
        ("compare summer --agents sdpp", "Did you mean 'sddp'"),
        ("compare summer --agents rule,rule", "repeated"),
        ("compare summer --agents own:Broken --episodes 1", "while the agent 'own:Broken' was playing"),
        ("compare summer --agents ppo --household family", "do not match"),
        ("compare summer --plot nowhere/p.png", "does not exist"),
        ("compare summer --pv-sigma -1", "pv_sigma"),
        ("compare summer --days own.py", "not a usable .npz"),
        ("inspect own.py", "no row with a date"),
    ],
)
def test_mistakes_get_a_message(arguments, cause):
    Path("own.py").write_text(OWN)
    done = microgrid(*arguments.split(), ok=False)
    assert cause in done.stderr and done.stdout == ""


@pytest.mark.parametrize(
    ("missing", "arguments", "advice"),
    [
        ("stable_baselines3", "train summer", ".[rl]"),
        ("minari", "record summer --dataset a-v0", ".[offline]"),
        ("distributed", "compare summer --scheduler tcp://127.0.0.1:1", ".[dask]"),
    ],
)
def test_a_missing_extra_is_named(missing, arguments, advice, monkeypatch, tmp_path):
    Path("sitecustomize.py").write_text(f"import sys\nsys.modules[{missing!r}] = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert advice in microgrid(*arguments.split(), ok=False).stderr
