"""A digest of every number that a controller may use. Stored cuts and agents are matched to it.

A field's metadata may say `"fingerprint": "never"`, or `"if set"` for one that the first release lacked.
"""

import dataclasses
import hashlib
from collections.abc import Iterator

import numpy as np


def fingerprint(description: object) -> str:
    """Hash the numbers of a dataclass, in the order of its fields. Text and None are left out."""
    return hashlib.sha256(b"".join(_parts(description))).hexdigest()[:24]


def _parts(value: object) -> Iterator[bytes]:
    """Yield the bytes that stand for `value` in the hash. Stored files depend on exactly these."""
    if isinstance(value, str | None):
        return
    if isinstance(value, tuple) and any(map(dataclasses.is_dataclass, value)):
        for item in value:
            yield from _parts(item)
        return
    if not dataclasses.is_dataclass(value):
        yield (np.asarray(value, float).round(9) + 0.0).astype("<f8").tobytes()  # adding turns -0 into 0
        return
    for field in dataclasses.fields(value):
        rule = field.metadata.get("fingerprint")
        part = getattr(value, field.name)
        if rule is None:
            yield from _parts(part)
        elif rule == "if set" and (isinstance(part, np.ndarray) or part != field.default):
            yield field.name.encode()
            yield from _parts(part)
