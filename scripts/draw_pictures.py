"""Redraw the manual's pictures, by running the tutorials as they are written."""

import argparse
import base64
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from baselines import MPC, compare, pretrained
from baselines.plots import plot_regret
from baselines.reporting.figures import save_figure
from microgrid_gym import MicrogridEnv

DOCS = Path(__file__).resolve().parents[1] / "docs"


def blocks(page: str, language: str) -> str:
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S))


def overview() -> None:
    env = MicrogridEnv("summer")
    figure = plot_regret(compare(env, {"mpc": MPC(env), "sddp": pretrained("sddp", env)}))
    figure.set_size_inches(10, 6)
    save_figure(figure, "overview.png")


def training() -> None:
    subprocess.run([sys.executable, "-c", blocks("train-an-agent.md", "python")], check=True)


def district() -> None:
    subprocess.run([sys.executable, "-c", blocks("train-a-district.md", "python")], check=True)


def saving() -> None:
    for line in filter(None, blocks("meter-to-saving.md", "sh").splitlines()):
        subprocess.run([sys.executable, "-m", "baselines.cli", *shlex.split(line)[1:]], check=True)
    first_picture = re.findall('base64,([^"]*)', Path("report.html").read_text(encoding="utf-8"))[0]
    Path("sizes.png").write_bytes(base64.b64decode(first_picture))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (overview, training, district, saving)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    with TemporaryDirectory() as folder, chdir(folder):
        for name in parser.parse_args().only:
            parts[name]()
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
