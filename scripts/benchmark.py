"""Print each speed and memory figure with its ratio, from one run. Run it on an idle machine."""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
import psutil
from plain_sddp import plain_bounds
from threadpoolctl import threadpool_limits

from baselines import MPC, SDDP, MarkovSDDP, RuleBased, backtest, compare, pretrained
from baselines.controllers.district.decomposition import decompose
from baselines.scoring.house.play import play
from baselines.solvers.sddp import Approximation, Risk, iterate
from microgrid_gym import assessment_days
from microgrid_gym.config.synthetic import HOUSE_FILE, year_as_csv
from microgrid_gym.district import parallel_env
from microgrid_gym.envs.ids import DISTRICT_ID, ENV_IDS, HOUSE_ID
from microgrid_gym.presets.district import default_district

SUMMER = ENV_IDS["summer"]
CHECKOUT = Path(__file__).parents[1]


def line(name: str, figure: str, ratio: float, target: float, at_least: bool = False) -> None:
    met = ratio >= target if at_least else ratio <= target
    print(
        f"{name:40}{figure:48}ratio {ratio:6.2f}  target {'≥' if at_least else '≤'} {target:<4g} "
        f"{'met' if met else 'MISSED'}",
        flush=True,
    )


def under(name: str, value: float, limit: float, unit: str) -> None:
    line(name, f"{value:.3g} {unit}, limit {limit:g}", value / limit, 1)


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def stepping(env: Any, steps: int) -> Callable[[], None]:
    """Random actions, with the resets that they need."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(16)] * (steps // 16)
    single = not hasattr(env, "num_envs")

    def work() -> None:
        env.reset(seed=0)
        for action in actions:
            result = env.step(action)
            if single and (result[2] or result[3]):
                env.reset()

    return work


def median_seconds(*works: Callable[[], Any], rounds: int = 21) -> list[float]:
    """Each work's time. They take turns, so that a busy moment slows them all, and a first round warms up."""
    times_s = [[seconds(work) for work in works] for _ in range(1 + rounds)]
    return np.median(times_s[1:], axis=0).tolist()


def environments() -> None:
    ours_s, peer_s = median_seconds(stepping(gym.make(SUMMER), 9600), stepping(gym.make("Pendulum-v1"), 9600))
    figure = f"{9600 / ours_s:,.0f}, Pendulum-v1 {9600 / peer_s:,.0f}"
    line("steps a second, gym.make", figure, peer_s / ours_s, 2.4, at_least=True)

    rows = 1024
    steps = 976
    vectors = (
        gym.make_vec(SUMMER, rows),
        gym.make_vec("CartPole-v1", rows),
        gym.make_vec(HOUSE_ID, rows, config=[random_house(seed) for seed in range(rows)]),
    )
    ours_s, peer_s, mixed_s = median_seconds(*(stepping(envs, steps) for envs in vectors))
    figure = f"{rows * steps / ours_s:,.0f}, CartPole-v1 {rows * steps / peer_s:,.0f}"
    line("steps a second, 1,024 vector", figure, peer_s / ours_s, 1, at_least=True)
    figure = f"{1e6 * mixed_s / steps:.0f} µs, one house in all {1e6 * ours_s / steps:.0f} µs"
    line("a step of 1,024 different houses", figure, mixed_s / ours_s, 1.3)


def random_house(seed: int) -> dict[str, Any]:
    """The paper's devices, with other numbers in every one, and its own household, season and price."""
    rng = np.random.default_rng(seed)
    return {
        "household": str(rng.choice(["single", "family"])),
        "weather": {"season": str(rng.choice(list(ENV_IDS)))},
        "battery": {
            "capacity_kwh": rng.uniform(2, 12),
            "power_kw": rng.uniform(0.5, 4),
            "charge_efficiency": rng.uniform(0.9, 1),
            "discharge_efficiency": rng.uniform(0.9, 1),
        },
        "tank": {"capacity_kwh": rng.uniform(4, 10), "power_kw": rng.uniform(1, 3), "cop": rng.uniform(1, 3)},
        "heater": {"power_kw": rng.uniform(4, 9), "cop": rng.uniform(1, 4)},
        "envelope": {"r_v_k_per_w": rng.uniform(0.01, 0.03), "c_i_j_per_k": rng.uniform(2e6, 4e6)},
        "pv": {"area_m2": rng.uniform(5, 40)},
        "tariff": {"price_eur_per_kwh": rng.uniform(0.1, 0.3)},
    }


def compiled_stepping(houses: int, steps: int, env: Any, params: Any) -> Callable[[], Any]:
    """`stepping` under `vmap` and `scan`. A step's observations and rewards are kept, as a learner needs."""
    import jax

    shape = 16, houses, *env.action_space(params).shape
    actions = jax.random.uniform(jax.random.key(0), shape, minval=-1, maxval=1)

    def step(carried: Any, key: Any) -> Any:
        t, state, _, total = carried
        play = jax.vmap(env.step, (0, 0, 0, None))
        observations, state, rewards, *_ = play(jax.random.split(key, houses), state, actions[t % 16], params)
        return (t + 1, state, observations, total + rewards), None

    @jax.jit
    def play_all(key: Any) -> Any:
        observations, state = jax.vmap(env.reset, (0, None))(jax.random.split(key, houses), params)
        first = 0, state, observations, jax.numpy.zeros(houses)
        return jax.lax.scan(step, first, jax.random.split(key, steps))[0]

    return lambda: jax.block_until_ready(play_all(jax.random.key(1)))


def in_jax(houses: int = 1024, steps: int = 976) -> None:
    """For one core, start the script under `taskset -c 0`."""
    from microgrid_gym.jax import make

    works = {"JAX": compiled_stepping(houses, steps, *make(SUMMER))}
    works["our NumPy"] = stepping(gym.make_vec(SUMMER, houses), steps)
    if find_spec("gymnax"):
        import gymnax

        works["gymnax's Pendulum"] = compiled_stepping(houses, steps, *gymnax.make("Pendulum-v1"))
    else:
        print("gymnax is not installed, so its Pendulum is not timed")
    ours, *others = houses * steps / np.array(median_seconds(*works.values()))
    for name, theirs, target in zip(list(works)[1:], others, (1.5, 1.7), strict=False):
        figure = f"{ours:,.0f}, {name} {theirs:,.0f}"
        line("steps a second, 1,024 in JAX", figure, ours / theirs, target, at_least=True)


def controllers() -> None:
    for season, env_id in ENV_IDS.items():
        env = gym.make(env_id)
        started = time.perf_counter()
        sddp = SDDP(env).train(progress=False)
        under(f"SDDP offline, {season}", time.perf_counter() - started, 50, "s")
        results = compare(env, {"rule": RuleBased(env), "mpc": MPC(env), "sddp": sddp}, progress=False)
        for better, worse in (("sddp", "mpc"), ("mpc", "rule")):
            paired = results.paired(worse, better)
            line(
                f"  {worse} less {better}, over its interval",
                "{difference:.3f} ± {difference_ci:.3f} €".format(**paired),
                paired["difference"] / paired["difference_ci"],
                1,
                at_least=True,
            )
        days = assessment_days(sddp.problem, 100)
        for name, agent, limit_ms in (("SDDP", sddp, 0.4), ("MPC", MPC(env), 0.6)):
            under(f"  one decision, {name}", 1e3 * play(env, agent, days).deciding_s / 9600, limit_ms, "ms")
        under("  loading shipped Markov SDDP", seconds(partial(pretrained, "markov-sddp", env)), 1, "s")


def solver(plain_s: float = 25) -> None:
    """The time to the bound that the plain loop has after `plain_s` seconds, or twice that with regimes."""
    for season in ("winter", "summer"):
        for kind, budget_s in ((SDDP, plain_s), (MarkovSDDP, 2 * plain_s)):
            model = kind(gym.make(ENV_IDS[season])).model
            started = time.perf_counter()
            goal = -np.inf
            goal_s = 0.0
            for bound in plain_bounds(model, 0):
                elapsed_s = time.perf_counter() - started
                if bound > goal + 1e-9:
                    goal = bound
                    goal_s = elapsed_s
                if elapsed_s > budget_s:
                    break
            started = time.perf_counter()
            for approximation in iterate(model, Approximation.empty(model), 32, 0, Risk()):
                if approximation.bounds[-1] >= goal:
                    break
            ours_s = time.perf_counter() - started
            line(
                f"{kind.__name__} to {goal:.4f} €, {season}",
                f"{ours_s:.1f} s, plain loop {goal_s:.1f} s",
                goal_s / ours_s,
                3,
                at_least=True,
            )


def scaling() -> None:
    env = gym.make(SUMMER)
    agents = {"rule": RuleBased(env), "sddp": pretrained("sddp", env)}
    works: dict[str, tuple[int, Callable[[int], Any]]] = {
        "episodes": (50, lambda count: compare(env, agents, count, workers=1, progress=False)),
        "environments": (1024, lambda count: stepping(gym.make_vec(SUMMER, count), 976)()),
    }
    for name, (count, work) in works.items():
        _ten_times(name, count, work)


def _ten_times(name: str, count: int, work: Callable[[int], Any]) -> None:
    work(2)
    times_s = []
    peaks_mb = []
    for size in (count, 10 * count):
        times_s.append(min(seconds(partial(work, size)) for _ in range(2)))
        tracemalloc.start()
        work(size)
        peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    for what, (small, large), unit in (("time", times_s, "s"), ("memory", peaks_mb, "MB")):
        line(f"10 times the {name}, {what}", f"{small:.2f} to {large:.2f} {unit}", large / small, 11)


def districts() -> None:
    """The bound is worked out afresh each time, and never loaded."""
    env = parallel_env("winter", 48)
    actions = {name: env.action_space(name).sample() for name in env.possible_agents}

    def days_in_parallel(env: Any = env, actions: Any = actions) -> None:
        for _ in range(4):
            env.reset()
            while env.agents:
                env.step(actions)

    works = days_in_parallel, stepping(gym.make(ENV_IDS["winter"]), 48 * 4 * 96)
    ours_s, alone_s = median_seconds(*works, rounds=15)
    figure = f"{1e6 * ours_s / 384:.0f} µs, 48 steps of one {1e6 * alone_s / 384:.0f} µs"
    line("a PettingZoo step of 48 houses", figure, ours_s / alone_s, 1)

    def through_pettingzoo(houses: int) -> None:
        own = parallel_env("winter", houses)
        days_in_parallel(own, dict.fromkeys(own.possible_agents, actions["house_0"]))

    _ten_times("houses, PettingZoo", 480, through_pettingzoo)
    _ten_times("houses, Gymnasium", 480, lambda houses: stepping(gym.make(DISTRICT_ID, houses=houses), 192)())
    _ten_times("houses, the bound", 48, lambda houses: decompose(default_district("winter", houses), False))
    under(
        "the bound of 48 houses, summer", decompose(default_district("summer", 48), False).seconds, 300, "s"
    )
    under("dadp on 200 days of 48 houses", seconds(partial(compare, env, ["dadp"], progress=False)), 180, "s")


def command(*arguments: object, checkout: Path = CHECKOUT) -> tuple[float, float, float]:
    """Seconds, and the peak resident MB of all its processes together and of the largest."""
    started = time.perf_counter()
    total_mb = 0.0
    largest_mb = 0.0
    process = psutil.Popen(
        [sys.executable, "-m", "baselines.cli", *map(str, arguments)],
        cwd=checkout,  # Python looks here first
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while process.poll() is None:
        try:
            sizes_mb = [
                member.memory_info().rss / 1e6 for member in [process, *process.children(recursive=True)]
            ]
            total_mb = max(total_mb, sum(sizes_mb))
            largest_mb = max(largest_mb, *sizes_mb)
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"microgrid {arguments[0]} failed")
    return time.perf_counter() - started, total_mb, largest_mb


def first_command() -> None:
    elapsed_s, total_mb, _ = command("compare", "summer")
    under("the first command, time", elapsed_s, 120, "s")
    under("the first command, memory", total_mb, 500, "MB")


def meters() -> None:
    times = np.arange("2014-01-01", "2024-01-01", dtype="datetime64[m]").astype("datetime64[s]")
    counter_kwh = pd.Series(np.random.default_rng(0).gamma(2, 0.005, len(times)).cumsum().round(3))
    for name, cells in (("plain", counter_kwh), ("with units", counter_kwh.astype(str) + " kWh")):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "meter.csv"
            pd.DataFrame({"time": times, "Import (kWh)": cells}).to_csv(path, index=False)
            elapsed_s, total_mb, _ = command("inspect", path)
        under(f"ten years of minutes, {name}", elapsed_s, 30, "s")
        under("  its memory", total_mb, 2000, "MB")


def real_homes() -> None:
    with tempfile.TemporaryDirectory() as folder:
        house = Path(folder, "house.toml")
        lines = year_as_csv().splitlines(keepends=True)
        house.write_text(HOUSE_FILE)
        Path(folder, "year.csv").write_text("".join(lines))
        under("savings for three sizes", command("savings", house, "--battery-kwh", "5,10,15")[0], 120, "s")
        work = partial(backtest, house, ["adaptive"], progress=False)
        under("a year of adaptive", seconds(work), 60, "s")

        # Both runs start with a full memory of 60 days.
        house.write_text(f"{HOUSE_FILE}\n[meter]\nassess_from = 2025-03-02\n")
        times_s = []
        peaks_mb = []
        for days in (30, 300):
            Path(folder, "year.csv").write_text("".join(lines[: 2 + 24 * (60 + days)]))
            times_s.append(seconds(work))
            tracemalloc.start()
            work()
            peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
    for what, (small, large), unit in (("time", times_s, "s"), ("memory", peaks_mb, "MB")):
        line(f"10 times the recorded days, {what}", f"{small:.2f} to {large:.2f} {unit}", large / small, 11)


def scoring(plain_days: int = 20) -> None:
    """`compare`, with the gap, against a plain loop of `act` and `step` through one day after another."""
    env = gym.make(SUMMER)
    agents = {"rule": RuleBased(env), "mpc": MPC(env)} | {
        name: pretrained(name, env) for name in ("sddp", "gradient")
    }

    def loop(agent: Any) -> None:
        for day in range(plain_days):
            observation, _ = env.reset(seed=day)
            over = False
            agent.reset()
            while not over:
                observation, _, over, _, _ = env.step(agent.act(observation))

    for name, agent in agents.items():
        work = partial(compare, env, {name: agent}, workers=1, progress=False)
        ours_s = min(seconds(work) for _ in range(2))
        plain_s = min(seconds(partial(loop, agent)) for _ in range(2))
        plain_s *= 1000 / plain_days
        line(
            f"1,000 days of {name}",
            f"{ours_s:.2f} s, a plain loop {plain_s:.1f} s",
            plain_s / ours_s,
            3,
            at_least=True,
        )


def study() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (one_s, _, _), (two_s, _, largest_mb) = (
            command("study", "--quick", "--out", f"{folder}/{count}", "--workers", count) for count in (1, 2)
        )
    under("the quick study, two workers", two_s, 300, "s")
    line("two workers against one", f"{two_s:.0f} s and {one_s:.0f} s", one_s / two_s, 1.7, at_least=True)
    under("its largest process", largest_mb, 2000, "MB")


def against(other: Path, rounds: int = 2) -> None:
    """Scoring and training, against another checkout of this project, such as the last release."""
    with tempfile.TemporaryDirectory() as folder:
        house = Path(folder, "house.toml")
        house.write_text(HOUSE_FILE)
        Path(folder, "year.csv").write_text("".join(year_as_csv().splitlines(keepends=True)[: 2 + 24 * 90]))
        jobs = {
            "compare, a house": "compare summer --agents rule,timer,mpc,sddp,gradient --workers 1",
            "compare, a district": "compare winter --houses 12 --agents timer,dadp,gradient --workers 1",
            "backtest": f"backtest {house} --agents self-consumption,timer,adaptive,oracle",
            "train, gradient": "train winter --algo gradient --steps 4000000 --out",
            "train, gradient in a district": "train winter --houses 12 --algo gradient --steps 4000000 --out",
            "train, PPO": "train summer --algo ppo --steps 300000 --out",
        }
        for name, job in jobs.items():
            times_s: dict[Path, list[float]] = {CHECKOUT: [], other: []}
            for _ in range(rounds):
                for checkout, own_times_s in times_s.items():
                    run = [Path(tempfile.mkdtemp(dir=folder), "run")] if job.endswith("--out") else []
                    own_times_s.append(command(*job.split(), *run, checkout=checkout)[0])
            ours_s = min(times_s[CHECKOUT])
            theirs_s = min(times_s[other])
            line(name, f"{ours_s:.1f} s, the other {theirs_s:.1f} s", ours_s / theirs_s, 1.1)


if __name__ == "__main__":
    parts: dict[str, Any] = {
        part.__name__: part
        for part in (
            environments,
            in_jax,
            controllers,
            solver,
            scaling,
            districts,
            first_command,
            meters,
            real_homes,
            scoring,
            study,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--against", type=Path, help="only time scoring and training against this checkout")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.against:
            against(arguments.against.absolute())
        else:
            for name in arguments.only:
                parts[name]()
