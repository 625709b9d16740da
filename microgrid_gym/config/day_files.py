"""Reading a file of days, for `--days`."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from microgrid_gym.model.days import MAX_STEPS, Days, checked_amounts
from microgrid_gym.model.devices.tank import KWH_PER_LITRE
from microgrid_gym.support.files import PathLike


def read_days(path: PathLike) -> Days:
    """Read an .npz file with `load_kw` and `hot_water_l`, each of shape (days, steps) from midnight."""
    names = ("load_kw", "hot_water_l")
    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no file of days {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > 16 * MAX_STEPS:
                raise ValueError(f"it holds more than the limit of {MAX_STEPS:,} steps")
        with np.load(path, allow_pickle=False) as file:
            if missing := [name for name in names if name not in file]:
                raise ValueError(f"it has no array {missing[0]!r}, only {', '.join(file)}")
            load_kw, litres = (checked_amounts(name, file[name]) for name in names)
        if load_kw.ndim != 2 or load_kw.shape != litres.shape or not load_kw.size:
            raise ValueError(
                f"both arrays must have one shape (days, steps), not {load_kw.shape} and {litres.shape}"
            )
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is not a usable .npz file of days: {error}") from None
    return {"load_kw": load_kw, "hot_water_kwh": litres * KWH_PER_LITRE}
