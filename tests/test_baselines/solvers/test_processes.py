"""Nothing that we start outlives its parent, or keeps it from hearing Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import home

from baselines import backtest

LAUNCHES = """
import time
from baselines.solvers import helper

helper._has_spare_core = lambda: True
with helper.Helper() as second:
    second.launch("json")
    if {waits}:
        second._ready.result()
    print(*second._pool._processes, flush=True)
    time.sleep(100)
"""


@pytest.mark.parametrize("is_ready", [False, True])
def test_a_helper_ends_with_its_parent(is_ready, monkeypatch):
    if is_ready:  # and it keeps a dead parent's id, as on Windows
        Path("sitecustomize.py").write_text("import os\nos.getppid = lambda first=os.getppid(): first\n")
        monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    command = [sys.executable, "-c", LAUNCHES.format(waits=is_ready)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    deadline = time.monotonic() + 30
    with suppress(psutil.NoSuchProcess):
        while helper.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                helper.kill()
                pytest.fail("the helper outlived its parent")
            time.sleep(0.1)


def test_ctrl_c_stops_the_oracles_search(monkeypatch):
    monkeypatch.setattr("baselines.controllers.planning.oracle._TIME_LIMIT_S", 60)
    keys = home(33, 3, tank={}, tariff={"price_eur_per_kwh": 0.2, "export_eur_per_kwh": 0.3})
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(4, os.kill, (os.getpid(), signal.SIGINT))
    due = time.monotonic() + 4
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            backtest(keys, ["oracle"], progress=False)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, earlier)
    assert time.monotonic() - due < 2
    for thread in (thread for thread in threading.enumerate() if thread.name == "highs"):
        thread.join(30)
        assert not thread.is_alive()
