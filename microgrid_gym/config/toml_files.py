"""Reading the TOML files that users write."""

import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

Checked = TypeVar("Checked")
_MAX_BYTES = 1_000_000


def read_toml(path: Path, format_version: int, check: Callable[[dict[str, Any]], Checked]) -> Checked:
    """What `check` makes of the file's keys. The default `name` is the file's. Errors name the file."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is larger than the limit of 1 MB")
        keys = _parse(_decode(path.read_bytes()))
        version = keys.get("format_version")
        if isinstance(version, str):
            raise ValueError(f"format_version must be a whole number without quotes, not {version!r}")
        if version not in (None, format_version) or isinstance(version, bool):
            raise ValueError(f"it has format_version {version!r}, and this release reads {format_version}")
        checked = check({"name": path.stem} | keys)
        if version is None:
            raise ValueError(f"it must start with the line: format_version = {format_version}")
        return checked
    except (ValueError, RecursionError) as error:
        hint = " (in a path, write / for each \\)" if re.search("escape|hex|'\\\\'", str(error)) else ""
        raise ValueError(f"{path}: {error}{hint}") from None


def is_district_file(path: Path) -> bool:
    """Whether it lists houses. A file that cannot be read is left to its reader, which will say why."""
    try:
        return path.stat().st_size <= _MAX_BYTES and "houses" in _parse(_decode(path.read_bytes()))
    except (OSError, ValueError, RecursionError):
        return False


def _decode(raw: bytes) -> str:
    """TOML is UTF-8, but Windows editors add a byte-order mark or save UTF-16."""
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError as error:
        raise ValueError(f"save it as UTF-8: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    """Text that was pasted from a web page may hold characters that only look like TOML's."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1 if where else -1]
        for character in line.partition("#")[0]:
            if not character.isascii() and unicodedata.category(character)[0] in "ZCP":
                raise ValueError(
                    f"{error}: that line holds U+{ord(character):04X}, a "
                    f"{unicodedata.name(character, 'control character').lower()}: type it again"
                ) from None
        raise


def anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, BaseModel):
        given = {name: anchored(each, folder) for name, each in value if name in value.model_fields_set}
        return value.model_copy(update=given)
    if isinstance(value, tuple):
        return tuple(anchored(each, folder) for each in value)
    return folder / value.expanduser() if isinstance(value, Path) else value
