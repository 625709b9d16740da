"""Regenerate the synthetic meter file that `microgrid init --example` writes."""

from pathlib import Path

import numpy as np
import pandas as pd

from microgrid_gym.config.demand import generated_days
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.files import write_text

DAYS = 60
STEPS_PER_DAY = 48
WH_PER_KW = 500  # in half an hour
PATH = Path(__file__).parents[1] / "microgrid_gym/data/meter.csv"

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    load_kw, _ = generated_days("family", 30, DAYS)
    clear_kw = season_problem("spring").weather.pv_kw.reshape(STEPS_PER_DAY, 2).mean(axis=1)
    daily_sun = rng.uniform(0.2, 1.2, (DAYS, 1))
    passing_clouds = rng.uniform(0.8, 1.1, (DAYS, STEPS_PER_DAY))
    pv_kw = clear_kw * daily_sun * passing_clouds
    times = pd.date_range("2025-04-01", periods=STEPS_PER_DAY * DAYS, freq="30min")
    frame = pd.DataFrame(
        {
            "Time": times.strftime("%Y-%m-%d %H:%M"),
            "Consumption (Wh)": (WH_PER_KW * load_kw).round().astype(int).ravel(),
            "Solar (Wh)": (WH_PER_KW * pv_kw).round().astype(int).ravel(),
        }
    )
    outage = 20 * STEPS_PER_DAY + np.arange(18, 30)  # six hours, to show how gaps are treated
    write_text(PATH, frame.drop(outage).to_csv(index=False))
