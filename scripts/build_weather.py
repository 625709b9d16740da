"""Regenerate the shipped weather of the three seasons. Different values need new environment ids."""

import json
from pathlib import Path

from microgrid_gym.config.solar import paris_day
from microgrid_gym.model.weather import Surfaces
from microgrid_gym.presets.seasons import SEASONS
from microgrid_gym.support.files import write_text

if __name__ == "__main__":
    tables = {}
    for season, day in SEASONS.items():
        weather = vars(paris_day(*day, Surfaces()))
        tables[season] = {name: values.round(6).tolist() for name, values in weather.items()}
        daily_energy = {
            f"{name}h": round(float(values.sum()) / 4, 2) for name, values in weather.items() if "kw" in name
        }
        print(season, daily_energy)
    write_text(Path(__file__).parents[1] / "microgrid_gym/data/weather.json", json.dumps(tables) + "\n")
