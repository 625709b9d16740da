"""What a comparison found, and its files."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.scoring.intervals import FEWEST_FOR_A_GAP, half_width, skewed_interval
from baselines.scoring.table import as_text, printable
from baselines.store.tables import as_plain, read_json, write_csv, write_json
from microgrid_gym.model.layout import PAPER_COSTS
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike

_FORMAT = "microgrid-gym results"
# 2 has more costs than the paper's four, which a reader of 1 would drop. 3 has another unit: a
# district's, or another currency.
_VERSIONS = (1, 2, 3)
_LATER_FACTS = ("houses", "kinds", "import_limit_kw", "currency")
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
_MOST_PARTS_NAMED = 5
_DRAW_EUR = 1e-6  # a smaller difference is rounding


class Score(NamedTuple):
    """One agent's episodes."""

    costs: Array  # (episodes, costs)
    gaps: Array  # cost, less luck, less the bound; NaN without a bound
    offline_s: float
    decision_ms: float
    perfect_foresight: bool
    steps: dict[str, Array] | None  # each key of `info`: (episodes, steps)
    means: dict[str, Array] | None = None  # by step: "regret" and each device's power, if there is a gap

    @classmethod
    def join(cls, parts: list["Score"]) -> "Score":
        shares = [len(each.gaps) for each in parts]
        kept = [each.steps for each in parts if each.steps]
        means = [each.means for each in parts if each.means]
        return parts[0]._replace(
            costs=np.concatenate([each.costs for each in parts]),
            gaps=np.concatenate([each.gaps for each in parts]),
            decision_ms=float(np.average([each.decision_ms for each in parts], weights=shares)),
            steps={key: np.concatenate([each[key] for each in kept]) for key in kept[0]} if kept else None,
            means={key: np.average([each[key] for each in means], 0, shares) for key in means[0]}
            if len(means) == len(parts)
            else None,
        )


class Results:
    """What `compare` returns. Print it for a table. Costs are in euros an episode.

    Attributes:
        reference: The agent that differences are taken from.
        facts: The problem, the kind of days, and the lower bound.
        cost_names: The costs that add up to `cost`.
        best_powers_kw: Markov SDDP's mean power for each device and step, where there is a gap.
    """

    def __init__(
        self,
        scores: dict[str, Score],
        facts: dict[str, Any],
        reference: str | None = None,
        cost_names: tuple[str, ...] = PAPER_COSTS,
        best_powers_kw: dict[str, Array] | None = None,
    ) -> None:
        self.scores = scores
        self.facts = facts
        self.cost_names = cost_names
        self.best_powers_kw = best_powers_kw
        self.reference = reference or min(
            scores, key=lambda name: (scores[name].perfect_foresight, scores[name].costs.sum())
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row an agent. docs/agents.md describes each column."""
        rows = {}
        for name, score in self.scores.items():
            means = {
                "cost": score.costs.sum(axis=1),
                **dict(zip(self.cost_names, score.costs.T, strict=True)),
            }
            has_interval = len(score.gaps) >= FEWEST_FOR_A_GAP and not np.isnan(score.gaps).any()
            gap_low, gap_high = skewed_interval(score.gaps) if has_interval else (np.nan, np.nan)
            rows[name] = {
                **{key: values.mean() for key, values in means.items()},
                **{f"{key}_ci": half_width(values) for key, values in means.items()},
                **self.paired(name, self.reference),
                "gap": score.gaps.mean(),
                "gap_ci": half_width(score.gaps),
                "gap_note": self._gap_note(score),
                "offline_s": score.offline_s,
                "decision_ms": score.decision_ms,
                "perfect_foresight": score.perfect_foresight,
                "gap_low": gap_low,
                "gap_high": gap_high,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("agent")

    def _gap_note(self, score: Score) -> str:
        if score.perfect_foresight:
            return _FORESEES
        if not self.facts["no_gap"] and len(score.gaps) < FEWEST_FOR_A_GAP:
            return f"too few episodes for an honest interval, which takes {FEWEST_FOR_A_GAP}"
        return self.facts["no_gap"]

    @cached_property
    def regret(self) -> pd.DataFrame:
        """A row a step and a column for each agent that has a gap, in mean euros. Each sums to its gap."""
        columns = {name: score.means["regret"] for name, score in self.scores.items() if score.means}
        return pd.DataFrame(columns).rename_axis("step")

    def regret_by_hour(self, agent: str, each_house: bool = False) -> pd.DataFrame:
        """For a district: a row for each hour, and a column for each kind of house and for the connection.

        All its values add up to `agent`'s gap. With `each_house`, each house has a column of its own.
        """
        check_choice("the agent", agent, self.scores)
        means = self.scores[agent].means
        if "houses" not in self.facts or not means:
            why = self._gap_note(self.scores[agent]) or "these are one house's results: see `regret`"
            raise ValueError(f"there is no regret by house for {agent!r}: {why}")
        names = [f"house_{i}" for i in range(self.facts["houses"])] if each_house else self.facts["kinds"]
        values = np.column_stack([means["houses" if each_house else "kinds"], means["connection"]])
        hours = (np.arange(len(values)) * self.facts["step_h"]).astype(int) % 24
        return pd.DataFrame(values, columns=[*names, "connection"]).groupby(hours).sum().rename_axis("hour")

    def paired(self, agent: str, other: str) -> dict[str, float]:
        """`agent`'s cost less `other`'s, day by day.

        Returns:
            The mean `difference` in euros, its `difference_ci`, and the share of `days_won` by `agent`.
        """
        difference = self.costs(agent) - self.costs(other)
        return {
            "difference": float(difference.mean()),
            "difference_ci": half_width(difference),
            "days_won": float((difference < -_DRAW_EUR).mean()),
        }

    def costs(self, agent: str) -> Array:
        """The total cost of each of `agent`'s episodes, in euros."""
        check_choice("the agent", agent, self.scores)
        return self.scores[agent].costs.sum(axis=1)

    def label(self, agent: str) -> str:
        """The agent's name for a table or a plot."""
        return f"{agent} (perfect foresight)" if self.scores[agent].perfect_foresight else agent

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row for each agent and episode."""
        frames = [
            pd.DataFrame(
                {"agent": name, "episode": range(len(score.costs)), "cost": self.costs(name)}
                | dict(zip(self.cost_names, score.costs.T, strict=True))
            )
            for name, score in self.scores.items()
        ]
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """A row for each agent, episode and step, with the step's `info`. `time_h` is the step's end."""
        frames = []
        for name in self.scores:
            steps = self.steps(name)
            episode, step = np.indices(steps["bill"].shape).reshape(2, -1)
            index = {
                "agent": name,
                "episode": episode,
                "step": step,
                "time_h": (step + 1) * self.facts["step_h"],
            }
            frames.append(pd.DataFrame(index | {key: values.ravel() for key, values in steps.items()}))
        return pd.concat(frames, ignore_index=True)

    def steps(self, agent: str) -> dict[str, Array]:
        """Each key of `info` as an array of (episodes, steps). It needs `trajectories=True`."""
        check_choice("the agent", agent, self.scores)
        if (steps := self.scores[agent].steps) is None:
            raise ValueError("the steps were not kept: call compare with trajectories=True")
        return steps

    @property
    def _version(self) -> int:
        if "houses" in self.facts or "currency" in self.facts:
            return 3
        return 1 if self.cost_names == PAPER_COSTS else 2

    def to_dict(self) -> dict[str, Any]:
        """The summary and its circumstances, as `microgrid compare --json` prints them."""
        agents = as_plain(self.summary.to_dict("index"))
        for row in agents.values():
            row["cost_per_day"] = row["cost"] / self.facts["days_per_episode"]
        count = len(self.costs(self.reference))
        header = {"format": _FORMAT, "format_version": self._version}
        return header | self.facts | {"episodes": count, "reference": self.reference, "agents": agents}

    def to_json(self, path: PathLike) -> None:
        """Write everything, trajectories too if they were kept. `Results.from_json` reads it back."""
        details = {
            "by_episode": {
                name: {"costs": each.costs, "gaps": each.gaps, "steps": each.steps}
                for name, each in self.scores.items()
            },
            "by_step": {name: each.means for name, each in self.scores.items()},
            "cost_names": self.cost_names,
            "best_powers_kw": self.best_powers_kw,
        }
        write_json(path, self.to_dict() | details)

    @classmethod
    def from_json(cls, path: PathLike) -> "Results":
        """The results that `to_json` wrote, in this release or an earlier one."""
        with read_json(path, _FORMAT, _VERSIONS) as stored:
            cost_names, scores = tuple(stored.get("cost_names", PAPER_COSTS)), {}
            for name, row in stored["agents"].items():
                daily = stored["by_episode"][name]
                scores[name] = Score(
                    np.array(daily["costs"], float).reshape(stored["episodes"], len(cost_names)),
                    np.array(daily["gaps"], float),
                    np.nan if row["offline_s"] is None else row["offline_s"],
                    row["decision_ms"],
                    row["perfect_foresight"],
                    _arrays(daily["steps"]),
                    _arrays(stored.get("by_step", {}).get(name)),
                )
            check_choice("the reference", stored["reference"], scores)
            facts = {name: stored[name] for name in _FACTS} | {"notes": stored.get("notes", [])}
            facts |= {name: stored[name] for name in _LATER_FACTS if name in stored}
            return cls(scores, facts, stored["reference"], cost_names, _arrays(stored.get("best_powers_kw")))

    def to_csv(self, path: PathLike, table: str = "summary") -> None:
        """Write one table: "summary", "episodes", "trajectories" or "regret"."""
        check_choice("table", table, ("summary", "episodes", "trajectories", "regret"))
        if table == "regret":
            frame = self.regret.melt(var_name="agent", value_name="regret", ignore_index=False).reset_index()
        else:
            frame = self.summary.reset_index() if table == "summary" else getattr(self, table)
        foresight = frame["agent"].map(self.summary["perfect_foresight"])
        write_csv(path, frame.assign(perfect_foresight=foresight, format_version=self._version))

    def _parts_in_words(self) -> list[str]:
        lines = []
        for name in self.regret if "houses" in self.facts else ():
            parts = self.regret_by_hour(name).sum() / self.facts["days_per_episode"]
            largest = parts.sort_values(ascending=False)[:_MOST_PARTS_NAMED]
            lines.append(
                f"{name!r} loses in: {'; '.join(f'{part} {eur:z.4f}' for part, eur in largest.items())}."
            )
        return lines

    def __str__(self) -> str:
        count = len(self.costs(self.reference))
        facts = self.facts | {"notes": [*self._parts_in_words(), *self.facts.get("notes", [])]}
        return printable(as_text(self.summary, self.regret, facts, self.reference, self.cost_names, count))

    __repr__ = __str__


def _arrays(lists: dict[str, Any] | None) -> dict[str, Array] | None:
    return {key: np.array(values, float) for key, values in lists.items()} if lists else None
