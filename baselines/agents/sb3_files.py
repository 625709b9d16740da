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

from baselines.agents.adapter import SB3Agent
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
        folder, run, problem = path if path.is_dir() else path.parent, None, env.unwrapped.problem
        if (folder / RECORD).exists() and (path.is_dir() or path.name in (BEST, LATEST)):
            run = Run.read(folder)
            if not problem.answers_to(run.fingerprint):
                say(f"Note: {path} was trained on another problem ({run.problem}).")
        path = model_path(path)
        _check_zoo_wrappers(path)
        model = load_model(path)
        try:
            found = None if run else _statistics_file(path)  # our own recipes use none
            super().__init__(model, env, _read_statistics(found) if found else None)
        except ValueError as error:
            raise ValueError(f"{path} {error}") from None
        if found:
            say(f"Normalising observations with {found}")
            self.notes = [f"played with its observations normalised by {found}."]
        if run:
            self.notes, self.readings = [], run.readings
            self.offline_s = run.curve[-1]["seconds"] if run.curve else float("nan")
            if problem.is_recorded and not run.readings and not problem.answers_to(run.fingerprint):
                self.notes = ["may have trained on these very days: its record gives no dates."]


def _zoo_folders(folder: Path) -> list[Path]:
    """RL Zoo keeps a run's settings and statistics in a subfolder that is named after the environment."""
    return sorted(each for each in folder.glob("Microgrid*") if each.is_dir())


def model_path(path: Path) -> Path:
    return _model_in(path) if path.is_dir() else path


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


def _own_statistics(model_path: Path) -> list[Path]:
    """The files of statistics that bear this model's name."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model_path.stem)  # CheckpointCallback's name
    names = [f"{model_path.stem}_vecnormalize.pkl"]
    names += [f"{checkpoint}.pkl"] if checkpoint != model_path.stem else []
    return [path for name in names if (path := model_path.with_name(name)).is_file()]


def _is_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {"data", "policy.pth"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def _statistics_file(model_path: Path) -> Path | None:
    """The file of the `VecNormalize` that was saved with the model. Where that is unclear, the user says."""
    folder = model_path.parent
    zoo = [path for each in _zoo_folders(folder) if (path := each / "vecnormalize.pkl").is_file()]
    if found := _own_statistics(model_path) or zoo:
        return found[0]
    # Those that bear the name of another model or checkpoint are not this one's.
    found = sorted(
        each
        for each in folder.glob("*.pkl")
        if each.is_file()
        and not each.stem.endswith("_steps")
        and not (each.stem.endswith("_vecnormalize") and _is_model(_named_model(each)))
        and ("norm" in each.stem.lower() or b"VecNormalize" in _first_bytes(each))
    )
    if (folder / "vecnormalize.pkl").is_file():
        found = [folder / "vecnormalize.pkl"]
    if not found:
        return None
    # A run's checkpoints and its best model share the statistics of its final one.
    models = sorted(
        each
        for each in folder.glob("*.zip")
        if not re.search(r"^best_model$|_\d+_steps$", each.stem)
        and _is_model(each)
        and not _own_statistics(each)
    )
    if len(found) > 1 or len(models) > 1:
        raise ValueError(
            f"lies beside VecNormalize's statistics, and it is unclear which belong to which model "
            f"({', '.join(each.name for each in (*found, *models))}): name each model's statistics after it, "
            f"as in {model_path.stem}_vecnormalize.pkl, or give each model a folder"
        )
    return found[0]


def _named_model(statistics_path: Path) -> Path:
    return statistics_path.with_name(statistics_path.name.removesuffix("_vecnormalize.pkl") + ".zip")


def _first_bytes(path: Path) -> bytes:
    """A pickle starts with its class's name, so it need not be opened to tell what it holds."""
    with path.open("rb") as file:
        return file.read(200)


def _read_statistics(path: Path) -> Any:
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"needs {path}, which cannot be read: {error!r}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"needs VecNormalize's statistics, and {path} holds something else")
    return statistics
