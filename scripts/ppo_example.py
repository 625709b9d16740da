"""Train plain Stable-Baselines3 PPO for a minute or so, and compare it with SDDP.

`microgrid train` has the tuned recipe. This is the shortest thing to copy from.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import microgrid_gym  # noqa: F401 (registers the environments)
from baselines import RuleBased, compare, pretrained
from baselines.rl import SB3VecEnv

if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 2_000_000
    envs = VecNormalize(SB3VecEnv(gym.make_vec("Microgrid-Summer-v0", num_envs=256)), gamma=1.0)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=1e-3,
        n_steps=96,
        batch_size=2048,
        n_epochs=4,
        gamma=1.0,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -1.5},
        seed=0,
        verbose=1,
    )
    model.learn(steps, log_interval=10)

    env = gym.make("Microgrid-Summer-v0")
    print(compare(env, {"rule": RuleBased(env), "sddp": pretrained("sddp", env), "ppo": model}, episodes=200))
