"""Rules of the design that import-linter does not check, and the docstrings that the reference is made of."""

import ast
import inspect

import pytest
from support import ROOT

import baselines
import baselines.plots
import baselines.rl
import microgrid_gym
import microgrid_gym.devices
import microgrid_gym.jax


def test_no_file_imports_anothers_private_names():
    found = [
        f"{path.relative_to(ROOT)}: {alias.name}"
        for folder in ("microgrid_gym", "baselines", "scripts")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_")
    ]
    assert not found


@pytest.mark.parametrize(
    "package",
    [microgrid_gym, microgrid_gym.devices, microgrid_gym.jax, baselines, baselines.plots, baselines.rl],
)
def test_every_public_name_is_in_the_reference_with_a_docstring(package):
    reference = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference*.md"))
    for name in package.__all__:
        assert f".{name}\n" in reference and inspect.getdoc(getattr(package, name)), name
