"""Regenerate the shipped value functions behind the gap, from the shipped Markov SDDP."""

from baselines import pretrained
from baselines.controllers.shipped import shipped_path
from baselines.scoring.bounds.certificate import certify
from microgrid_gym.presets.seasons import SEASONS, season_problem

if __name__ == "__main__":
    for season in SEASONS:
        path = shipped_path("certificate", season)
        sddp = pretrained("markov-sddp", season_problem(season))
        certify(sddp).save(path)
        print(f"{path.name}: {path.stat().st_size:,} bytes")
