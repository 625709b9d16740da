"""Regenerate the shipped demand chains for steps of 30 and 60 minutes, from those of 15 minutes."""

from pathlib import Path

from microgrid_gym.config.demand import refit_chain
from microgrid_gym.presets.seasons import HOUSEHOLDS
from microgrid_gym.support.files import write_text

if __name__ == "__main__":
    for household in HOUSEHOLDS:
        for minutes in (30, 60):
            path = Path(__file__).parents[1] / f"microgrid_gym/data/demand-{household}-{minutes}.json"
            write_text(path, refit_chain(household, minutes).to_json())
