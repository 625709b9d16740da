"""Opening a saved Stable-Baselines3 model. Its files hold pickle, so opening one runs its author's code."""

import json
import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3

from baselines._progress import say
from baselines.rl.run import BEST, LATEST, RECORD, Run
from microgrid_gym._arrays import Array
from microgrid_gym.observation import SCALE, TIME


def load_model(path: Path, env: Any = None) -> Any:
    """The model in a .zip, whichever of the library's own algorithms wrote it."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        family = data["policy_class"]["__module__"].split(".")[1]
        on_policy = "PPO" if "clip_range" in data else "A2C"
        algorithm = getattr(
            stable_baselines3, family.upper() if family in ("sac", "td3", "dqn") else on_policy
        )
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=")  # it takes its own n-step buffer for a custom one
            return algorithm.load(file, env, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} is not a usable Stable-Baselines3 model: {error!r}") from None


class SavedAgent:
    """A run's folder or a model's .zip, with the observation normalisation that it was trained with."""

    def __init__(self, path: Path, env: Any) -> None:
        self.offline_s = float("nan")
        folder = path if path.is_dir() else path.parent
        if path.is_dir() or (path.name in (BEST, LATEST) and (folder / RECORD).exists()):
            run = Run.read(folder)
            if run.fingerprint != env.unwrapped.problem.fingerprint:
                say(f"Note: {path} was trained on another problem ({run.problem}).")
            if run.curve:
                self.offline_s = run.curve[-1]["seconds"]
            if path.is_dir():
                path = folder / (BEST if (folder / BEST).exists() else LATEST)
        self.model = model = load_model(path)
        if (model.observation_space.shape, model.action_space.shape) != (
            env.observation_space.shape,
            env.action_space.shape,
        ):
            raise ValueError(
                f"{path} has other spaces than this environment (observation "
                f"{model.observation_space.shape}, "
                f"action {model.action_space}): if it trained through wrappers, pass them to compare() in "
                "Python"
            )
        self._normaliser = _normaliser(path) if _saw_normalised_observations(model) else None

    def act(self, observation: Array) -> Array:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        return self.model.predict(observation, deterministic=True)[0]


def _saw_normalised_observations(model: Any) -> bool:
    """A model keeps its last observation. In a bare one, the time is a whole number of quarter hours."""
    if model._last_original_obs is None or model._last_obs is None:
        return False
    quarters = 4 * SCALE[TIME] * model._last_obs[:, TIME]
    return bool((quarters < 0).any() or np.abs(quarters - quarters.round()).max() > 1e-3)


def _normaliser(model_path: Path) -> Any:
    folder, stem = model_path.parent, model_path.stem
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", stem)  # as CheckpointCallback names it
    named = [folder / f"{each}.pkl" for each in (f"{stem}_vecnormalize", checkpoint)]
    found = [each for each in named if each.exists()][:1] or sorted(folder.glob("*[nN]orm*.pkl"))
    if len(found) != 1:
        raise ValueError(
            f"{model_path} was trained through VecNormalize: save its statistics beside it, as "
            f"{named[0].name}"
        )
    try:
        normaliser = pickle.loads(found[0].read_bytes())
        normaliser.normalize_obs  # noqa: B018
    except Exception as error:
        raise ValueError(f"{found[0]} does not hold VecNormalize's statistics: {error!r}") from None
    say(f"Normalising observations with {found[0]}")
    return normaliser
