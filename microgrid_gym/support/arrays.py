"""The array type, and a base for frozen descriptions that hold arrays."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def aligned_array(size: int, value: float = 0.0) -> Array:
    """Return `size` floats that start on a cache line, where vector instructions are quicker."""
    line_bytes = 64
    float_bytes = 8
    padded = np.full(size + line_bytes // float_bytes, value, float)
    first = -padded.ctypes.data % line_bytes // float_bytes
    return padded[first : first + size]


class Frozen:
    """Makes a frozen dataclass's array fields read-only copies, so that it is safe to share."""

    def __post_init__(self) -> None:
        for name, value in self.as_dict().items():
            if isinstance(value, np.ndarray):
                array = np.array(value, dtype=float)
                array.flags.writeable = False
                object.__setattr__(self, name, array)

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor leaves caches behind and freezes the arrays again.
        return type(self), tuple(self.as_dict().values())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
