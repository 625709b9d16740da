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


def write_cuts(path: PathLike, problem: Problem, approximation: Approximation, facts: dict[str, Any]) -> None:
    """Write the cuts to an .npz file. `facts` says which agent they are for, and how its training went."""
    cuts = np.concatenate([regime_cuts for stage in approximation.cuts for regime_cuts in stage])
    if np.array_equal(cuts, cuts.astype(np.float32)):
        cuts = cuts.astype(np.float32)
    # The final stage has no cost to go, so it is left out.
    counts = [[len(regime_cuts) for regime_cuts in stage] for stage in approximation.cuts[:-1]]
    arrays = {
        "cuts": np.ascontiguousarray(cuts.T),  # like numbers side by side pack better
        "cut_counts": np.array(counts),
        "trial_points": np.array(approximation.trial_points[:-1]),
        "bounds": np.array(approximation.bounds),
    }
    header = describe(problem) | {"model_version": MODEL_VERSION} | facts
    write_archive(path, "cuts", FORMAT_VERSION, header, arrays)


def read_cuts(path: PathLike, problem: Problem, agent: str) -> tuple[Approximation, dict[str, Any]]:
    """Read the cuts and the facts of their training. A file for another problem or agent is refused."""
    with read_archive(path, "cuts", FORMAT_VERSION) as (header, arrays):
        check_problem(path, header, problem)
        if header["agent"] != agent:
            raise ValueError(f"{path} holds the cuts of {header['agent']}, not of {agent}")
        cuts = arrays["cuts"].T.astype(float)  # (cuts, slopes and intercept)
        counts = arrays["cut_counts"]  # (steps, regimes)
        points = arrays["trial_points"]  # (steps, points, state)
        _check_model(path, header.get("model_version", 1), problem, regimes=counts.shape[1])
        shapes_agree = (
            cuts.shape == (counts.sum(), len(problem.start) + 1)
            and len(counts) == len(points) == problem.steps
            and len(header["seconds"]) == len(arrays["bounds"])
        )
        if not shapes_agree or not all(np.isfinite(values).all() for values in arrays.values()):
            raise ValueError(f"{path} is damaged: its arrays do not fit together, or hold a NaN")

        blocks = iter(np.split(cuts, counts.cumsum()))
        cuts_by_step = [[next(blocks) for _ in step_counts] for step_counts in counts]
        approximation = Approximation(
            cuts=[*cuts_by_step, [cuts[:0]]],  # the final stage has none
            trial_points=[*points, points[0, :0]],
            bounds=arrays["bounds"].tolist(),
        )
        return approximation, {name: header[name] for name in ("settings", "seconds", "converged")}


def _check_model(path: PathLike, version: object, problem: Problem, regimes: int) -> None:
    if version not in (1, MODEL_VERSION):
        raise ValueError(
            f"{path} has model version {version!r}, and this release knows up to {MODEL_VERSION}"
        )
    if version == 1 and regimes > 1 and problem.pays_to_waste.any():
        raise ValueError(
            f"{path} was trained with version 1 of the model, whose cuts and bound are too high when a price "
            "is negative: train again"
        )
