"""No module imports itself by way of others, not even inside a function or for its types alone."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest
from support import ROOT


def module_graph(root, packages):
    """Map each module of these packages to those of them that it imports, anywhere in its file."""
    paths = {}
    for package in packages:
        for path in (root / package).rglob("*.py"):
            name = ".".join(path.relative_to(root).with_suffix("").parts)
            paths[name.removesuffix(".__init__")] = path

    graph = {}
    for module, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    imported.add(submodule if submodule in paths else node.module)
        graph[module] = imported & set(paths)
    return graph


def find_cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_there_is_no_import_cycle():
    graph = module_graph(ROOT, ["microgrid_gym", "baselines"])
    assert "baselines.scoring.comparison" in graph["baselines.cli.scoring"]  # which is inside a function
    cycle = find_cycle(graph)
    assert not cycle, " imports ".join(cycle)


@pytest.mark.parametrize(
    "source",
    [
        "import toy.first",
        "def late():\n    from toy import first",
        "if TYPE_CHECKING:\n    from toy.first import Thing",
    ],
)
def test_a_hidden_cycle_is_found(source):
    Path("toy").mkdir()
    Path("toy/__init__.py").touch()
    Path("toy/first.py").write_text("from toy.second import thing")
    Path("toy/second.py").write_text(source)
    assert set(find_cycle(module_graph(Path(), ["toy"]))) == {"toy.first", "toy.second"}
