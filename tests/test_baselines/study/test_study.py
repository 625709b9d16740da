import re
import subprocess
import sys
import time
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from support import make

from baselines import MPC, compare
from baselines.study import plan
from baselines.study.claims import judge_positive, learning_answer
from baselines.study.page import Page
from baselines.study.plan import FULL, Size, read_recorded
from baselines.study.report import write_report
from baselines.study.store import Study
from microgrid_gym import optimisation_days

TINY = Size(4, 2, 4, (0.0, 0.5), (2, 5), (0.0, 0.1), 1)
# A study of the cheaper tasks, in a process that can be killed.
CHILD = f"""
import sys, pathlib
from baselines.study.plan import Size
from baselines.study.store import Study
study = Study(pathlib.Path(sys.argv[1]), {TINY!r}, [])
study.tasks = [t for t in study.tasks if t.season == "summer" and t.agent in ("rule", "mpc", "sddp")]
study.complete(2, sys.argv[2] if sys.argv[2:] else None)
"""


def stored(folder):
    return {path.name: (np.load(path)["costs"], np.load(path)["gaps"]) for path in Path(folder).glob("*.npz")}


@pytest.mark.slow
def test_a_killed_study_and_a_cluster_give_the_same_figures():
    process = subprocess.Popen([sys.executable, "-c", CHILD, "killed"])
    while process.poll() is None and len(list(Path("killed").glob("*.npz"))) < 3:
        time.sleep(0.02)
    process.kill()
    process.wait()
    first, *kept = sorted(Path("killed").glob("*.npz"))
    first.write_bytes(first.read_bytes()[:100])
    written = [path.stat().st_mtime_ns for path in kept]
    subprocess.run([sys.executable, "-c", CHILD, "killed"], check=True)
    assert [path.stat().st_mtime_ns for path in kept] == written and len(stored("killed")) > len(kept) + 1
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        subprocess.run([sys.executable, "-c", CHILD, "cluster", cluster.scheduler_address], check=True)
    np.testing.assert_equal(stored("killed"), stored("cluster"))


@pytest.mark.slow
def test_the_report_is_whole_and_agrees_with_compare(monkeypatch):
    monkeypatch.setattr(plan, "AGENTS", ("rule", "mpc", "sddp", "markov-sddp", "paired", "oracle"))
    days = optimisation_days(make(household="family").unwrapped.problem, 4)
    np.savez("<b>=days.npz", load_kw=days["load_kw"], hot_water_l=days["hot_water_kwh"] / 0.0407)
    study = Study(Path("out/tasks"), TINY, [read_recorded(Path("<b>=days.npz"), TINY)])
    study.complete(1, None)
    page = write_report(study, Path("out"), "microgrid study --out <i>").read_text()

    assert study.files[0].household == "family" and "oracle (perfect foresight)" in page
    words = re.sub('base64,[^"]*', "", page)
    assert not re.search(r"<b>|<i>|http|<script|\bnan\b", words)
    assert (
        page.count("<img")
        == len(list(Path("out/figures").glob("*.png")))
        == len(list(Path("out/figures").glob("*.pdf")))
        > 10
    )
    assert (
        page.count("<table")
        == len(list(Path("out/tables").glob("*.csv")))
        == len(list(Path("out/tables").glob("*.tex")))
    )
    costs = pd.read_csv("out/tables/costs.csv").set_index(["Season", "Agent"])
    assert costs.loc[("winter", "mpc"), "Total cost (€)"] == pytest.approx(
        compare(make("winter"), {"mpc": MPC(make("winter"))}, 4).costs("mpc").mean()
    )
    gaps = compare(make("winter"), "paired,mpc", 4).summary["gap"]
    learning = pd.read_csv("out/tables/learning.csv").set_index("Season")
    assert learning.loc["winter", "Gap less mpc's (€)"] == pytest.approx(gaps["paired"] - gaps["mpc"])
    assert escape(learning_answer(study)) in page


def test_the_full_plan_has_the_papers_sizes():
    tasks = plan.plan(FULL, [])
    assert len({task.name for task in tasks}) == len(tasks)
    assert sum(task.last - task.first for task in tasks if task.pv_sigma == 0.5) == 3 * 10_000


def test_a_verdict_follows_the_interval():
    noise = np.tile([1.0, -1.0], 50)
    assert [judge_positive(noise + mean)[0] for mean in (0.5, 0.1, -0.5)] == [
        "holds",
        "undecided",
        "does not hold",
    ]


def test_the_answer_on_learning_follows_each_seasons_interval(monkeypatch):
    def paired_less(study, season, rival):
        against_sddp = {"winter": -0.5, "spring": 0.1, "summer": -0.5}[season]
        return np.tile([1.0, -1.0], 50) + {"mpc": -0.5, "sddp": against_sddp, "markov-sddp": 0.5}[rival]

    monkeypatch.setattr("baselines.study.tables.paired_less", paired_less)
    assert learning_answer(None) == (
        "Against MPC it is ahead in every season. Against the paper's SDDP it is ahead in winter and summer, "
        "and level in spring. Against Markov SDDP it is behind in every season."
    )


def test_names_stay_text_in_every_format():
    page = Page(Path(), "title")
    page.table("t", pd.DataFrame({"Agent": [r"=1+<x>&_\input{y}%"], "Cost (€)": [-1.0]}), "caption")
    assert "=1+&lt;x&gt;&amp;" in page.write().read_text()
    assert Path("tables/t.csv").read_text().splitlines()[1] == r"'=1+<x>&_\input{y}%,-1.0"
    assert r"\&\_\textbackslash{}input\{y\}\% & -1.000" in Path("tables/t.tex").read_text()
