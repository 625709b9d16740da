"""`microgrid backtest` and `microgrid savings`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli.options import AsJson, ResultsPath, Workers, check_results_path, save, show
from baselines.progress import say
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import check_writable

HouseFile = Annotated[Path, Argument(metavar="HOUSE", help="A house file (.toml) with meter data.")]
_AGENTS_HELP = (
    "Comma-separated: the names below, a saved agent's path, or module:Class. The oracle has perfect "
    "foresight."
)


def backtest(
    house: HouseFile,
    agents: Annotated[str, Option(help=_AGENTS_HELP)] = "idle-battery,self-consumption,adaptive,oracle",
    as_json: AsJson = False,
    plot: Annotated[Path | None, Option(help="Draw the costs in this .png, .pdf or .svg file.")] = None,
    out: ResultsPath = None,
) -> None:
    """Play agents once through a home's recorded days."""
    from baselines.scoring import backtesting

    if plot:
        from baselines.reporting.backtest import plot_backtest
        from baselines.reporting.figures import check_picture, save_figure

        check_picture(plot)
    check_results_path(out)
    with redirect_stdout(sys.stderr):  # a user's agent may print
        results = backtesting.backtest(house, agents)
    show(results, as_json)
    save(results, out)
    if plot:
        save_figure(plot_backtest(results), plot)


def savings(
    house: HouseFile,
    battery_kwh: Annotated[str, Option(help="The sizes to try, with commas between them.")] = "0,5,10",
    battery_eur_per_kwh: Annotated[
        float | None, Option(help="What a battery costs, installed. Gives the years to pay back.")
    ] = None,
    out: Annotated[Path | None, Option(help="Write the report to this .html file.")] = None,
    as_json: AsJson = False,
    workers: Workers = None,
    pv_kwp: Annotated[
        str | None, Option(help="Sizes of panels to try with each battery, such as 0,4,8.")
    ] = None,
    pv_eur_per_kwp: Annotated[float | None, Option(help="What further panels cost, installed.")] = None,
) -> None:
    """Work out what batteries and panels of several sizes would have saved a home."""
    from baselines.homes.savings import savings as find_savings

    sizes_kwh = _numbers("--battery-kwh", battery_kwh)
    sizes_kwp = None if pv_kwp is None else _numbers("--pv-kwp", pv_kwp)
    if out:
        check_choice(f"the ending of {out}", out.suffix.lower(), (".html", ".htm"))
        check_writable(out)
    found = find_savings(
        house,
        sizes_kwh=sizes_kwh,
        battery_eur_per_kwh=battery_eur_per_kwh,
        workers=workers,
        pv_kwp=sizes_kwp,
        pv_eur_per_kwp=pv_eur_per_kwp,
    )
    if as_json:  # the table shows its cautions itself
        for caution in found.cautions:
            say(f"Warning: {caution}")
    show(found, as_json)
    if out:
        from baselines.homes.savings_page import write_savings_page

        write_savings_page(found, out)
        say(f"The report is in {out}.")


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} takes numbers such as 0,5,7.5, not {text!r}") from None
