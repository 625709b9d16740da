"""What the release at 10d6c2c gave, through its documented names alone.

`python tests/pins.py FILE.npz`, run against that commit, wrote tests/data/v1/pins.npz. Never regenerate it
from later code.
"""

import sys

import gymnasium as gym
import numpy as np

from baselines import MPC, SDDP, MarkovSDDP, PerfectForesight, RuleBased, compare, pretrained
from microgrid_gym import DiscreteActions, ForecastObservation

OWN_HOUSE = {
    "step_minutes": 30,
    "days": 2,
    "battery": {"capacity_kwh": 10, "power_kw": 3},
    "heater": {"cop": 3},
    "tariff": {"export_eur_per_kwh": 0.05},
    "weather": {"season": "spring"},
}
SETTINGS = {
    "winter": ("Microgrid-Winter-v0", {}),
    "spring": ("Microgrid-Spring-v0", {"household": "family"}),
    "summer": ("Microgrid-Summer-v0", {"pv_sigma": 0.3, "random_start": True}),
    "own": ("Microgrid-v0", {"config": OWN_HOUSE}),
    "hourly": ("Microgrid-v0", {"config": {"step_minutes": 60, "tank": False, "heater": False}}),
}


def trajectory(env, steps=200):
    """A row for every seventh step: the observation, the reward, and the info in the order of its keys."""
    env.action_space.seed(1)
    rows = [np.ravel(env.reset(seed=2)[0])]
    for step in range(steps):
        observation, reward, over, _, info = env.step(env.action_space.sample())
        if step % 7 == 4:
            rows += [np.ravel(each) for each in (observation, reward, *info.values())]
        if over is True:
            env.reset()
    return np.concatenate(rows).astype(float)


def environments():
    pins = {}
    for name, (env_id, settings) in SETTINGS.items():
        env = gym.make(env_id, **settings)
        pins[f"single {name}"] = trajectory(env)
        pins[f"vector {name}"] = trajectory(gym.make_vec(env_id, 2, **settings))
        pins[f"wrapped {name}"] = trajectory(DiscreteActions(ForecastObservation(env, 3)))
        pins[f"space {name}"] = np.r_[env.observation_space.low, env.observation_space.high]
        pins[f"fingerprint {name}"] = np.frombuffer(env.unwrapped.problem.fingerprint.encode(), np.uint8)
    return pins


def controllers():
    pins = {}
    for name, (env_id, settings) in SETTINGS.items():
        env = gym.make(env_id, **settings)
        agents = {
            "rule": RuleBased(env),
            "idle": RuleBased(env, use_battery=False),
            "mpc": MPC(env),
            "spend": MPC(env, ties="spend", horizon_steps=12),
            "oracle": PerfectForesight(env),
        }
        pins[f"costs {name}"] = compare(env, agents, 6, progress=False).episodes["cost"].to_numpy()
    for season in ("Winter", "Spring", "Summer"):
        env = gym.make(f"Microgrid-{season}-v0")
        agents = {name: pretrained(name, env) for name in ("sddp", "markov-sddp", "imitation")}
        summary = compare(env, agents | {"rule": RuleBased(env)}, 12, progress=False).summary
        pins[f"shipped {season}"] = summary[["cost", "bill", "gap", "gap_ci"]].to_numpy()
    return pins


def training():
    env = gym.make("Microgrid-v0", config={"step_minutes": 60})
    agents = (kind(env).train(3, progress=False) for kind in (SDDP, MarkovSDDP))
    return {"first bounds": np.array([each.history["value_eur"] for each in agents])}


if __name__ == "__main__":
    np.savez_compressed(sys.argv[1], **environments(), **controllers(), **training())
