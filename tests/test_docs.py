"""The examples in the README and the manual run, on smaller budgets."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, microgrid

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SMALL = {
    "compare": ["--episodes", "3"],
    "record": ["--episodes", "3"],
    "train": ["--episodes", "3", "--steps", "1000"],
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize(
    "page", [each for each in PAGES if blocks(each, "python")], ids=lambda each: each.name
)
def test_python_examples(page):
    code = re.sub(r"episodes=\d+", "episodes=5", "\n".join(blocks(page, "python"))).replace("500_000", "6000")
    exec(compile(code, str(page), "exec"), {"__name__": "example"})


@pytest.mark.parametrize("page", [each for each in PAGES if blocks(each, "sh")], ids=lambda each: each.name)
def test_commands(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
        elif arguments[0] == "study":  # minutes long: its parts have tests of their own
            usage = microgrid("study", "--help").stdout
            assert all(each in usage for each in arguments if each.startswith("--"))
        else:
            assert microgrid(*arguments, *SMALL.get(arguments[0], [])).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda each: each.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_ppo_example():
    output = subprocess.check_output([sys.executable, ROOT / "scripts/ppo_example.py", "1000"], text=True)
    assert re.search(r"^ppo +\d", output, re.M) and re.search(r"^sddp +\d", output, re.M)
