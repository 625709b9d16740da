"""Writing a report: one HTML page, with each figure and table also as files of its own."""

import base64
import math
import re
from collections.abc import Iterable
from html import escape
from pathlib import Path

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
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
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
}
# For each style of column, which is also its class in the HTML.
_LATEX_COLUMNS = {"number": "r", "short": "l", "long": r"p{0.38\linewidth}"}
_LONGEST_SHORT_TEXT = 40
_PIXELS_PER_INCH = 96


class Page:
    """A report that is built from top to bottom, and then written by `write`."""

    def __init__(self, folder: Path, title: str) -> None:
        self._folder = folder
        self._title = title
        self._body: list[str] = []
        self._links: list[str] = []
        for name in ("figures", "tables"):
            (folder / name).mkdir(parents=True, exist_ok=True)

    def section(self, title: str) -> None:
        """Add a heading, and a link to it at the top."""
        anchor = f"section-{len(self._links) + 1}"
        self._links.append(f'<a href="#{anchor}">{escape(title)}</a>')
        self._body.append(f'<h2 id="{anchor}">{escape(title)}</h2>')

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._body.append(f"<p>{escape(text)}</p>")

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Embed a figure, and save it as figures/name.pdf and .png."""
        png_path = self._folder / "figures" / f"{name}.png"
        save_figure(figure, png_path.with_suffix(".pdf"))
        save_figure(figure, png_path)
        source = "data:image/png;base64," + base64.b64encode(png_path.read_bytes()).decode()
        width = round(_PIXELS_PER_INCH * figure.get_figwidth())
        image = f'<img src="{source}" alt="{escape(caption)}" width="{width}">'
        self._body.append(
            f"<figure>{image}<figcaption>{escape(caption)} (figures/{name})</figcaption></figure>"
        )

    def table(self, name: str, frame: pd.DataFrame, caption: str) -> None:
        """Add a table, and save it as tables/name.csv and .tex."""
        titles = [title for title in frame if not title.endswith(" ±")]
        columns = {title: _column_texts(frame, title) for title in titles}
        styles = [_column_style(frame[title], texts) for title, texts in columns.items()]
        rows = list(zip(*columns.values(), strict=True))
        head = _html_row("th", titles, styles)
        self._body += [
            f"<figure><figcaption>{escape(caption)} (tables/{name})</figcaption>",
            f'<div class="scroll" tabindex="0"><table><thead>{head}</thead><tbody>',
            *(_html_row("td", row, styles) for row in rows),
            "</tbody></table></div></figure>",
        ]
        write_csv(self._folder / "tables" / f"{name}.csv", frame)
        write_text(self._folder / "tables" / f"{name}.tex", _latex_table(titles, rows, styles))

    def write(self) -> Path:
        """Write report.html, and return its path."""
        title = escape(self._title)
        lines = [
            _HEAD,
            f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
            f"<nav>{' '.join(self._links)}</nav>",
            *self._body,
            "</html>\n",
        ]
        path = self._folder / "report.html"
        write_text(path, "\n".join(lines))
        return path


def _column_texts(frame: pd.DataFrame, title: str) -> list[str]:
    """A column's cells as text, with the half-widths in the column "title ±" if there is one."""
    has_unit = title.endswith(")")
    half_widths = frame.get(f"{title} ±", [math.nan] * len(frame))
    texts = []
    for value, half_width in zip(frame[title], half_widths, strict=True):
        if not isinstance(value, float):
            texts.append(str(value))
        elif has_unit:
            texts.append(interval(value, half_width, digits=_decimals(title)))
        else:
            texts.append(f"{value:g}")
    return texts


def _decimals(title: str) -> int:
    if re.search("Gap|bound|value", title):
        return 4
    if title == "Paper's bill (€)":
        return 2
    if re.search(r"\((€|ms)\)", title):
        return 3
    return 1


def _column_style(values: pd.Series, texts: list[str]) -> str:
    if pd.api.types.is_numeric_dtype(values):
        return "number"
    return "long" if max(map(len, texts)) > _LONGEST_SHORT_TEXT else "short"


def _html_row(tag: str, texts: Iterable[str], styles: list[str]) -> str:
    cells = [
        f'<{tag} class="{style}">{escape(text)}</{tag}>' for style, text in zip(styles, texts, strict=True)
    ]
    return f"<tr>{''.join(cells)}</tr>"


def _latex_table(titles: list[str], rows: list[tuple[str, ...]], styles: list[str]) -> str:
    layout = "".join(_LATEX_COLUMNS[style] for style in styles)
    lines = [
        rf"\begin{{tabular}}{{{layout}}}",
        r"\hline",
        _latex_row(titles),
        r"\hline",
        *map(_latex_row, rows),
        r"\hline",
        r"\end{tabular}",
        "",
    ]
    return "\n".join(lines)


def _latex_row(texts: Iterable[str]) -> str:
    return " & ".join(map(latex_text, texts)) + r" \\"


def latex_text(text: str) -> str:
    """Escape text, so that LaTeX prints it as it is."""
    return "".join(_LATEX.get(char, char) for char in text)
