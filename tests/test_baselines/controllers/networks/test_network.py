import numpy as np
import pytest
from support import make

from baselines.controllers.networks.network import NetworkAgent
from baselines.controllers.shipped import shipped_path
from baselines.store.archive import peek_header


@pytest.mark.parametrize(("name", "file_format"), [("ppo", "network"), ("gradient", "policy")])
def test_one_class_reads_each_format_and_writes_it_back_unchanged(name, file_format):
    path = shipped_path(name, "winter")
    NetworkAgent.load(path, make("winter")).save("again.npz")
    assert peek_header("again.npz") == peek_header(path)
    assert peek_header(path)["format"] == f"microgrid-gym {file_format}"
    with np.load(path) as original, np.load("again.npz") as again:
        assert set(again) == set(original)
        for key in set(original) - {"header"}:
            np.testing.assert_array_equal(again[key], original[key], strict=True)


def test_a_network_keeps_to_its_problem_and_a_policy_to_its_shape(capsys):
    family = make("winter", household="family")
    with pytest.raises(ValueError, match="another problem"):
        NetworkAgent.load(shipped_path("ppo", "winter"), family)
    NetworkAgent.load(shipped_path("gradient", "winter"), family)
    assert "trained on another problem" in capsys.readouterr().err
