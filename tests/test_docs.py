"""The examples in the README and the manual run, on smaller budgets."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support import ROOT, microgrid

from microgrid_gym import House

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SMALL = {"compare": ["--episodes", "3"], "record": ["--episodes", "3"], "train": ["--steps", "1000"]}
SHORT_YEAR_LINES = 2 + 24 * 34


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def shorten_the_year():
    lines = Path("year.csv").read_text().splitlines(keepends=True)
    Path("year.csv").write_text("".join(lines[:SHORT_YEAR_LINES]))


def test_the_page_of_keys_is_the_schemas():
    written = runpy.run_path(ROOT / "scripts/build_keys_page.py")["page"]()
    assert (ROOT / "docs/keys.md").read_text(encoding="utf-8") == written, "run scripts/build_keys_page.py"


@pytest.mark.parametrize("name", ["train-an-agent.md", "train-a-district.md", "meter-to-saving.md"])
def test_a_tutorial_has_no_block_that_is_not_run(name):
    """scripts/check_wheel.sh runs the console's, and test_init.py applies the TOML."""
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    run = {"sh", "console", "toml"} if name == "meter-to-saving.md" else {"python"}
    assert set(re.findall(r"^```(.*)", text, re.M)[::2]) == run


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert microgrid("--version").stdout.split()[-1] == version != "0.1.0"
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.slow
@pages_with("python")
def test_python_examples(page, quick_compiling):
    code = re.sub(r"episodes=\d+", "episodes=5", "\n".join(blocks(page, "python")))
    code = re.sub(r"learn\([\d_]+", "learn(6000", code).replace(".train()", ".train(3)")
    code = re.sub(r"Recipe\(steps=[\d_]+", "Recipe(steps=6000", code)
    if "microgrid init --year" in "".join(blocks(page, "sh")):
        microgrid("init", "--year")
        shorten_the_year()
    exec(compile(code, str(page), "exec"), {"__name__": "example"})
    for picture in re.findall(r'"(\w+\.png)"', code):
        assert Path(picture).stat().st_size > 5000


@pytest.mark.slow
@pages_with("sh")
def test_commands(page, quick_compiling):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
        elif arguments[0] == "study":  # minutes long: its parts have tests of their own
            usage = microgrid("study", "--help").stdout
            assert all(word in usage for word in arguments if word.startswith("--"))
        else:
            small = SMALL.get(arguments[0], [])
            if arguments[0] == "train" and "--recorded" not in arguments:
                small = small + SMALL["compare"]
            assert microgrid(*arguments, *small).stdout
        if "--year" in arguments:
            shorten_the_year()


@pages_with("toml")
def test_house_files(page):
    for block in blocks(page, "toml"):
        assert House(**tomllib.loads(block)) != House()


def prose(page):
    """The page without its blocks of code, in which a comment would pass for a heading."""
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?://)([^)]*)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert link and target.exists(), link
        if anchor:
            assert anchor in anchors(target), link


@pytest.mark.slow
def test_the_ppo_example():
    output = subprocess.check_output([sys.executable, ROOT / "scripts/ppo_example.py", "1000"], text=True)
    assert re.search(r"^ppo +\d", output, re.M) and re.search(r"^sddp +\d", output, re.M)
