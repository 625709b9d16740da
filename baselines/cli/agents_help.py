"""Listing our controllers under a command's help.

The names come from the registry, which imports every solver. So it is read only when the help is shown.
"""

from typing import Any

from typer.core import TyperCommand


class CompareCommand(TyperCommand):
    """Its help ends with the controllers for one house and for a district."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_names(formatter, ["HOUSE", "DISTRICT"])


class BacktestCommand(TyperCommand):
    """Its help ends with the controllers for recorded days."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_names(formatter, ["RECORDED"])


def _write_names(formatter: Any, kind_names: list[str]) -> None:
    from baselines.agents.registry import TaskKind, names_for

    for kind_name in kind_names:
        kind = TaskKind[kind_name]
        with formatter.section(f"Our agents for {kind.value}"):
            formatter.write_text(", ".join(names_for(kind)))
