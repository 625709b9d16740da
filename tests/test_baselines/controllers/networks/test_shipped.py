import json
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, make

from baselines import compare, pretrained


@pytest.mark.parametrize("name", ["ppo", "imitation"])
@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_the_arrays_act_as_torch_did_when_they_were_made(name, season):
    recorded, agent = (
        json.loads((ROOT / f"tests/data/{name}-{season}.json").read_text()),
        pretrained(name, make(season)),
    )
    np.testing.assert_allclose(
        [agent.act(np.array(each)) for each in recorded["observations"]], recorded["actions"], atol=2e-5
    )


@pytest.mark.parametrize(
    ("season", "limits"), [("winter", (0.2, 0.05)), ("spring", (0.12, 0.05)), ("summer", (0.04, 0.01))]
)
def test_the_shipped_networks_stay_near_the_optimum(season, limits):
    env = make(season)
    gaps = compare(env, {name: pretrained(name, env) for name in ("ppo", "imitation")}, 200).summary["gap"]
    np.testing.assert_array_less(gaps, limits)


def test_they_run_without_torch():
    code = "import sys, support, baselines; e = support.make()\n"
    code += "baselines.pretrained('ppo', e).act(e.reset()[0]); print('torch' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT / "tests").strip()
        == "False"
    )
