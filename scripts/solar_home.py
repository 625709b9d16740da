"""Score the controllers on the solar home benchmark (docs/solar-home.toml)."""

import argparse
from pathlib import Path

import gymnasium

from baselines import compare
from baselines.controllers.catalogue import build_agents
from microgrid_gym import House


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the benchmark's CSV file, with the columns GC and GG")
    parser.add_argument("--agents", default="idle-battery,rule,mpc,sddp,markov-sddp,oracle")
    arguments = parser.parse_args()
    keys = House.read(Path(__file__).parents[1] / "docs/solar-home.toml").model_dump()
    keys["meter"]["load"]["file"] = keys["meter"]["pv"]["file"] = arguments.data
    try:
        env = gymnasium.make("Microgrid-v0", config=House(**keys))
        results = compare(env, build_agents(arguments.agents.split(","), env))
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(results, end="\n\n")
    for name, cost in results.summary["cost"].items():
        print(f"{results.label(name):28}{cost / keys['days']:.6f} € a day")


if __name__ == "__main__":
    main()
