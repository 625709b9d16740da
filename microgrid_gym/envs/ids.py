"""The registered ids."""

from microgrid_gym.presets.seasons import SEASONS

ENV_IDS = {season: f"Microgrid-{season.title()}-v0" for season in SEASONS}
HOUSE_ID = "Microgrid-v0"
RECORDED_ID = "Microgrid-Recorded-v0"
DISTRICT_ID = "Microgrid-District-v0"
