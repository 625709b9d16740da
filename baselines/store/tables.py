"""Results as JSON and as CSV."""

import json
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from microgrid_gym.support.files import PathLike, write_text
from microgrid_gym.support.parsing import check_version, in_words, parse_json

if TYPE_CHECKING:
    import pandas as pd

_MAX_BYTES = 2 * 1024**3


def as_plain(value: object) -> Any:
    """Convert arrays and containers to the types that JSON has. NaN becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        has_nan = value.dtype.kind == "f" and np.isnan(value).any()
        return as_plain(value.tolist()) if has_nan else value.tolist()
    if isinstance(value, dict):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def write_json(path: PathLike, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(as_plain(content), allow_nan=False) + "\n")


@contextmanager
def read_json(path: PathLike, kind: str, versions: Collection[int]) -> Iterator[dict[str, Any]]:
    """Yield the content. Any fault in it is a ValueError that names the path."""
    if Path(path).stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of 2 GiB")
    try:
        stored = parse_json(Path(path).read_bytes())
        if stored["format"] != kind:
            raise ValueError(f"it has the format {stored['format']!r}, not {kind!r}")
        check_version(stored["format_version"], versions)
        yield stored
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a usable file of results: {in_words(error)}") from None


def write_csv(path: PathLike, frame: "pd.DataFrame") -> None:
    """Write a table in which no text can be taken for a formula by a spreadsheet."""

    def escape(cell: object) -> object:
        risky = isinstance(cell, str) and (
            cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        )
        return f"'{cell}" if risky else cell

    text = {name: frame[name].map(escape) for name in frame.select_dtypes(exclude=["number", "bool"])}
    write_text(path, frame.assign(**text).rename(columns=escape).to_csv(index=False, lineterminator="\r\n"))
