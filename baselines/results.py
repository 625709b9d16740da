"""What a comparison found, and its files."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from microgrid_gym._arrays import Array
from microgrid_gym._checks import check_choice
from microgrid_gym._files import PathLike, write_text
from microgrid_gym.dynamics import COSTS

FORMAT_VERSION = 1
_FORMAT = "microgrid-gym results"
_MAX_BYTES = 2 * 1024**3
_FACTS = (
    "problem",
    "fingerprint",
    "days",
    "days_per_episode",
    "step_h",
    "lower_bound",
    "no_gap",
    "data_note",
)
_FORESEES = "perfect foresight is not causal, so the bound does not apply"


class Score(NamedTuple):
    """One agent's episodes."""

    costs: Array  # (episodes, the four costs)
    gaps: Array  # cost, less luck, less the bound; NaN without a bound
    offline_s: float
    decision_ms: float
    perfect_foresight: bool
    steps: dict[str, Array] | None

    @classmethod
    def join(cls, parts: list["Score"]) -> "Score":
        costs, gaps = (
            np.concatenate([each.costs for each in parts]),
            np.concatenate([each.gaps for each in parts]),
        )
        decision_ms = sum(each.decision_ms * len(each.gaps) for each in parts) / len(gaps)
        kept = [each.steps for each in parts if each.steps]
        steps = {key: np.concatenate([each[key] for each in kept]) for key in kept[0]} if kept else None
        return parts[0]._replace(costs=costs, gaps=gaps, decision_ms=decision_ms, steps=steps)


def half_width(values: Array) -> float:
    """Half of the 95 % Student interval for the mean. One value gives none."""
    if len(values) < 2:
        return np.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))


class Results:
    """What `compare` returns. Costs are in euros an episode; docs/agents.md describes each column."""

    def __init__(self, scores: dict[str, Score], facts: dict[str, Any], reference: str | None = None) -> None:
        self._scores, self.facts = scores, facts
        self.reference = reference or min(
            scores, key=lambda name: (scores[name].perfect_foresight, scores[name].costs.sum())
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row an agent."""
        rows = {}
        for name, score in self._scores.items():
            means = {"cost": score.costs.sum(axis=1), **dict(zip(COSTS, score.costs.T, strict=True))}
            no_gap = _FORESEES if score.perfect_foresight else self.facts["no_gap"]
            rows[name] = {
                **{key: values.mean() for key, values in means.items()},
                **{f"{key}_ci": half_width(values) for key, values in means.items()},
                **self.paired(name, self.reference),
                "gap": score.gaps.mean(),
                "gap_ci": half_width(score.gaps),
                "gap_note": no_gap,
                "offline_s": score.offline_s,
                "decision_ms": score.decision_ms,
                "perfect_foresight": score.perfect_foresight,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("agent")

    def paired(self, agent: str, other: str) -> dict[str, float]:
        """The mean of `agent`'s cost less `other`'s, day by day, and the share of days that `agent` wins."""
        difference = self.costs(agent) - self.costs(other)
        won = float((difference < -1e-6).mean())  # less than that is rounding: a draw
        return {
            "difference": float(difference.mean()),
            "difference_ci": half_width(difference),
            "days_won": won,
        }

    def costs(self, agent: str) -> Array:
        """The total cost of each of `agent`'s episodes."""
        check_choice("the agent", agent, self._scores)
        return self._scores[agent].costs.sum(axis=1)

    def label(self, agent: str) -> str:
        """The agent's name for a table or a plot."""
        return f"{agent} (perfect foresight)" if self._scores[agent].perfect_foresight else agent

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row for each agent and episode."""
        frames = [
            pd.DataFrame(
                {"agent": name, "episode": range(len(score.costs)), "cost": self.costs(name)}
                | dict(zip(COSTS, score.costs.T, strict=True))
            )
            for name, score in self._scores.items()
        ]
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """A row for each agent, episode and step, with the step's `info`. `time_h` is the step's end."""
        frames = []
        for name in self._scores:
            steps = self._steps(name)
            episode, step = np.indices(steps["bill"].shape).reshape(2, -1)
            index = {
                "agent": name,
                "episode": episode,
                "step": step,
                "time_h": (step + 1) * self.facts["step_h"],
            }
            frames.append(pd.DataFrame(index | {key: values.ravel() for key, values in steps.items()}))
        return pd.concat(frames, ignore_index=True)

    def _steps(self, agent: str) -> dict[str, Array]:
        check_choice("the agent", agent, self._scores)
        if (steps := self._scores[agent].steps) is None:
            raise ValueError("the steps were not kept: call compare with trajectories=True")
        return steps

    def to_dict(self) -> dict[str, Any]:
        """The summary and its circumstances, as `microgrid compare --json` prints them."""
        agents = {
            name: {key: _plain(value) for key, value in row.items()}
            for name, row in self.summary.to_dict("index").items()
        }
        for row in agents.values():
            row["cost_per_day"] = row["cost"] / self.facts["days_per_episode"]
        count = len(self.costs(self.reference))
        header = {"format": _FORMAT, "format_version": FORMAT_VERSION}
        return header | self.facts | {"episodes": count, "reference": self.reference, "agents": agents}

    def to_json(self, path: PathLike) -> None:
        """Write everything, trajectories too if they were kept. `Results.from_json` reads it back."""
        daily = {
            name: {
                "costs": score.costs.tolist(),
                "gaps": [_plain(gap) for gap in score.gaps.tolist()],
                "steps": score.steps and {key: values.tolist() for key, values in score.steps.items()},
            }
            for name, score in self._scores.items()
        }
        write_text(path, json.dumps(self.to_dict() | {"by_episode": daily}, allow_nan=False) + "\n")

    @classmethod
    def from_json(cls, path: PathLike) -> "Results":
        if Path(path).stat().st_size > _MAX_BYTES:
            raise ValueError(f"{path} is larger than the limit of 2 GiB")
        try:
            stored = json.loads(Path(path).read_bytes())
            if (stored["format"], stored["format_version"]) != (_FORMAT, FORMAT_VERSION):
                raise ValueError(
                    f"it has format version {stored['format_version']}, and this release reads "
                    f"{FORMAT_VERSION}"
                )
            scores = {}
            for name, row in stored["agents"].items():
                daily = stored["by_episode"][name]
                steps = daily["steps"] and {
                    key: np.array(values, float) for key, values in daily["steps"].items()
                }
                costs = np.array(daily["costs"], float).reshape(stored["episodes"], len(COSTS))
                offline_s = np.nan if row["offline_s"] is None else row["offline_s"]
                scores[name] = Score(
                    costs,
                    np.array(daily["gaps"], float),
                    offline_s,
                    row["decision_ms"],
                    row["perfect_foresight"],
                    steps,
                )
            check_choice("the reference", stored["reference"], scores)
            return cls(scores, {name: stored[name] for name in _FACTS}, stored["reference"])
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a usable file of results: {error!r}") from None

    def to_csv(self, path: PathLike, table: str = "summary") -> None:
        """Write "summary", "episodes" or "trajectories"."""
        check_choice("table", table, ("summary", "episodes", "trajectories"))
        frame = self.summary.reset_index() if table == "summary" else getattr(self, table)
        foresight = frame["agent"].map(self.summary["perfect_foresight"])
        write_csv(path, frame.assign(perfect_foresight=foresight, format_version=FORMAT_VERSION))

    def __str__(self) -> str:
        from baselines.table import as_text

        return as_text(self)

    __repr__ = __str__


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and np.isnan(value) else value


def write_csv(path: PathLike, frame: pd.DataFrame) -> None:
    """Write a table in which no text can be taken for a formula by a spreadsheet."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (
            cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        )
        return f"'{cell}" if risky else cell

    text = {name: frame[name].map(inert) for name in frame.select_dtypes(exclude=["number", "bool"])}
    write_text(path, frame.assign(**text).rename(columns=inert).to_csv(index=False, lineterminator="\r\n"))
