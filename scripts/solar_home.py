"""Back-test the controllers on the solar home benchmark (docs/solar-home.toml)."""

import argparse
from pathlib import Path

from baselines import backtest
from microgrid_gym import House


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the benchmark's CSV file, with the columns GC and GG")
    parser.add_argument("--agents", default="idle-battery,self-consumption,timer,mpc,adaptive,oracle")
    args = parser.parse_args()
    keys = House.read(Path(__file__).parents[1] / "docs/solar-home.toml").model_dump(exclude_unset=True)
    keys["meter"]["load"]["file"] = keys["meter"]["pv"]["file"] = args.data
    try:
        results = backtest(keys, args.agents)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(results, results.summary["cost_per_day"].round(6).to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
