"""Opening a saved Stable-Baselines3 model. Its files hold pickle, so opening one runs its author's code."""

import json
import pickle
import re
import warnings
import zipfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from baselines.controllers.adapter import SB3Agent
from baselines.progress import say
from baselines.store.run import BEST, LATEST, RECORD, Run

# A file does not name its algorithm, but its settings give it away. The first row whose keys it has applies.
_ALGORITHMS = [
    ({"top_quantiles_to_drop_per_net"}, "sb3_contrib", "TQC"),
    ({"n_quantiles", "exploration_fraction"}, "sb3_contrib", "QRDQN"),
    ({"_last_lstm_states"}, "sb3_contrib", "RecurrentPPO"),
    ({"cg_max_steps"}, "sb3_contrib", "TRPO"),
    ({"n_delta"}, "sb3_contrib", "ARS"),
    ({"target_entropy", "policy_delay"}, "sb3_contrib", "CrossQ"),
    ({"sb3_contrib.common.maskable.policies"}, "sb3_contrib", "MaskablePPO"),
    ({"target_entropy"}, "stable_baselines3", "SAC"),
    ({"target_noise_clip"}, "stable_baselines3", "TD3"),
    ({"exploration_fraction"}, "stable_baselines3", "DQN"),
    ({"clip_range"}, "stable_baselines3", "PPO"),
    ({"gae_lambda"}, "stable_baselines3", "A2C"),
]


def require_extra() -> None:
    try:
        found = find_spec("stable_baselines3") and find_spec("torch")
    except ImportError:
        found = None
    if not found:
        raise ImportError(
            "this needs Stable-Baselines3, from the extra microgrid-gym[rl]: in the checkout, run pip "
            "install '.[rl]'"
        )


def load_model(path: Path, env: Any = None) -> Any:
    """The model in a .zip, as the algorithm of Stable-Baselines3 or sb3-contrib that wrote it."""
    require_extra()
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
        if module.startswith("sbx."):
            raise ValueError("it is SBX's: load it in Python, and pass the model to compare()")
        matches = [(package, name) for keys, package, name in _ALGORITHMS if keys <= {*data, module}]
        if not matches:
            raise ValueError(
                "its algorithm is unknown here: load it in Python, and pass the model to compare()"
            )
        package, name = matches[0]
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=")  # it takes its own n-step buffer for a custom one
            return getattr(import_module(package), name).load(file, env, device="cpu")
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        raise ImportError(
            f"{path} needs the package {missing.replace('_', '-')}, which is not installed (import "
            f"{error.name})"
        ) from None
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} is not a usable Stable-Baselines3 model: {error!r}") from None


class SavedAgent(SB3Agent):
    """A model's .zip, or a folder of `microgrid train` or RL Zoo, with what it was trained through."""

    def __init__(self, path: Path, env: Any) -> None:
        folder, run = path if path.is_dir() else path.parent, None
        if (folder / RECORD).exists() and (path.is_dir() or path.name in (BEST, LATEST)):
            run = Run.read(folder)
            if not env.unwrapped.problem.answers_to(run.fingerprint):
                say(f"Note: {path} was trained on another problem ({run.problem}).")
        if path.is_dir():
            path = _model_in(folder)
        _check_zoo_wrappers(path)
        model = load_model(path)
        try:
            super().__init__(model, env, lambda: _statistics(path))
        except ValueError as error:
            raise ValueError(f"{path} {error}") from None
        if run and run.curve:
            self.offline_s = run.curve[-1]["seconds"]


def _zoo_folders(folder: Path) -> list[Path]:
    """RL Zoo keeps a run's settings and statistics in a subfolder that is named after the environment."""
    return sorted(each for each in folder.glob("Microgrid*") if each.is_dir())


def _model_in(folder: Path) -> Path:
    # RL Zoo's statistics are those of the end of training, so its final model comes before its best one.
    names = (
        [BEST, LATEST]
        if (folder / RECORD).exists()
        else [f"{each.name}.zip" for each in _zoo_folders(folder)]
    )
    for name in [*names, "best_model.zip"]:
        if (folder / name).is_file():
            return folder / name
    raise FileNotFoundError(f"{folder} holds no run of microgrid train or RL Zoo: name the model's .zip")


def _check_zoo_wrappers(model_path: Path) -> None:
    for path in (each / "config.yml" for each in _zoo_folders(model_path.parent)):
        text = path.read_text(errors="replace") if path.is_file() else ""
        if found := re.search(r"\b((?:vec_)?env_wrapper)\b", text):
            raise ValueError(
                f"{model_path} was trained through wrappers ({found[1]} in {path}): load it in Python, and "
                "pass compare() the environment with the same wrappers"
            )


def _statistics(model_path: Path) -> Any:
    """The `VecNormalize` that was saved with the model, or None."""
    folder, stem = model_path.parent, model_path.stem
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", stem)  # as CheckpointCallback names it
    places = [folder, *_zoo_folders(folder)]
    named = [folder / f"{stem}_vecnormalize.pkl", folder / f"{checkpoint}.pkl"]
    named += [place / "vecnormalize.pkl" for place in places]
    found = [each for each in named if each.is_file()][:1]
    # Those of other checkpoints are not this model's.
    found = found or [each for each in folder.glob("*[nN]orm*.pkl") if not each.stem.endswith("_steps")]
    if len(found) != 1:
        return None
    try:
        statistics = pickle.loads(found[0].read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"needs {found[0]}, which cannot be read: {error!r}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"needs VecNormalize's statistics, and {found[0]} holds something else")
    say(f"Normalising observations with {found[0]}")
    return statistics
