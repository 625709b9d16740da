"""The file of cuts (its layout is in docs/formats.md)."""

from typing import Any

import numpy as np

from baselines.solvers.sddp import Approximation
from baselines.store.archive import check_problem, describe, read_archive, write_archive
from microgrid_gym import Problem
from microgrid_gym.support.files import PathLike

FORMAT_VERSION = 1
# The LP that the cuts were made with. Version 1, which files do not name, overstated the bill wherever there
# were several regimes and exports cost money.
MODEL_VERSION = 2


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
    header = describe(problem) | {"model_version": MODEL_VERSION} | facts
    write_archive(path, "cuts", FORMAT_VERSION, header, arrays)


def read_cuts(path: PathLike, problem: Problem, agent: str) -> tuple[Approximation, dict[str, Any]]:
    with read_archive(path, "cuts", FORMAT_VERSION) as (header, arrays):
        check_problem(path, header, problem)
        if header["agent"] != agent:
            raise ValueError(f"{path} holds the cuts of {header['agent']}, not of {agent}")
        cuts, counts, points = arrays["cuts"].T.astype(float), arrays["cut_counts"], arrays["trial_points"]
        _check_model(path, header.get("model_version", 1), problem, regimes=counts.shape[1])
        shapes = cuts.shape, len(counts), len(points), len(header["seconds"])
        expected = (counts.sum(), len(problem.start) + 1), problem.steps, problem.steps, len(arrays["bounds"])
        if shapes != expected or not all(np.isfinite(each).all() for each in arrays.values()):
            raise ValueError(f"{path} is damaged: its arrays do not fit together, or hold a NaN")
        blocks = iter(np.split(cuts, counts.cumsum()))
        stages = [[next(blocks) for _ in row] for row in counts]
        known = Approximation([*stages, [cuts[:0]]], [*points, points[0, :0]], arrays["bounds"].tolist())
        return known, {name: header[name] for name in ("settings", "seconds", "converged")}


def _check_model(path: PathLike, version: Any, problem: Problem, regimes: int) -> None:
    if version not in (1, MODEL_VERSION):
        raise ValueError(
            f"{path} has model version {version!r}, and this release knows up to {MODEL_VERSION}"
        )
    if version == 1 and regimes > 1 and problem.pays_to_waste.any():
        raise ValueError(
            f"{path} was trained with version 1 of the model, whose cuts and bound are too high when a price "
            "is negative: train again"
        )
