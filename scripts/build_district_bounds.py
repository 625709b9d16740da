"""Work out the bounds that ship for the default districts."""

from baselines.controllers.district.decomposition import decompose
from baselines.controllers.shipped import SHIPPED_HOUSES, district_path
from microgrid_gym.presets.district import default_district
from microgrid_gym.presets.seasons import SEASONS

if __name__ == "__main__":
    for season in SEASONS:
        for houses in SHIPPED_HOUSES:
            district = default_district(season, houses)
            decomposition = decompose(district, progress=False)
            decomposition.save(district_path("bound", season, houses))
            print(
                f"{district}: {decomposition.lower_bound:.4f} € in {decomposition.seconds:.0f} s", flush=True
            )
