import minari
import numpy as np
from support import microgrid


def test_minari_loads_a_recording_and_its_environment_replays_it():
    arguments = (
        "record",
        "spring",
        "--agent",
        "rule",
        "--dataset",
        "microgrid/rule-v0",
        "--episodes",
        203,
        "--seed",
        7,
        "--pv-sigma",
        0.2,
    )
    microgrid(*arguments)
    dataset = minari.load_dataset("microgrid/rule-v0")
    env, episode = dataset.recover_environment(), dataset[202]
    assert (dataset.total_episodes, dataset.total_steps) == (203, 203 * 96)
    np.testing.assert_array_equal(env.reset(seed=209)[0], episode.observations[0])
    np.testing.assert_allclose([env.step(action)[1] for action in episode.actions], episode.rewards)
    assert "exists already" in microgrid(*arguments, ok=False).stderr
