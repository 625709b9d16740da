"""Regenerate the synthetic meter file that `microgrid init --example` writes."""

from pathlib import Path

import numpy as np
import pandas as pd

from microgrid_gym.config.demand import generated_days
from microgrid_gym.presets.seasons import season_problem
from microgrid_gym.support.files import write_text

DAYS = 60

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    load_kw, _ = generated_days("family", 30, DAYS)
    clear_kw = season_problem("spring").weather.pv_kw.reshape(48, 2).mean(axis=1)
    pv_kw = clear_kw * rng.uniform(0.2, 1.2, (DAYS, 1)) * rng.uniform(0.8, 1.1, (DAYS, 48))
    frame = pd.DataFrame(
        {
            "Time": pd.date_range("2025-04-01", periods=48 * DAYS, freq="30min").strftime("%Y-%m-%d %H:%M"),
            "Consumption (Wh)": (500 * load_kw).round().astype(int).ravel(),
            "Solar (Wh)": (500 * pv_kw).round().astype(int).ravel(),
        }
    )
    outage = range(48 * 20 + 18, 48 * 20 + 30)  # six hours, to show how gaps are treated
    write_text(
        Path(__file__).parents[1] / "microgrid_gym/data/meter.csv", frame.drop(outage).to_csv(index=False)
    )
