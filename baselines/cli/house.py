"""`microgrid init` and `microgrid inspect`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli.options import AsJson
from microgrid_gym.files import write_text


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("house.toml"),
    example: Annotated[
        bool, Option("--example", help="A house with meter data, and its synthetic meter.csv.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
) -> None:
    """Write a commented house file to start from."""
    sources = (
        {path: "example.toml", path.with_name("meter.csv"): "meter.csv"} if example else {path: "house.toml"}
    )
    for target in sources:
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists already: pass --overwrite, or another path")
    for target, name in sources.items():
        write_text(target, (files("microgrid_gym") / "data" / name).read_text(encoding="utf-8"))
        print(f"Wrote {target}")


def inspect(
    file: Annotated[Path, Argument(help="A CSV or Excel (.xlsx) file of meter readings or prices.")],
    column: Annotated[
        list[str] | None, Option(help="A column or register, or part of its name. Several are added up.")
    ] = None,
    unit: Annotated[
        str | None, Option(help="W, kW, Wh, kWh, l, m3, EUR/MWh, EUR/kWh, ct/kWh and the like.")
    ] = None,
    timezone: Annotated[str | None, Option(help="The house's time zone, such as Europe/Paris.")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    stamps: Annotated[
        str | None, Option(help="start or end: which side of its interval a time marks.")
    ] = None,
    values: Annotated[str | None, Option(help="interval, or cumulative for a counter.")] = None,
    decimal: Annotated[str | None, Option(help="point or comma.")] = None,
    duplicates: Annotated[
        str | None, Option(help="first, last or sum: for one time with two values.")
    ] = None,
    blanks: Annotated[str | None, Option(help="gap (the default) or zero.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1250, if the names come out garbled.")] = None,
    sheet: Annotated[str | None, Option(help="The Excel sheet.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the readings in this .png, .pdf or .svg file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a meter file: columns, unit, period, gaps and totals."""
    from microgrid_gym.meters import read_meter
    from microgrid_gym.meters.summary import as_text, summarise

    if plot:
        from baselines.reporting.figures import check_picture, save_figure
        from baselines.reporting.meter import plot_meter

        check_picture(plot)
    readings = read_meter(
        file,
        column=column,
        unit=unit,
        timezone=timezone,
        date_order=date_order,
        stamps=stamps,
        values=values,
        decimal=decimal,
        duplicates=duplicates,
        blanks=blanks,
        encoding=encoding,
        sheet=sheet,
    )
    summary = summarise(readings)
    print(json.dumps(summary, indent=2, allow_nan=False) if as_json else as_text(summary))
    if plot:
        save_figure(plot_meter(readings), plot)
