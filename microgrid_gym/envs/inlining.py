"""Flattening the step function, for speed alone.

Much of a step's time goes into calls (one for each device, one for each `maximum`) and, for a batch, into
making new arrays. So the step is run once on placeholders, which write down each operation. That list is then
turned into one Python function, which does the same arithmetic in the same order. To debug a device, use
`make_step` itself.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from microgrid_gym.model.devices.base import FLOATS, Arithmetic, State
from microgrid_gym.model.problem import Problem
from microgrid_gym.model.step import Step, make_step
from microgrid_gym.support.arrays import Array, aligned_array

# Each operation by NumPy's name for it, and how it is written for floats.
_FOR_FLOATS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "maximum": "{0} if {0} > {1} else {1}",
    "minimum": "{0} if {0} < {1} else {1}",
}


class _Operation(NamedTuple):
    result: str
    function: str
    operands: list[str]


class _Listing:
    """The operations so far, and the constants that they name."""

    def __init__(self) -> None:
        self.operations: list[_Operation] = []
        self.constants: dict[str, Any] = {name: getattr(np, name) for name in _FOR_FLOATS}

    def name_of(self, value: Any) -> str:
        if isinstance(value, _Placeholder):
            return value.name
        if isinstance(value, int | float) and np.isfinite(value):
            return f"({value if isinstance(value, int) else float(value)!r})"
        name = f"constant_{len(self.constants)}"
        self.constants[name] = value
        return name

    def write(self, function: str, *operands: Any) -> "_Placeholder":
        result = f"value_{len(self.operations)}"
        self.operations.append(_Operation(result, function, [self.name_of(each) for each in operands]))
        return _Placeholder(self, result)


def _operator(function: str, swapped: bool = False) -> Callable[..., "_Placeholder"]:
    return lambda *values: values[0].listing.write(function, *(reversed(values) if swapped else values))


class _Placeholder:
    """Stands for a value that is known only when the step runs."""

    def __init__(self, listing: _Listing, name: str) -> None:
        self.listing, self.name = listing, name

    __array_ufunc__ = None  # so that array * placeholder comes here
    __add__, __radd__ = _operator("add"), _operator("add", swapped=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swapped=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", swapped=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swapped=True)
    __neg__ = _operator("negative")

    def __getitem__(self, index: Any) -> "_Placeholder":
        return _Placeholder(self.listing, f"{self.name}[{self.listing.name_of(index)}]")

    def __bool__(self) -> bool:
        raise TypeError("a step serves batches too, so it cannot branch on a value: use maximum and minimum")


def inlined_step(problem: Problem, arithmetic: Arithmetic) -> Step:
    """The function that `make_step(problem, arithmetic)` is, as one flat list of operations."""
    listing = _Listing()
    writing = arithmetic._replace(
        maximum=lambda a, b: listing.write("maximum", a, b),
        minimum=lambda a, b: listing.write("minimum", a, b),
        series=lambda values: _Placeholder(listing, listing.name_of(arithmetic.series(values))),
    )
    step, source = make_step(problem, writing), ["def step(t, state, action, is_last):"]
    for is_last in (True, False):
        listing.operations = []
        before = {key: _Placeholder(listing, f"state[{key!r}]") for key in problem.layout.info_keys}
        after = dict(before)
        reward = step(_Placeholder(listing, "t"), after, _Placeholder(listing, "action"), is_last)  # type: ignore[arg-type]
        changed = {key: after[key].name for key in after if after[key] is not before[key]}
        if arithmetic is FLOATS:
            body = [
                f"{each.result} = {_FOR_FLOATS[each.function].format(*each.operands)}"
                for each in listing.operations
            ]
        else:
            body = _batch_lines(listing, {*changed.values(), reward.name}, houses=len(arithmetic.limit(0)))
        body += [*(f"state[{key!r}] = {name}" for key, name in changed.items()), f"return {reward.name}"]
        source += ["    if is_last:" if is_last else "    else:", *(f"        {line}" for line in body)]
    exec(compile("\n".join(source), "<the inlined step>", "exec"), listing.constants)
    return listing.constants["step"]


def inlined_showing(problem: Problem) -> Callable[[Array, State], Array]:
    """A function that writes one house's stocks into an observation, and returns it."""
    layout, source, made = problem.layout, ["def show(observation, state):"], dict[str, Any]()
    for column, name in zip(layout.stock_columns, layout.stock_names, strict=True):
        offset, scale = float(layout.offset[column]), float(layout.scale[column])
        source.append(f"    observation[{column}] = (state[{name!r}] - {offset!r}) / {scale!r}")
    exec("\n".join([*source, "    return observation"]), made)
    return made["show"]


def _batch_lines(listing: _Listing, kept: set[str], houses: int) -> list[str]:
    """NumPy calls that share a few scratch arrays. Only the results in `kept` get new arrays."""
    operations = listing.operations
    last_use = {operand: i for i, each in enumerate(operations) for operand in each.operands}
    scratch = {each.result for each in operations} - kept
    lines, spare = [], []
    for i, each in enumerate(operations):
        spare += [name for name in dict.fromkeys(each.operands) if name in scratch and last_use[name] == i]
        arguments = list(each.operands)
        if each.result in scratch:
            arguments.append(f"out={spare.pop() if spare else listing.name_of(aligned_array(houses))}")
        lines.append(f"{each.result} = {each.function}({', '.join(arguments)})")
    return lines
