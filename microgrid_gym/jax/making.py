"""From an id and the keywords of `gym.make` to an environment in JAX."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium
import jax

from microgrid_gym.envs.ids import DISTRICT_ID, ENV_IDS, HOUSE_ID, RECORDED_ID
from microgrid_gym.envs.vector import checked_time_limit
from microgrid_gym.jax.district import JaxDistrict, JaxDistrictByHouse
from microgrid_gym.jax.env import JaxEnv
from microgrid_gym.jax.params import EnvParams
from microgrid_gym.support.checks import check_choice


def make(
    env_id: str,
    /,
    *,
    single_done: bool = False,
    max_episode_steps: int | None = None,
    wrappers: Sequence[Callable[[Any], Any]] = (),
    per_house: bool = False,
    reward: str | None = None,
    **keywords: Any,
) -> tuple[JaxEnv, EnvParams]:
    """An environment in JAX, and its parameters.

    Args:
        env_id: Any of the ids that `microgrid_gym` registers.
        single_done: Whether `step` returns five values, with one `done`, as Rejax and PureJaxRL expect.
        max_episode_steps: Truncates episodes, as in `gym.make`.
        wrappers: Those of gymnax 1.1, such as `LogWrapper`, innermost first. They need `terminated` and
            `truncated`, so with `single_done` the two are joined after them.
        per_house: For a district: whether the observation, the action, the reward and `info` have a row a
            house, as multi-agent libraries expect.
        reward: With `per_house`: "shared", which is the default, or "own", as in PettingZoo's form.
        **keywords: Those of `gym.make` for this id, except `render_mode`.

    Returns:
        The environment, and the `params` that its functions take.
    """
    check_choice("the id", env_id, [*ENV_IDS.values(), HOUSE_ID, RECORDED_ID, DISTRICT_ID])
    check_choice("single_done", single_done, (False, True))
    check_choice("per_house", per_house, (False, True))
    if per_house and env_id != DISTRICT_ID:
        raise ValueError(f"per_house is for {DISTRICT_ID}: for many copies of one house, use jax.vmap")
    if reward is not None and not per_house:
        raise ValueError("reward says how a district's cost is split among its rows: it needs per_house=True")
    if keywords.get("render_mode") is not None:
        raise ValueError("the JAX environment has no render_mode: replay a day in gym.make's to see it")
    final_key = keywords.get("final_key", "final")
    if final_key == "final_observation":
        raise ValueError("final_key must be a name that info does not have already, not 'final_observation'")

    # Through Gymnasium, so that the two take and check the same keywords.
    house: Any = gymnasium.make(env_id, **keywords).unwrapped
    env_class: Callable[..., JaxEnv] = JaxDistrict if env_id == DISTRICT_ID else JaxEnv
    if per_house:
        env_class = partial(JaxDistrictByHouse, reward="shared" if reward is None else reward)
    source = house._days if env_id == RECORDED_ID else house.problem
    env: Any = env_class(env_id, source, single_done=single_done and not wrappers, final_key=final_key)
    if time_limit := checked_time_limit(max_episode_steps):
        env.default_params = env.default_params.replace(max_steps_in_episode=time_limit)

    for wrapper in wrappers:
        env = wrapper(env)
    if single_done and wrappers:
        env = _SingleDone(env)
    return env, env.default_params


class _SingleDone:
    """Joins a wrapped environment's `terminated` and `truncated`, and hands on everything else."""

    def __init__(self, env: Any) -> None:
        self._env = env

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # copying asks for such names before `_env` is there
            raise AttributeError(name)
        return getattr(self._env, name)

    def step(
        self, key: jax.Array, state: Any, action: jax.Array, params: EnvParams | None = None
    ) -> tuple[Any, ...]:
        observation, state, reward, terminated, truncated, info = self._env.step(key, state, action, params)
        return observation, state, reward, terminated | truncated, info
