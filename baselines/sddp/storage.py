"""The file of cuts (its layout is in docs/formats.md)."""

from typing import Any

import numpy as np

from baselines._archive import check_problem, describe, read_archive, write_archive
from baselines.sddp.algorithm import Approximation
from microgrid_gym import Problem
from microgrid_gym._files import PathLike

FORMAT_VERSION = 1


def write_cuts(path: PathLike, problem: Problem, known: Approximation, facts: dict[str, Any]) -> None:
    """`facts` says which agent the cuts are for, and how its training went."""
    cuts = np.concatenate([each for stage in known.cuts for each in stage])
    if np.array_equal(cuts, cuts.astype(np.float32)):
        cuts = cuts.astype(np.float32)
    arrays = {
        "cuts": np.ascontiguousarray(cuts.T),  # like numbers side by side pack better
        "cut_counts": np.array([[len(each) for each in stage] for stage in known.cuts[:-1]]),
        "trial_points": np.array(known.trial_points[:-1]),
        "bounds": np.array(known.bounds),
    }
    write_archive(path, "cuts", FORMAT_VERSION, describe(problem) | facts, arrays)


def read_cuts(path: PathLike, problem: Problem, agent: str) -> tuple[Approximation, dict[str, Any]]:
    with read_archive(path, "cuts", FORMAT_VERSION) as (header, arrays):
        check_problem(path, header, problem)
        if header["agent"] != agent:
            raise ValueError(f"{path} holds the cuts of {header['agent']}, not of {agent}")
        cuts, counts, points = arrays["cuts"].T.astype(float), arrays["cut_counts"], arrays["trial_points"]
        shapes = cuts.shape, len(counts), len(points), len(header["seconds"])
        if shapes != ((counts.sum(), 5), problem.steps, problem.steps, len(arrays["bounds"])) or not all(
            np.isfinite(each).all() for each in arrays.values()
        ):
            raise ValueError(f"{path} is damaged: its arrays do not fit together, or hold a NaN")
        blocks = iter(np.split(cuts, counts.cumsum()))
        stages = [[next(blocks) for _ in row] for row in counts]
        known = Approximation([*stages, [cuts[:0]]], [*points, points[0, :0]], arrays["bounds"].tolist())
        return known, {name: header[name] for name in ("settings", "seconds", "converged")}
