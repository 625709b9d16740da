"""Writing a report: one HTML page, with each figure and table also as files of its own."""

import base64
import math
import re
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from baselines.reporting.figures import save_figure
from baselines.scoring.table import interval
from baselines.store.tables import write_csv
from microgrid_gym.support.files import write_text

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; }
body { margin: 0 auto; max-width: 62rem; padding: 1rem; }
h1 { line-height: 1.2; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
p, figcaption { overflow-wrap: anywhere; }
nav a { margin-right: 1rem; white-space: nowrap; line-height: 2; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
figcaption { color: #555; font-size: .9rem; margin: .3rem 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #e2e2e2; text-align: left; vertical-align: top; }
th { border-bottom: 2px solid #888; vertical-align: bottom; }
.number { text-align: right; }
td.number, td.short { white-space: nowrap; }
td.long { min-width: 13rem; overflow-wrap: anywhere; }
@media (max-width: 36rem) {
  table { font-size: .75rem; }
  th, td { padding: .3rem; }
  td.long { min-width: 7rem; }
}
"""
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">"""
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
    },
    **{
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "€": r"\texteuro{}",
        "±": r"$\pm$",
        "σ": r"$\sigma$",
        "–": "--",
        "\n": " ",
        "\r": " ",
    },
}


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)


def _cells(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Each column as text, with its interval if it has one."""
    columns = {}
    for name in (name for name in frame if not name.endswith(" ±")):
        digits = (
            4
            if re.search("Gap|bound|value", name)
            else 2
            if name == "Paper's bill (€)"
            else 3
            if re.search(r"\((€|ms)\)", name)
            else 1
        )
        halves = frame.get(f"{name} ±", [math.nan] * len(frame))
        columns[name] = [
            interval(value, half, digits)
            if isinstance(value, float) and name.endswith(")")
            else f"{value:g}"
            if isinstance(value, float)
            else str(value)
            for value, half in zip(frame[name], halves, strict=True)
        ]
    return columns


class Page:
    def __init__(self, folder: Path, title: str) -> None:
        self._folder, self._title = folder, title
        self._parts: list[str] = []
        self._links: list[str] = []
        for name in ("figures", "tables"):
            (folder / name).mkdir(parents=True, exist_ok=True)

    def section(self, title: str) -> None:
        anchor = f"section-{len(self._links) + 1}"
        self._links.append(f'<a href="#{anchor}">{escape(title)}</a>')
        self._parts.append(f'<h2 id="{anchor}">{escape(title)}</h2>')

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        for ending in ("pdf", "png"):
            save_figure(figure, path := self._folder / "figures" / f"{name}.{ending}")
        source = "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
        image = f'<img src="{source}" alt="{escape(caption)}" width="{round(96 * figure.get_figwidth())}">'
        self._parts.append(
            f"<figure>{image}<figcaption>{escape(caption)} (figures/{name})</figcaption></figure>"
        )

    def table(self, name: str, frame: pd.DataFrame, caption: str) -> None:
        cells = _cells(frame)
        kinds = [
            "number"
            if pd.api.types.is_numeric_dtype(frame[each])
            else "long"
            if max(map(len, cells[each])) > 40
            else "short"
            for each in cells
        ]
        rows = list(zip(*cells.values(), strict=True))

        def row(tag: str, texts: Any) -> str:
            return (
                "<tr>"
                + "".join(
                    f'<{tag} class="{kind}">{escape(text)}</{tag}>'
                    for kind, text in zip(kinds, texts, strict=True)
                )
                + "</tr>"
            )

        self._parts += [
            f"<figure><figcaption>{escape(caption)} (tables/{name})</figcaption>",
            f'<div class="scroll" tabindex="0"><table><thead>{row("th", cells)}</thead><tbody>',
            *(row("td", each) for each in rows),
            "</tbody></table></div></figure>",
        ]

        write_csv(self._folder / "tables" / f"{name}.csv", frame)
        head, *body = (" & ".join(map(latex_text, each)) + r" \\" for each in [list(cells), *rows])
        layout = "".join({"number": "r", "short": "l", "long": r"p{0.38\linewidth}"}[kind] for kind in kinds)
        lines = [
            rf"\begin{{tabular}}{{{layout}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
        write_text(self._folder / "tables" / f"{name}.tex", "\n".join(lines))

    def write(self) -> Path:
        title, path = escape(self._title), self._folder / "report.html"
        top = f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
        write_text(
            path, "\n".join([_HEAD, top, f"<nav>{' '.join(self._links)}</nav>", *self._parts, "</html>\n"])
        )
        return path
