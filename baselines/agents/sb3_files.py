"""Opening a saved Stable-Baselines3 model. Its files hold pickle, so opening one runs its author's code."""

import json
import re
import warnings
import zipfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from baselines.agents.adapter import SB3Agent
from baselines.agents.sb3_statistics import find_statistics, read_statistics, zoo_folders
from baselines.controllers.base import Env
from baselines.progress import say
from baselines.store.run import BEST, LATEST, RECORD, Run

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv


class _Algorithm(NamedTuple):
    package: str
    name: str
    marks: set[str]  # the settings, or the policy's module, that give it away


# A file does not name its algorithm. The first of these whose marks it has applies.
_ALGORITHMS = [
    _Algorithm("sb3_contrib", "TQC", marks={"top_quantiles_to_drop_per_net"}),
    _Algorithm("sb3_contrib", "QRDQN", marks={"n_quantiles", "exploration_fraction"}),
    _Algorithm("sb3_contrib", "RecurrentPPO", marks={"_last_lstm_states"}),
    _Algorithm("sb3_contrib", "TRPO", marks={"cg_max_steps"}),
    _Algorithm("sb3_contrib", "ARS", marks={"n_delta"}),
    _Algorithm("sb3_contrib", "CrossQ", marks={"target_entropy", "policy_delay"}),
    _Algorithm("sb3_contrib", "MaskablePPO", marks={"sb3_contrib.common.maskable.policies"}),
    _Algorithm("stable_baselines3", "SAC", marks={"target_entropy"}),
    _Algorithm("stable_baselines3", "TD3", marks={"target_noise_clip"}),
    _Algorithm("stable_baselines3", "DQN", marks={"exploration_fraction"}),
    _Algorithm("stable_baselines3", "PPO", marks={"clip_range"}),
    _Algorithm("stable_baselines3", "A2C", marks={"gae_lambda"}),
]


def require_extra() -> None:
    """Raise an `ImportError` that says what to install, unless Stable-Baselines3 and torch are there."""
    try:
        found = find_spec("stable_baselines3") and find_spec("torch")
    except ImportError:
        found = None
    if not found:
        raise ImportError(
            "this needs Stable-Baselines3, from the extra microgrid-gym[rl]: in the checkout, run pip "
            "install '.[rl]'"
        )


def load_model(path: Path, env: "VecEnv | None" = None) -> "BaseAlgorithm":
    """Load the model in a .zip, as the algorithm of Stable-Baselines3 or sb3-contrib that wrote it."""
    require_extra()
    try:
        with zipfile.ZipFile(path) as archive:
            algorithm = _algorithm_of(json.loads(archive.read("data")))
        algorithm_class = getattr(import_module(algorithm.package), algorithm.name)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=")  # it takes its own n-step buffer for a custom one
            return algorithm_class.load(file, env, device="cpu")
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0].replace("_", "-")
        raise ImportError(
            f"{path} needs the package {package}, which is not installed (import {error.name})"
        ) from None
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} is not a usable Stable-Baselines3 model: {error!r}") from None


def _algorithm_of(settings: dict[str, Any]) -> _Algorithm:
    policy_module = settings["policy_class"]["__module__"]
    if policy_module.startswith("sbx."):
        raise ValueError("it is SBX's: load it in Python, and pass the model to compare()")
    for algorithm in _ALGORITHMS:
        if algorithm.marks <= {*settings, policy_module}:
            return algorithm
    raise ValueError("its algorithm is unknown here: load it in Python, and pass the model to compare()")


class SavedAgent(SB3Agent):
    """A model's .zip, or a folder of `microgrid train` or RL Zoo, with what it was trained through."""

    def __init__(self, path: Path, env: Env) -> None:
        problem = env.unwrapped.problem
        run = _run_of(path)
        is_other_problem = run is not None and not problem.answers_to(run.fingerprint)
        if run and is_other_problem:
            say(f"Note: {path} was trained on another problem ({run.problem}).")

        path = model_path(path)
        _check_zoo_wrappers(path)
        model = load_model(path)
        try:
            statistics_path = None if run else find_statistics(path)  # our own recipes use none
            statistics = read_statistics(statistics_path) if statistics_path else None
            super().__init__(model, env, statistics)
        except ValueError as error:
            raise ValueError(f"{path} {error}") from None

        if statistics_path:
            say(f"Normalising observations with {statistics_path}")
            self.score_notes = [f"played with its observations normalised by {statistics_path}."]
        if run:
            self.training_readings = run.readings
            self.offline_s = run.curve[-1]["seconds"] if run.curve else float("nan")
            self.score_notes = []
            if problem.is_recorded and is_other_problem and not run.readings:
                self.score_notes = ["may have trained on these very days: its record gives no dates."]


def _run_of(path: Path) -> Run | None:
    """Return the record of the `microgrid train` that wrote this folder or model, if any did."""
    if not path.is_dir() and path.name not in (BEST, LATEST):
        return None
    folder = path if path.is_dir() else path.parent
    return Run.read(folder) if (folder / RECORD).exists() else None


def model_path(path: Path) -> Path:
    """For a run's folder, return its model's .zip. Any other path stays as it is."""
    if not path.is_dir():
        return path
    if (path / RECORD).exists():
        names = [BEST, LATEST]
    else:
        # RL Zoo's statistics are those of the end of training, so its final model comes before its best one.
        names = [f"{folder.name}.zip" for folder in zoo_folders(path)]
    for name in [*names, "best_model.zip"]:
        if (path / name).is_file():
            return path / name
    raise FileNotFoundError(f"{path} holds no run of microgrid train or RL Zoo: name the model's .zip")


def _check_zoo_wrappers(path: Path) -> None:
    """Refuse a model that RL Zoo trained through wrappers, which cannot be rebuilt here."""
    for folder in zoo_folders(path.parent):
        config = folder / "config.yml"
        if not config.is_file():
            continue
        wrapper_key = re.search(r"\b(?:vec_)?env_wrapper\b", config.read_text(errors="replace"))
        if wrapper_key:
            raise ValueError(
                f"{path} was trained through wrappers ({wrapper_key[0]} in {config}): load it in Python, and "
                "pass compare() the environment with the same wrappers"
            )
