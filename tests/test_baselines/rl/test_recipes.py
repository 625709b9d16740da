from baselines.rl.recipes import RECIPES

RELEASED_PPO = (
    "Recipe(algorithm=<class 'stable_baselines3.ppo.ppo.PPO'>, steps=28000000, envs=256, reward_scale=5.0, "
    "learning_rate=(0.002, 0.0001), options={'n_steps': 96, 'batch_size': 2048, 'n_epochs': 2, 'gamma': 1.0, "
    "'gae_lambda': 0.7, 'ent_coef': 0.005}, policy_options={'optimizer_kwargs': {'eps': 1e-05, 'fused': "
    "True}, 'log_std_init': -1.5}, eased_rewards=True, geometric=True, dead_zone_power=2, deviations=None, "
    "ends_quietly=True, departures=False)"
)


def test_a_recipe_has_the_text_that_released_runs_hold():
    """Or resuming one would report a change of recipe where there is none."""
    assert RECIPES["ppo"].as_text() == RELEASED_PPO
