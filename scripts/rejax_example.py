"""Train Rejax's PPO on the JAX environment for a minute or so, and compare it with the rule and SDDP.

Rejax brings gymnax, which caps Gymnasium's version. So install it apart: pip install '.[jax]' rejax
"""

import sys

import gymnasium as gym
import jax
from rejax import PPO

from baselines import RuleBased, batched, compare, pretrained
from microgrid_gym.jax import make

if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 4_000_000
    house, params = make("Microgrid-Summer-v0", single_done=True)
    ppo = PPO.create(
        env=house,
        env_params=params,
        total_timesteps=steps,
        eval_freq=steps,
        num_envs=64,
        num_steps=96,
        num_minibatches=8,
        num_epochs=3,
        learning_rate=2e-3,
        gamma=1.0,
        gae_lambda=0.8,
        ent_coef=0.0,
        normalize_observations=True,
    )
    print(f"Compiling, and training for {steps:,} steps", file=sys.stderr)
    trained, _ = jax.jit(ppo.train)(jax.random.key(0))

    @jax.jit
    def mean_actions(observations: jax.Array) -> jax.Array:  # Rejax's own make_act would sample
        normalised = ppo.normalize_obs(trained.obs_rms_state, observations)
        actor = ppo.actor.bind(trained.actor_ts.params)
        return actor.action_mean(actor.features(normalised))

    env = gym.make("Microgrid-Summer-v0")
    agents = {"rule": RuleBased(env), "sddp": pretrained("sddp", env), "ppo": batched(mean_actions)}
    print(compare(env, agents))
