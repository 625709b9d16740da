"""What stood between the environment and a Stable-Baselines3 model while it trained.

A model that is scored without it is another agent. So each layer is either rebuilt here, or named in an
error. Errors are worded to follow the model's name.
"""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from microgrid_gym import DiscreteActions, ForecastObservation
from microgrid_gym.envs.departures import Departures, is_marked
from microgrid_gym.envs.episodes import LearningDays
from microgrid_gym.model.layout import MEASURED, PAPER_FIELDS
from microgrid_gym.support.arrays import Array

Transform = Callable[[Any], Any]
_COLUMN = {field.name: i for i, field in enumerate(PAPER_FIELDS)}
_QUARTER_HOURS = 4 * PAPER_FIELDS[_COLUMN["time_h"]].scale
_ADVICE = "pass compare() or backtest() the environment with the same wrappers, in Python"
REMEDY = (
    "save its statistics beside its file as vecnormalize.pkl, or in Python load it with "
    "env=VecNormalize.load(...)"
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
        self._stack = np.concatenate([self._stack[..., observation.shape[-1] :], observation], axis=-1)
        return self._stack


def wrappers_of(env: Any) -> Iterator[Any]:
    """From the outside in."""
    while isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper):
        yield env
        env = env.env


def training_transforms(model: Any, env: Any, statistics: Any = None) -> list[Transform]:
    """What to do to `env`'s observations, in order, so that `model` sees them as it did in training.

    `statistics` is the `VecNormalize` that was saved with the model, if any.
    """
    if model.action_space != env.action_space:
        raise ValueError(
            f"acts in {model.action_space}, but this environment takes {env.action_space}. If it trained "
            f"through an action wrapper, {_ADVICE}"
        )
    frames = _frames(model.observation_space, env.observation_space)
    stack: list[Transform] = [FrameStack(frames)] if frames > 1 else []
    _check_statistics_exist(env)
    live = _live_layers(model, env)
    if any(not isinstance(each, FrameStack) for each in live):
        return live if len(live) > 1 or not stack else [*live, *stack]

    if statistics is None:
        _refuse_changed_observations(model, env, frames)
        return stack
    if statistics.observation_space.shape == env.observation_space.shape:
        return [statistics.normalize_obs, *stack]
    if statistics.observation_space.shape == model.observation_space.shape:
        return [*stack, statistics.normalize_obs]
    raise ValueError(
        f"saw observations of shape {model.observation_space.shape}, but the statistics beside it are for "
        f"{statistics.observation_space.shape}: move them away if they are another model's"
    )


def training_days(model: Any) -> dict[str, str] | None:
    """The recorded days that a model learns from, while it still has its training environment."""
    inner = getattr(getattr(getattr(model, "env", None), "unwrapped", None), "envs", None)
    house = getattr(inner[0] if isinstance(inner, list) else inner, "unwrapped", None)
    learning = getattr(house, "_learning", None)  # our single and vector environments both have it
    return learning.timeline.learning_readings() if isinstance(learning, LearningDays) else None


def missing_departures(model: Any, env: Any) -> Departures | None:
    """What stands in for `SelfConsumptionActions`, if the model trained through it and `env` lacks it."""
    layers = [each.action_space for each in wrappers_of(env)]
    if not is_marked(model.action_space):
        if is_marked(env.action_space):
            raise ValueError("did not train through SelfConsumptionActions: take that wrapper off")
        return None
    if any(map(is_marked, layers)):
        return None
    house = env.unwrapped
    if _reshaping(env) or (env.observation_space, env.action_space) != (
        house.observation_space,
        house.action_space,
    ):
        raise ValueError(f"trained through SelfConsumptionActions: {_ADVICE}")
    return Departures(env.unwrapped.problem)


def _is_bare(space: Any) -> bool:
    """Whether this is the space of some house. Its other bounds may be those of another house than ours."""
    if not isinstance(space, Box) or len(space.shape) != 1 or space.shape[0] < len(PAPER_FIELDS):
        return False
    fixed = [PAPER_FIELDS[_COLUMN[name]] for name in MEASURED.values()]
    return all(
        (space.low[_COLUMN[field.name]], space.high[_COLUMN[field.name]]) == (0, field.highest / field.scale)
        for field in fixed
    )


def _frames(seen: Any, offered: Any) -> int:
    """How many of the environment's observations the model takes at once."""
    if seen == offered:
        return 1
    if isinstance(seen, Box) and isinstance(offered, Box) and len(seen.shape) == len(offered.shape) == 1:
        frames, rest = divmod(seen.shape[0], offered.shape[0])
        if frames and not rest and np.array_equal(seen.high, seen.high[::frames].repeat(frames)):
            one = Box(
                seen.low[::frames], seen.high[::frames], dtype=np.float32
            )  # VecFrameStack repeats bounds
            if one == offered or (_is_bare(one) and _is_bare(offered)):
                return frames
    kind = "bounds" if seen.shape == offered.shape else f"shape {seen.shape}, not {offered.shape}"
    raise ValueError(
        f"saw observations unlike this environment's (other {kind}). If it trained through an observation "
        f"wrapper, {_ADVICE}"
    )


def _check_statistics_exist(env: Any) -> None:
    for wrapper in wrappers_of(env):
        if isinstance(wrapper, gymnasium.wrappers.NormalizeObservation) and wrapper.obs_rms.count < 2:
            raise ValueError(
                "would play through a NormalizeObservation that has no statistics yet: pass the one that it "
                "trained through, or copy its obs_rms"
            )


def _live_layers(model: Any, env: Any) -> list[Transform]:
    """The layers of the training environment, if the model still has one, from the inside out."""
    from stable_baselines3.common import vec_env

    layers: list[Transform] = []
    venv = getattr(model, "env", None)
    while isinstance(venv, vec_env.VecEnvWrapper):
        if isinstance(venv, vec_env.VecNormalize):
            layers.insert(0, venv.normalize_obs)
        elif isinstance(venv, vec_env.VecFrameStack):
            stacked, single = (np.prod(each.observation_space.shape or ()) for each in (venv, venv.venv))
            layers.insert(0, FrameStack(int(stacked // single)))
        elif type(venv).__name__ == "SB3VecEnvWrapper":  # SuperSuit's, which only adapts the interface
            pass
        elif not isinstance(venv, vec_env.VecMonitor | vec_env.VecCheckNan | vec_env.VecVideoRecorder):
            raise ValueError(
                f"trains through {type(venv).__name__}, whose effect is unknown here: pass a function that "
                "takes an observation and returns the model's action"
            )
        venv = venv.venv
    inner = getattr(venv, "envs", None)  # of a DummyVecEnv or an SB3VecEnv
    if inner is not None:
        trained, given = (_reshaping(each) for each in (inner[0] if isinstance(inner, list) else inner, env))
        if len(trained) > len(given):
            raise ValueError(f"trains through {', '.join(trained)}: {_ADVICE}")
    return layers


def _reshaping(env: Any) -> list[str]:
    """The wrappers that change observations or actions. Ours are left out, as their spaces give them away."""
    kinds = gymnasium.ObservationWrapper | gymnasium.ActionWrapper
    vector_kinds = gymnasium.vector.VectorObservationWrapper | gymnasium.vector.VectorActionWrapper
    return [
        type(each).__name__
        for each in wrappers_of(env)
        if isinstance(each, kinds | vector_kinds)
        and not isinstance(each, DiscreteActions | ForecastObservation)
        and not isinstance(each.action_space, gymnasium.spaces.MultiDiscrete)
    ]


def _refuse_changed_observations(model: Any, env: Any, frames: int) -> None:
    """A last guard for a model that comes with no statistics, from the last observation that it keeps.

    These fields are private and often say nothing, so they may stop a score, but never choose or clear one.
    """
    if not _is_bare(env.observation_space) or _reshaping(env):  # a wrapper may be doing the normalising now
        return
    last, original = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if last is None:
        # Only an off-policy model keeps an original observation without VecNormalize.
        is_changed = original is not None and not hasattr(model, "replay_buffer")
    else:
        is_changed = not _looks_bare(last.reshape(len(last), frames, -1)[:, -1])
    if is_changed:
        raise ValueError(
            f"saw observations that something had changed. If that was VecNormalize, {REMEDY}. If it was a "
            f"wrapper, {_ADVICE}"
        )


def _looks_bare(observations: Array) -> bool:
    """In a bare observation, the time is a whole number of quarter hours, and no amount is negative."""
    quarters = _QUARTER_HOURS * observations[:, _COLUMN["time_h"]]
    amounts = [_COLUMN[name] for name in ("time_h", "battery_kwh", "tank_kwh", *MEASURED.values())]
    return bool(np.abs(quarters - quarters.round()).max() < 1e-3 and observations[:, amounts].min() >= 0)
