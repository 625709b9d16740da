"""From an id and the keywords of `gym.make` to an environment in JAX."""

from typing import Any

import gymnasium

from microgrid_gym.envs.ids import DISTRICT_ID, ENV_IDS, HOUSE_ID, RECORDED_ID
from microgrid_gym.jax.days import Days, GeneratedDays, RecordedDays
from microgrid_gym.jax.district import JaxDistrict
from microgrid_gym.jax.env import EnvParams, JaxEnv
from microgrid_gym.support.checks import check_choice, check_count


def make(
    env_id: str, /, *, single_done: bool = False, max_episode_steps: int | None = None, **keywords: Any
) -> tuple[JaxEnv, EnvParams]:
    """An environment in JAX, and its parameters.

    Args:
        env_id: Any of the ids that `microgrid_gym` registers.
        single_done: Whether `step` returns five values, with one `done`, as Rejax and PureJaxRL expect.
        max_episode_steps: Truncates episodes, as in `gym.make`.
        **keywords: Those of `gym.make` for this id, except `render_mode`.

    Returns:
        The environment, and the `params` that its functions take.
    """
    check_choice("the id", env_id, [*ENV_IDS.values(), HOUSE_ID, RECORDED_ID, DISTRICT_ID])
    check_choice("single_done", single_done, (False, True))
    if keywords.get("render_mode") is not None:
        raise ValueError("the JAX environment has no render_mode: replay a day in gym.make's to see it")
    if keywords.get("final_key") == "final_observation":
        raise ValueError("final_key must be a name that info does not have already, not 'final_observation'")
    # Through Gymnasium, so that the two take and check the same keywords.
    house: Any = gymnasium.make(env_id, **keywords).unwrapped
    options = single_done, keywords.get("final_key", "final")
    if env_id == DISTRICT_ID:
        env: JaxEnv = JaxDistrict(env_id, house.problem, *options)
    else:
        days: Days = RecordedDays(house._learning) if env_id == RECORDED_ID else GeneratedDays(house.problem)
        env = JaxEnv(env_id, days, *options)
    if max_episode_steps not in (None, -1):  # to Gymnasium, -1 is no limit
        check_count("max_episode_steps", max_episode_steps)
        env.default_params = env.default_params.replace(max_steps_in_episode=max_episode_steps)
    return env, env.default_params
