"""Districts that several test files share."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from support import random_house

from microgrid_gym import House
from microgrid_gym.config import build_problem
from microgrid_gym.model.devices import Grid
from microgrid_gym.model.district.problem import District

DISTRICT = "Microgrid-District-v0"


def random_district(seed, exact=False, public_eur_per_kwh=0.6):
    """Three random kinds of house behind a random connection. If `exact`, it has a bound."""
    rng, first = np.random.default_rng(seed), random_house(seed)
    shared = {"weather": first["weather"], "tariff": first["tariff"], "grid": {}}
    grid = Grid(rng.choice([3, 8, np.inf]), 1.0, rng.choice([0, 2, np.inf]), bool(rng.integers(2)))
    if exact:
        shared["tariff"] = {"price_eur_per_kwh": rng.uniform(0.1, 0.24, 24).round(2).tolist()}
        shared["tariff"]["export_eur_per_kwh"] = float(rng.choice([0, 0.05]))
        grid = Grid(float(rng.choice([4, 10])))
    kinds = []
    for i in range(3):
        keys = random_house(10 * seed + i) | shared | {"random_start": bool(rng.random() < 0.25)}
        if keys["ev"] and exact:
            keys["ev"] |= {"public_eur_per_kwh": public_eur_per_kwh}
        if keys["ev"] and not exact:
            keys["ev"] |= {"sell": bool(rng.integers(2))}
        keys["comfort"] = {"ceiling_c": 22 if rng.random() < 0.3 else None}
        kinds.append(replace(build_problem(House(**keys)), name=f"kind {i}"))
    return District("random", tuple(kinds), (0, 1, 2, 1, 0), grid)


def write_district(text="", **houses):
    """A district file, with a house file for each (text, count)."""
    entries = ""
    for name, (keys, count) in houses.items():
        Path(f"{name}.toml").write_text(f"format_version = 1\n{keys}")
        entries += f'\n[[houses]]\nfile = "{name}.toml"\ncount = {count}\n'
    Path("district.toml").write_text(f"format_version = 1\n{text}\n{entries}")
    return "district.toml"
