"""Our binary files: an .npz of plain arrays, with a JSON header that names the format and its version."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from microgrid_gym import Problem
from microgrid_gym.model.district.problem import District
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike, atomic_write
from microgrid_gym.support.parsing import check_version, in_words

MAX_BYTES = 2 * 1024**3  # unpacked


def write_archive(
    path: PathLike, kind: str, version: int, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Write arrays and their header atomically. `kind` names the format, such as "cuts"."""
    text = json.dumps({"format": f"microgrid-gym {kind}", "format_version": version, **header})
    with atomic_write(path) as file:
        np.savez_compressed(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def _read(path: PathLike, *, with_arrays: bool) -> tuple[dict[str, Any], dict[str, Array]]:
    with open(path, "rb") as file:
        try:
            if sum(item.file_size for item in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to more than the limit of 2 GiB")
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            header = dict(json.loads(archive["header"].tobytes()))
            if not with_arrays:
                return header, {}
            return header, {name: archive[name] for name in archive if name != "header"}
        except Exception as error:  # zip, zlib, NumPy and JSON each fail in ways of their own
            raise ValueError(f"{path} is damaged, or is not one of microgrid-gym's files: {error}") from None


def peek_header(path: PathLike) -> dict[str, Any]:
    """Read the header alone, whatever the format."""
    header, _ = _read(path, with_arrays=False)
    return header


@contextmanager
def read_archive(
    path: PathLike, kind: str, version: int
) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """Yield the header and the arrays. Any fault in them is a ValueError that names the path."""
    header, arrays = _read(path, with_arrays=True)
    if header.get("format") != f"microgrid-gym {kind}":
        raise ValueError(f"{path} has the format {header.get('format')!r}, not 'microgrid-gym {kind}'")
    try:
        check_version(header.get("format_version"), [version])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    try:
        yield header, arrays
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {in_words(error)}") from None


def describe(problem: Problem | District) -> dict[str, str]:
    """Return the entries of a header that say which problem a file belongs to."""
    return {"problem": str(problem), "fingerprint": problem.fingerprint}


def check_problem(path: PathLike, header: dict[str, Any], problem: Problem | District) -> None:
    """Raise a ValueError unless the header is that of a file for this problem."""
    if not problem.answers_to(header["fingerprint"]):
        other = " with other settings" if header["problem"] == str(problem) else ""
        raise ValueError(
            f"{path} belongs to another problem ({header['problem']}{other}), not to this one ({problem})"
        )
