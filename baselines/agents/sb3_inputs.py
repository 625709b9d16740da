"""What stood between the environment and a Stable-Baselines3 model while it trained.

A model that is scored without it is another agent. So each layer is either rebuilt here, or named in an
error. Errors are worded to follow the model's name.

`model` is an algorithm or its bare policy, and `env` may have any wrappers, so both are typed loosely.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorWrapper

from baselines.agents.optional import is_instance_of
from microgrid_gym import DiscreteActions, ForecastObservation
from microgrid_gym.envs.residual import ResidualActions, is_marked
from microgrid_gym.model.layout import MEASURED, PAPER_FIELDS
from microgrid_gym.recorded.env import RecordedEnv
from microgrid_gym.recorded.vector import RecordedVectorEnv
from microgrid_gym.support.arrays import Array

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

Transform = Callable[[Any], Any]  # from an observation to the one that the next layer sees
REMEDY = (
    "save its statistics beside its file as vecnormalize.pkl, or in Python load it with "
    "env=VecNormalize.load(...)"
)
_ADVICE = "pass compare() or backtest() the environment with the same wrappers, in Python"
_COLUMN = {field.name: column for column, field in enumerate(PAPER_FIELDS)}
_QUARTER_HOURS = 4 * PAPER_FIELDS[_COLUMN["time_h"]].scale
_TRANSFORMING_WRAPPERS = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    VectorObservationWrapper,
    VectorActionWrapper,
)


class FrameStack:
    """`VecFrameStack` for one episode: the newest frame comes last, and those before the start are zero."""

    def __init__(self, frames: int) -> None:
        self.frames = frames
        self.reset()

    def reset(self) -> None:
        self._stack: Array | None = None

    def __call__(self, observation: Array) -> Array:
        if self._stack is None:
            self._stack = np.zeros_like(np.concatenate([observation] * self.frames, axis=-1))
        older_frames = self._stack[..., observation.shape[-1] :]
        self._stack = np.concatenate([older_frames, observation], axis=-1)
        return self._stack


def wrappers_of(env: object) -> Iterator[gymnasium.Wrapper | VectorWrapper]:
    """Yield an environment's Gymnasium wrappers, from the outside in."""
    while isinstance(env, gymnasium.Wrapper | VectorWrapper):
        yield env
        env = env.env


def training_transforms(model: Any, env: Any, statistics: "VecNormalize | None" = None) -> list[Transform]:
    """Return what to do to `env`'s observations, in order, so that `model` sees them as it did in training.

    `statistics` is the `VecNormalize` that was saved with the model, if any.
    """
    if model.action_space != env.action_space:
        raise ValueError(
            f"acts in {model.action_space}, but this environment takes {env.action_space}. If it trained "
            f"through an action wrapper, {_ADVICE}"
        )
    frames = _count_frames(model.observation_space, env.observation_space)
    stacking: list[Transform] = [FrameStack(frames)] if frames > 1 else []
    _check_statistics_exist(env)

    live_layers = _live_layers(model, env)
    has_live_statistics = any(not isinstance(layer, FrameStack) for layer in live_layers)
    if has_live_statistics:
        # A model that was loaded onto a lone VecNormalize still needs its frames.
        return [*live_layers, *stacking] if len(live_layers) == 1 else live_layers

    if statistics is None:
        _refuse_changed_observations(model, env, frames)
        return stacking
    if statistics.observation_space.shape == env.observation_space.shape:
        return [statistics.normalize_obs, *stacking]
    if statistics.observation_space.shape == model.observation_space.shape:
        return [*stacking, statistics.normalize_obs]
    raise ValueError(
        f"saw observations of shape {model.observation_space.shape}, but the statistics beside it are for "
        f"{statistics.observation_space.shape}: move them away if they are another model's"
    )


def training_readings(model: Any) -> dict[str, str] | None:
    """Return the recorded days that a model learns from, while it still has its training environment."""
    vec_env = getattr(getattr(model, "env", None), "unwrapped", None)
    house = getattr(_inner_env(vec_env), "unwrapped", None)
    return house.learning_readings() if isinstance(house, RecordedEnv | RecordedVectorEnv) else None


def missing_residual_actions(model: Any, env: Any) -> ResidualActions | None:
    """Return a stand-in for `SelfConsumptionActions`, if the model trained through it and `env` lacks it."""
    if not is_marked(model.action_space):
        if is_marked(env.action_space):
            raise ValueError("did not train through SelfConsumptionActions: take that wrapper off")
        return None
    if any(is_marked(wrapper.action_space) for wrapper in wrappers_of(env)):
        return None

    house = env.unwrapped
    same_spaces = env.observation_space == house.observation_space and env.action_space == house.action_space
    if _transforming_wrappers(env) or not same_spaces:
        raise ValueError(f"trained through SelfConsumptionActions: {_ADVICE}")
    return ResidualActions(house.problem)


def _inner_env(vec_env: object) -> object:
    """Return the Gymnasium environment in a `DummyVecEnv` or an `SB3VecEnv`, and None for any other."""
    envs = getattr(vec_env, "envs", None)
    return envs[0] if isinstance(envs, list) else envs


def _is_house_space(space: gymnasium.Space) -> bool:
    """Return whether this is the unwrapped observation space of some house, which need not be ours."""
    if not isinstance(space, Box) or len(space.shape) != 1 or space.shape[0] < len(PAPER_FIELDS):
        return False
    for name in MEASURED.values():  # these have the same bounds in every house
        column = _COLUMN[name]
        field = PAPER_FIELDS[column]
        if space.low[column] != 0 or space.high[column] != field.highest / field.scale:
            return False
    return True


def _count_frames(trained_on: gymnasium.Space, offered: gymnasium.Space) -> int:
    """Return how many of the environment's observations the model takes at once."""
    if trained_on == offered:
        return 1
    if isinstance(trained_on, Box) and isinstance(offered, Box):
        frames = _count_stacked_frames(trained_on, offered)
        if frames is not None:
            return frames

    is_same_shape = trained_on.shape == offered.shape
    difference = "bounds" if is_same_shape else f"shape {trained_on.shape}, not {offered.shape}"
    raise ValueError(
        f"saw observations unlike this environment's (other {difference}). If it trained through an "
        f"observation wrapper, {_ADVICE}"
    )


def _count_stacked_frames(stacked: Box, single: Box) -> int | None:
    if len(stacked.shape) != 1 or len(single.shape) != 1:
        return None
    frames, remainder = divmod(stacked.shape[0], single.shape[0])
    if not frames or remainder:
        return None
    # VecFrameStack repeats each bound once for each frame.
    if not np.array_equal(stacked.high, stacked.high[::frames].repeat(frames)):
        return None
    frame = Box(stacked.low[::frames], stacked.high[::frames], dtype=np.float32)
    fits = frame == single or (_is_house_space(frame) and _is_house_space(single))
    return frames if fits else None


def _check_statistics_exist(env: object) -> None:
    for wrapper in wrappers_of(env):
        if isinstance(wrapper, gymnasium.wrappers.NormalizeObservation) and wrapper.obs_rms.count < 2:
            raise ValueError(
                "would play through a NormalizeObservation that has no statistics yet: pass the one that it "
                "trained through, or copy its obs_rms"
            )


def _live_layers(model: Any, env: object) -> list[Transform]:
    """Return the layers of the model's training environment, if it still has one, from the inside out."""
    from stable_baselines3.common import vec_env

    layers: list[Transform] = []
    venv = getattr(model, "env", None)
    while isinstance(venv, vec_env.VecEnvWrapper):
        only_watches = isinstance(venv, vec_env.VecMonitor | vec_env.VecCheckNan | vec_env.VecVideoRecorder)
        only_adapts = is_instance_of(venv, "supersuit.vector.sb3_vector_wrapper", "SB3VecEnvWrapper")
        if isinstance(venv, vec_env.VecNormalize):
            layers.insert(0, venv.normalize_obs)
        elif isinstance(venv, vec_env.VecFrameStack):
            stacked_size = np.prod(venv.observation_space.shape or ())
            frame_size = np.prod(venv.venv.observation_space.shape or ())
            layers.insert(0, FrameStack(int(stacked_size // frame_size)))
        elif not only_watches and not only_adapts:
            raise ValueError(
                f"trains through {type(venv).__name__}, whose effect is unknown here: pass a function that "
                "takes an observation and returns the model's action"
            )
        venv = venv.venv

    trained_through = _transforming_wrappers(_inner_env(venv))
    if len(trained_through) > len(_transforming_wrappers(env)):
        raise ValueError(f"trains through {', '.join(trained_through)}: {_ADVICE}")
    return layers


def _transforming_wrappers(env: object) -> list[str]:
    """Name the wrappers that change observations or actions, except ours, whose spaces give them away."""
    return [
        type(wrapper).__name__
        for wrapper in wrappers_of(env)
        if isinstance(wrapper, _TRANSFORMING_WRAPPERS)
        and not isinstance(wrapper, DiscreteActions | ForecastObservation)
        and not isinstance(wrapper.action_space, MultiDiscrete)
    ]


def _refuse_changed_observations(model: Any, env: Any, frames: int) -> None:
    """Refuse a model that comes with no statistics, if the last observation that it keeps was changed.

    Stable-Baselines3 has no public way to tell. These fields are private and often say nothing, so they may
    stop a score, but never choose or clear one.
    """
    # A wrapper may be doing the normalising now.
    if not _is_house_space(env.observation_space) or _transforming_wrappers(env):
        return
    last_observations = getattr(model, "_last_obs", None)
    if last_observations is None:
        # Only an off-policy model keeps an original observation without VecNormalize.
        has_original = getattr(model, "_last_original_obs", None) is not None
        is_changed = has_original and not hasattr(model, "replay_buffer")
    else:
        newest_frames = last_observations.reshape(len(last_observations), frames, -1)[:, -1]
        is_changed = not _looks_unchanged(newest_frames)
    if is_changed:
        raise ValueError(
            f"saw observations that something had changed. If that was VecNormalize, {REMEDY}. If it was a "
            f"wrapper, {_ADVICE}"
        )


def _looks_unchanged(observations: Array) -> bool:
    """Return whether the time is a whole number of quarter hours, and no amount is negative."""
    quarters = _QUARTER_HOURS * observations[:, _COLUMN["time_h"]]
    amounts = [_COLUMN[name] for name in ("time_h", "battery_kwh", "tank_kwh", *MEASURED.values())]
    return bool(np.abs(quarters - quarters.round()).max() < 1e-3 and observations[:, amounts].min() >= 0)
