"""The learner's settings. They were chosen on validation days."""

from typing import NamedTuple


class Recipe(NamedTuple):
    steps: int = 20_000_000
    episodes: int = 24  # in a batch
    hidden: tuple[int, ...] = (64, 64)
    learning_rate: float = 0.012  # it falls to zero in a straight line
    momentum: float = 0.95
    gradient_norm: float = 1.0  # longer gradients are cut to this
    # These two keep outputs away from where a device no longer answers. Both fade as (progress remaining)².
    noise: float = 0.2
    output_cost_eur_per_h: float = 0.001
    weight_decay: float = 0.0


GENERATED = Recipe()
# Months of real days are soon learnt by heart, so the run is short and the weights are held small.
RECORDED = Recipe(steps=4_000_000, learning_rate=0.01, noise=0.3, weight_decay=0.4)
PEAKS = RECORDED._replace(steps=6_000_000, episodes=12)  # its episodes are longer, as a peak lasts
# Its steps and episodes count houses. A batch is the fewest whole districts that have so many.
DISTRICT = Recipe(steps=55_000_000, episodes=48)
