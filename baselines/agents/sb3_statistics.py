"""Finding the `VecNormalize` that was saved beside a Stable-Baselines3 model.

Errors are worded to follow the model's name.
"""

import pickle
import re
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

_USUAL_NAME = "vecnormalize.pkl"


def zoo_folders(folder: Path) -> list[Path]:
    """Return where RL Zoo keeps a run's settings and statistics: subfolders named after the environment."""
    return sorted(path for path in folder.glob("Microgrid*") if path.is_dir())


def find_statistics(model_path: Path) -> Path | None:
    """Return the file of the model's statistics, if it has any. Where that is unclear, raise an error."""
    folder = model_path.parent
    zoo_paths = [zoo_folder / _USUAL_NAME for zoo_folder in zoo_folders(folder)]
    for path in [*_named_after(model_path), *zoo_paths]:
        if path.is_file():
            return path

    candidates = _unclaimed_statistics(folder)
    if not candidates:
        return None
    models = _models_without_statistics(folder)
    if len(candidates) > 1 or len(models) > 1:
        names = ", ".join(path.name for path in (*candidates, *models))
        raise ValueError(
            f"lies beside VecNormalize's statistics, and it is unclear which belong to which model "
            f"({names}): name each model's statistics after it, as in {model_path.stem}_vecnormalize.pkl, or "
            "give each model a folder"
        )
    return candidates[0]


def read_statistics(path: Path) -> "VecNormalize":
    """Unpickle a `VecNormalize`."""
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"needs {path}, which cannot be read: {error!r}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"needs VecNormalize's statistics, and {path} holds something else")
    return statistics


def _named_after(model_path: Path) -> list[Path]:
    """Return the files of statistics that bear this model's name."""
    names = [f"{model_path.stem}_vecnormalize.pkl"]
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model_path.stem)  # as CheckpointCallback does
    if checkpoint != model_path.stem:
        names.append(f"{checkpoint}.pkl")
    paths = [model_path.with_name(name) for name in names]
    return [path for path in paths if path.is_file()]


def _unclaimed_statistics(folder: Path) -> list[Path]:
    """Return the files of statistics that bear the name of no model or checkpoint."""
    if (folder / _USUAL_NAME).is_file():
        return [folder / _USUAL_NAME]
    found = []
    for path in sorted(folder.glob("*.pkl")):
        if not path.is_file() or path.stem.endswith("_steps"):
            continue
        if path.stem.endswith("_vecnormalize"):
            its_model = path.with_name(path.stem.removesuffix("_vecnormalize") + ".zip")
            if _is_model(its_model):
                continue
        if "norm" in path.stem.lower() or _holds_statistics(path):
            found.append(path)
    return found


def _models_without_statistics(folder: Path) -> list[Path]:
    """Return the folder's models. A run's checkpoints and its best model count as its final one."""
    return sorted(
        path
        for path in folder.glob("*.zip")
        if not re.search(r"^best_model$|_\d+_steps$", path.stem)
        and _is_model(path)
        and not _named_after(path)
    )


def _is_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {"data", "policy.pth"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def _holds_statistics(path: Path) -> bool:
    # A pickle starts with its class's name, so it need not be unpickled to tell what it holds.
    with path.open("rb") as file:
        return b"VecNormalize" in file.read(200)
