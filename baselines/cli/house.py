"""`microgrid init` and `microgrid inspect`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli.options import AsJson
from microgrid_gym.support.files import write_text

Column = Annotated[
    list[str] | None, Option(help="A column or register, or part of its name. Several are added up.")
]
Unit = Annotated[str | None, Option(help="W, kW, Wh, kWh, l, m3, EUR/MWh, EUR/kWh, ct/kWh and the like.")]
Timezone = Annotated[str | None, Option(help="The house's time zone, such as Europe/Paris.")]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.")]
Stamps = Annotated[str | None, Option(help="start or end: which side of its interval a time marks.")]
Values = Annotated[str | None, Option(help="interval, or cumulative for a counter.")]
Decimal = Annotated[str | None, Option(help="point or comma.")]
Duplicates = Annotated[str | None, Option(help="first, last or sum: for one time with two values.")]
Blanks = Annotated[str | None, Option(help="gap (the default) or zero.")]
Encoding = Annotated[str | None, Option(help="Such as cp1250, if the names come out garbled.")]
Sheet = Annotated[str | None, Option(help="The Excel sheet.")]


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("house.toml"),
    example: Annotated[
        bool, Option("--example", help="A house with meter data, and its synthetic meter.csv of 60 days.")
    ] = False,
    year: Annotated[
        bool, Option("--year", help="A house on spot prices, and its synthetic year.csv, for back-tests.")
    ] = False,
    export: Annotated[
        Path | None, Option("--from", help="A house for this meter export, read with the options below.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    column: Column = None,
    unit: Unit = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    stamps: Stamps = None,
    values: Values = None,
    decimal: Decimal = None,
    duplicates: Duplicates = None,
    blanks: Blanks = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Write a commented house file to start from."""
    options = {
        "unit": unit,
        "timezone": timezone,
        "date_order": date_order,
        "stamps": stamps,
        "values": values,
        "decimal": decimal,
        "duplicates": duplicates,
        "blanks": blanks,
        "encoding": encoding,
        "sheet": sheet,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if example + year + bool(export) > 1:
        raise ValueError("--example, --year and --from each write another house: pass one")
    if (given or column) and not export:
        raise ValueError("the options for reading a meter file go with --from")

    if export:
        from microgrid_gym.config.from_export import house_file_for

        if export.resolve() == path.resolve():
            raise ValueError(f"{path} is the export itself: name another file to write")
        texts = {path: house_file_for(export, path, column or [], given)}
    elif year:
        from microgrid_gym.config import synthetic

        texts = {path: synthetic.HOUSE_FILE, path.with_name("year.csv"): synthetic.year_as_csv()}
    elif example:
        texts = {path: _shipped("example.toml"), path.with_name("meter.csv"): _shipped("meter.csv")}
    else:
        texts = {path: _shipped("house.toml")}
    for target in texts:
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists already: pass --overwrite, or another path")
    for target, text in texts.items():
        write_text(target, text)
        print(f"Wrote {target}" + (": open it, and fill in the values that are marked" if export else ""))


def _shipped(name: str) -> str:
    return (files("microgrid_gym") / "data" / name).read_text(encoding="utf-8")


def inspect(
    file: Annotated[Path, Argument(help="A CSV or Excel file of meter readings or prices.")],
    column: Column = None,
    unit: Unit = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    stamps: Stamps = None,
    values: Values = None,
    decimal: Decimal = None,
    duplicates: Duplicates = None,
    blanks: Blanks = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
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
