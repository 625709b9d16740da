"""The `microgrid` command. Each command imports what it needs when it runs, so that help is quick."""

import os
import sys
import warnings
from typing import Annotated

import typer

import microgrid_gym
from baselines.cli.agents_help import BacktestCommand, CompareCommand
from baselines.cli.house import InitCommand, init, inspect
from baselines.cli.learning import record, train
from baselines.cli.recorded import backtest, savings
from baselines.cli.scoring import compare, study
from baselines.progress import say

app = typer.Typer(
    help="Score controllers of a house with a battery, a hot-water tank, heating and solar panels.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(cls=CompareCommand)(compare)
app.command(cls=BacktestCommand)(backtest)
app.command()(savings)
app.command()(train)
app.command()(record)
app.command()(study)
app.command(cls=InitCommand)(init)
app.command()(inspect)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"microgrid-gym {microgrid_gym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command. An error becomes one line on stderr, and the exit code 1."""
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # not every console has € and ±
    try:
        app(prog_name="microgrid")
    except Exception as error:
        if os.environ.get("MICROGRID_DEBUG"):
            raise
        say(_error_line(error))
        sys.exit(1)


def _error_line(error: Exception) -> str:
    # These are the errors that bad input gives. Any other is a fault in our code, or in a user's agent.
    if isinstance(error, ValueError | OSError | ImportError):
        message = str(error)
    else:
        message = f"{type(error).__name__}: {error} (MICROGRID_DEBUG=1 shows where)"
    return ", ".join([f"Error: {message}", *getattr(error, "__notes__", [])])
