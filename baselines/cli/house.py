"""`microgrid init` and `microgrid inspect`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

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
FileTimezone = Annotated[str | None, Option(help="The zone of the file's times, if it is not the house's.")]
TimeColumn = Annotated[
    list[str] | None, Option(help="The column of times, by name or number. Repeat it for a date and a time.")
]
TimeFormat = Annotated[str | None, Option(help="How the times are written, such as '%d/%m/%Y %H:%M'.")]
Year = Annotated[int | None, Option(help="The first row's year, if the dates have none.")]
InitYear = Annotated[
    int | None,
    Option(
        metavar="[YEAR]",
        help="Alone: a house on spot prices, and its synthetic year.csv, for back-tests. With --from: the "
        "first row's year, if the dates have none.",
    ),
]
Date = Annotated[str | None, Option(help="The first row's day, such as 2024-06-21, if there are no dates.")]
HeaderRow = Annotated[int | None, Option(help="The line that names the columns, from 1.")]
Transpose = Annotated[bool, Option("--transpose", help="The times run along a row, and not down a column.")]

_READING_OPTIONS = (
    "unit",
    "timezone",
    "date_order",
    "stamps",
    "values",
    "decimal",
    "duplicates",
    "blanks",
    "encoding",
    "sheet",
    "file_timezone",
    "time_column",
    "time_format",
    "year",
    "date",
    "header_row",
    "transpose",
)


def _reading_options(context: Context) -> dict[str, Any]:
    """Return the options of `read_meter` that the command was given."""
    options = {name: context.params[name] for name in _READING_OPTIONS}
    return {name: value for name, value in options.items() if value is not False and value not in (None, ())}


class InitCommand(TyperCommand):
    """`--year` takes a value beside `--from`, and is a flag without it. Typer has no such option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        has_from = any(word.partition("=")[0] == "--from" for word in args)
        if not has_from:
            args = ["--synthetic-year" if word == "--year" else word for word in args]
        return super().parse_args(ctx, args)


def init(
    context: Context,
    path: Annotated[Path, Argument(help="The file to write.")] = Path("house.toml"),
    example: Annotated[
        bool, Option("--example", help="A house with meter data, and its synthetic meter.csv of 60 days.")
    ] = False,
    synthetic_year: Annotated[bool, Option("--synthetic-year", hidden=True)] = False,
    export: Annotated[
        Path | None, Option("--from", help="A house for this meter export, read with the options below.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    load: Annotated[
        list[str] | None, Option(help="The series of all that the house used. Several are added up.")
    ] = None,
    pv: Annotated[list[str] | None, Option(help="The series of all that the panels gave.")] = None,
    grid_import: Annotated[
        list[str] | None,
        Option(
            "--import", help="The series of what came from the grid, or a net flow with imports positive."
        ),
    ] = None,
    grid_export: Annotated[
        list[str] | None,
        Option("--export", help="The series of what went to the grid, or a net flow with exports positive."),
    ] = None,
    column: Annotated[list[str] | None, Option(help="A series to use, as what its name says it is.")] = None,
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
    file_timezone: FileTimezone = None,
    time_column: TimeColumn = None,
    time_format: TimeFormat = None,
    year: InitYear = None,
    date: Date = None,
    header_row: HeaderRow = None,
    transpose: Transpose = False,
) -> None:
    """Write a commented house file to start from."""
    reading_options = _reading_options(context)
    series_by_role = {
        "load": load or [],
        "pv": pv or [],
        "import": grid_import or [],
        "export": grid_export or [],
    }
    if sum([example, synthetic_year, export is not None]) > 1:
        raise ValueError("--example, --year and --from each write another house: pass one")
    if (reading_options or column or any(series_by_role.values())) and not export:
        raise ValueError("the options for reading a meter file go with --from")

    if export:
        from microgrid_gym.homes.from_export import house_file_for

        if export.resolve() == path.resolve():
            raise ValueError(f"{path} is the export itself: name another file to write")
        _check_free(path, overwrite)  # before a long read, and its warnings
        texts = {path: house_file_for(export, path, column or [], reading_options, series_by_role)}
    elif synthetic_year:
        from microgrid_gym.config import synthetic

        texts = {path: synthetic.HOUSE_FILE, path.with_name("year.csv"): synthetic.year_as_csv()}
    elif example:
        texts = {path: _shipped_text("example.toml"), path.with_name("meter.csv"): _shipped_text("meter.csv")}
    else:
        texts = {path: _shipped_text("house.toml")}
    for target in texts:
        _check_free(target, overwrite)
    advice = ": open it, and fill in the values that are marked" if export else ""
    for target, text in texts.items():
        write_text(target, text)
        print(f"Wrote {target}{advice}")


def _check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already: pass --overwrite, or another path")


def _shipped_text(name: str) -> str:
    return (files("microgrid_gym") / "data" / name).read_text(encoding="utf-8")


def inspect(
    context: Context,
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
    file_timezone: FileTimezone = None,
    time_column: TimeColumn = None,
    time_format: TimeFormat = None,
    year: Year = None,
    date: Date = None,
    header_row: HeaderRow = None,
    transpose: Transpose = False,
    plot: Annotated[Path | None, Option(help="Draw the readings in this .png, .pdf or .svg file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a meter file: columns, unit, period, gaps and totals."""
    from microgrid_gym.homes.meters import read_meter
    from microgrid_gym.homes.meters.summary import as_text, summarise

    if plot:
        from baselines.homes.meter_plot import plot_meter
        from baselines.reporting.figures import check_picture, save_figure

        check_picture(plot)
    readings = read_meter(file, column=column, **_reading_options(context))
    summary = summarise(readings)
    print(json.dumps(summary, indent=2, allow_nan=False) if as_json else as_text(summary))
    if plot:
        save_figure(plot_meter(readings), plot)
