"""Train the networks that ship for the default districts: the default run, with seed 0."""

import argparse
from pathlib import Path

from baselines import district_agent
from baselines.controllers.shipped import SHIPPED_HOUSES, district_path
from baselines.rl.training import train
from baselines.store.run import GRADIENT, RECORD
from microgrid_gym.presets.district import default_district
from microgrid_gym.presets.seasons import SEASONS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="runs found here are resumed")
    runs = parser.parse_args().runs
    for season in SEASONS:
        for houses in SHIPPED_HOUSES:
            district = default_district(season, houses)
            folder = runs / f"{season}-{houses}-gradient"
            train(district, GRADIENT, folder, resume=(folder / RECORD).exists())
            district_agent(str(folder), district).save(district_path(GRADIENT, season, houses))
