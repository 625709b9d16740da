import json
import subprocess
import sys

import numpy as np
import pytest
from published import DISTRICT_DAYS, HOUSE_DAYS, published_gap
from support import ROOT, make

from baselines import compare, pretrained
from microgrid_gym.district import parallel_env


@pytest.mark.parametrize("name", ["ppo", "imitation"])
@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_the_arrays_act_as_torch_did_when_they_were_made(name, season):
    recorded = json.loads((ROOT / f"tests/data/{name}-{season}.json").read_text())
    agent = pretrained(name, make(season))
    actions = [agent.act(np.array(observation)) for observation in recorded["observations"]]
    np.testing.assert_allclose(actions, recorded["actions"], atol=2e-5)


@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_the_shipped_networks_have_their_published_gaps(season):
    env = make(season)
    agents = {name: pretrained(name, env) for name in ("paired", "ppo", "imitation", "gradient")}
    gaps = compare(env, agents, HOUSE_DAYS, workers=1).summary["gap"]
    assert gaps.to_dict() == {name: published_gap(name, season) for name in agents}


@pytest.mark.parametrize("houses", [12, 48])
@pytest.mark.parametrize("season", ["winter", "spring", "summer"])
def test_the_districts_shipped_networks_have_their_published_gaps(season, houses):
    env = parallel_env(season, houses)
    results = compare(env, {"gradient": pretrained("gradient", env)}, DISTRICT_DAYS, workers=1)
    assert results.summary.loc["gradient", "gap"] == published_gap("gradient", season, houses)


def test_paired_is_shipped_for_one_district():
    env = parallel_env("winter", 12)
    results = compare(env, "paired", DISTRICT_DAYS, workers=1)
    assert results.summary.loc["paired", "gap"] == published_gap("paired", "winter", 12)
    with pytest.raises(ValueError, match=r"12 houses in winter, not for this one.*--algo paired"):
        pretrained("paired", parallel_env("summer", 12))


def test_they_run_without_torch():
    code = "import sys, support, baselines; e = support.make()\n"
    code += "baselines.pretrained('ppo', e).act(e.reset()[0]); print('torch' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT / "tests").strip()
        == "False"
    )
