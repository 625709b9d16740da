"""What all figures share: colours, axes and saving."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike, atomic_write, check_writable

# Paul Tol's "muted" scheme, and his "vibrant" one for other names: both are safe for colour-blind readers.
_COLOURS = {
    "rule": "#999933",
    "mpc": "#CC6677",
    "sddp": "#332288",
    "markov-sddp": "#117733",
    "scenario-mpc": "#882255",
    "hybrid-mpc": "#AA4499",
    "paired": "#4477EE",
    "ppo": "#88CCEE",
    "imitation": "#44AA99",
    "sac": "#DDCC77",
    "oracle": "#000000",
    "timer": "#661100",
    "self-consumption": "#999933",
    "adaptive": "#117733",
    "dadp": "#332288",
    "selfish": "#117733",
    "idle-battery": "#888888",
}
_OTHER_COLOURS = ["#EE7733", "#0077BB", "#CC3311", "#33BBEE", "#EE3377", "#009988"]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # Notebooks show this even if pyplot was never imported.
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def colours(names: Iterable[str]) -> dict[str, str]:
    """Return a colour for each agent. Our own agents have the same one in every figure."""
    names = list(names)
    others = [name for name in names if name not in _COLOURS]
    return {
        name: _COLOURS.get(name) or _OTHER_COLOURS[others.index(name) % len(_OTHER_COLOURS)] for name in names
    }


def literal(text: str) -> str:
    """Escape text, so that Matplotlib will not read it as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, size_in: tuple[float, float] = (7, 3.8), **options: Any
) -> tuple[Figure, Any]:
    """Return a figure in our style, and its axes. `options` go to Matplotlib's `subplots`."""
    figure = _Figure(figsize=size_in, layout="constrained")
    grid = figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, grid


def check_picture(path: PathLike) -> None:
    """Fail now, before any long work, if a picture could not be saved at `path`."""
    check_choice(f"the ending of {path}", Path(path).suffix.lower(), (".png", ".pdf", ".svg"))
    check_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    check_picture(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)


def add_legend(figure: Figure, axes: Axes, columns: int = 3) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns, frameon=False)
