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

from baselines.reporting.figures import colours, new_figure, save_figure
from baselines.rl.training import train
from baselines.rl.validation import ValidationDays, as_curve
from baselines.store.run import GRADIENT, Run
from microgrid_gym import MicrogridEnv

DOCS = Path(__file__).resolve().parents[1] / "docs"


def code_blocks(page: str, language: str) -> str:
    """All the code in one language on a page of the manual."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def overview() -> None:
    """A default run of the gradient learner, beside its rivals and the bound."""
    env = MicrogridEnv("winter")
    train(env.problem, GRADIENT, Path("run"))
    curve = as_curve(Run.read(Path("run")).curve)
    references = ValidationDays(env, 200).references
    colour = colours(references) | {"bound": "k"}
    figure, axes = new_figure(size_in=(7.5, 3.2))
    axes.plot(curve["seconds"], curve["cost"], ".-", color=colours([GRADIENT])[GRADIENT], lw=2)
    axes.legend(["the network, as it learns"], loc="upper right")
    for name, label in {"mpc": "MPC", "sddp": "SDDP", "bound": "the bound"}.items():
        axes.axhline(references[name], color=colour[name], ls="--", lw=1.2)
        axes.annotate(label, (1.01, references[name]), xycoords=axes.get_yaxis_transform(), va="center")
    axes.set(
        xlabel="Seconds of training, on one core", ylabel="Expected cost of a winter day (€)", xlim=(0, None)
    )
    save_figure(figure, "overview.png")


def training() -> None:
    subprocess.run([sys.executable, "-c", code_blocks("train-an-agent.md", "python")], check=True)


def district() -> None:
    subprocess.run([sys.executable, "-c", code_blocks("train-a-district.md", "python")], check=True)


def saving() -> None:
    for line in filter(None, code_blocks("meter-to-saving.md", "sh").splitlines()):
        subprocess.run([sys.executable, "-m", "baselines.cli", *shlex.split(line)[1:]], check=True)
    first_picture = re.findall('base64,([^"]*)', Path("report.html").read_text(encoding="utf-8"))[0]
    Path("sizes.png").write_bytes(base64.b64decode(first_picture))


if __name__ == "__main__":
    drawings = {"overview": overview, "training": training, "district": district, "saving": saving}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=drawings, default=list(drawings))
    with TemporaryDirectory() as folder, chdir(folder):
        for name in parser.parse_args().only:
            drawings[name]()
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
