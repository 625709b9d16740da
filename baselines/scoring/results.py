"""What a comparison found, and its files."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from baselines.scoring.intervals import FEWEST_FOR_A_GAP, half_width, skewed_interval
from baselines.scoring.results_text import as_text
from baselines.scoring.score import Score
from baselines.scoring.table import printable
from baselines.store.tables import as_plain, read_json, write_csv, write_json
from microgrid_gym.model.layout import PAPER_COSTS
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike

_FORMAT = "microgrid-gym results"
# 2 has more costs than the paper's four, which a reader of 1 would drop. 3 has another unit: a
# district's, or another currency.
_VERSIONS = (1, 2, 3)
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
_OPTIONAL_FACTS = ("houses", "kinds", "import_limit_kw", "currency")
_NO_GAP_WITH_FORESIGHT = "perfect foresight is not causal, so the bound does not apply"
_MOST_PARTS_NAMED = 5
_TIE_EUR = 1e-6  # a smaller difference is rounding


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
        self.reference = reference or _cheapest_causal(scores)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row an agent. docs/agents.md describes each column."""
        rows = {name: self._summary_row(name) for name in self.scores}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("agent")

    def _summary_row(self, agent: str) -> dict[str, float | str | bool]:
        score = self.scores[agent]
        costs = self._costs_by_name(agent)
        has_interval = len(score.gaps) >= FEWEST_FOR_A_GAP and not np.isnan(score.gaps).any()
        gap_low, gap_high = skewed_interval(score.gaps) if has_interval else (np.nan, np.nan)
        return {
            **{name: values.mean() for name, values in costs.items()},
            **{f"{name}_ci": half_width(values) for name, values in costs.items()},
            **self.paired(agent, self.reference),
            "gap": score.gaps.mean(),
            "gap_ci": half_width(score.gaps),
            "gap_note": self._gap_note(score),
            "offline_s": score.offline_s,
            "decision_ms": score.decision_ms,
            "perfect_foresight": score.perfect_foresight,
            "gap_low": gap_low,
            "gap_high": gap_high,
        }

    def _costs_by_name(self, agent: str) -> dict[str, Array]:
        """Return each episode's total `cost`, and then each of its parts."""
        parts = dict(zip(self.cost_names, self.scores[agent].costs.T, strict=True))
        return {"cost": self.costs(agent)} | parts

    def _gap_note(self, score: Score) -> str:
        if score.perfect_foresight:
            return _NO_GAP_WITH_FORESIGHT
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
        score = self.scores[agent]
        if "houses" not in self.facts or not score.means:
            reason = self._gap_note(score) or "these are one house's results: see `regret`"
            raise ValueError(f"there is no regret by house for {agent!r}: {reason}")

        if each_house:
            names = [f"house_{index}" for index in range(self.facts["houses"])]
            in_houses = score.means["houses"]
        else:
            names = self.facts["kinds"]
            in_houses = score.means["kinds"]
        values = np.column_stack([in_houses, score.means["connection"]])
        hours = (np.arange(len(values)) * self.facts["step_h"]).astype(int) % 24
        return pd.DataFrame(values, columns=[*names, "connection"]).groupby(hours).sum().rename_axis("hour")

    def paired(self, agent: str, other: str) -> dict[str, float]:
        """Compare `agent`'s cost with `other`'s, day by day.

        Returns:
            The mean `difference` in euros, which is `agent`'s cost less `other`'s; its `difference_ci`; and
            the share of `days_won` by `agent`.
        """
        difference = self.costs(agent) - self.costs(other)
        return {
            "difference": float(difference.mean()),
            "difference_ci": half_width(difference),
            "days_won": float((difference < -_TIE_EUR).mean()),
        }

    def costs(self, agent: str) -> Array:
        """Return the total cost of each of `agent`'s episodes, in euros."""
        check_choice("the agent", agent, self.scores)
        return self.scores[agent].costs.sum(axis=1)

    def label(self, agent: str) -> str:
        """Return the agent's name for a table or a plot."""
        return f"{agent} (perfect foresight)" if self.scores[agent].perfect_foresight else agent

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row for each agent and episode."""
        frames = []
        for name, score in self.scores.items():
            index = {"agent": name, "episode": range(len(score.costs))}
            frames.append(pd.DataFrame(index | self._costs_by_name(name)))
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
        """Return each key of `info` as an array of (episodes, steps). It needs `trajectories=True`."""
        check_choice("the agent", agent, self.scores)
        steps = self.scores[agent].steps
        if steps is None:
            raise ValueError("the steps were not kept: call compare with trajectories=True")
        return steps

    @property
    def _n_episodes(self) -> int:
        return len(self.costs(self.reference))

    @property
    def _version(self) -> int:
        """The oldest version of the format that holds these results."""
        if "houses" in self.facts or "currency" in self.facts:
            return 3
        return 1 if self.cost_names == PAPER_COSTS else 2

    def to_dict(self) -> dict[str, Any]:
        """Return the summary and its circumstances, as `microgrid compare --json` prints them."""
        agents = as_plain(self.summary.to_dict("index"))
        for row in agents.values():
            row["cost_per_day"] = row["cost"] / self.facts["days_per_episode"]
        return {
            "format": _FORMAT,
            "format_version": self._version,
            **self.facts,
            "episodes": self._n_episodes,
            "reference": self.reference,
            "agents": agents,
        }

    def to_json(self, path: PathLike) -> None:
        """Write everything, trajectories too if they were kept. `Results.from_json` reads it back."""
        details = {
            "by_episode": {
                name: {"costs": score.costs, "gaps": score.gaps, "steps": score.steps}
                for name, score in self.scores.items()
            },
            "by_step": {name: score.means for name, score in self.scores.items()},
            "cost_names": self.cost_names,
            "best_powers_kw": self.best_powers_kw,
        }
        write_json(path, self.to_dict() | details)

    @classmethod
    def from_json(cls, path: PathLike) -> "Results":
        """Read the results that `to_json` wrote, in this release or an earlier one."""
        with read_json(path, _FORMAT, _VERSIONS) as stored:
            cost_names = tuple(stored.get("cost_names", PAPER_COSTS))
            scores = {}
            for name, row in stored["agents"].items():
                by_episode = stored["by_episode"][name]
                scores[name] = Score(
                    costs=np.array(by_episode["costs"], float).reshape(stored["episodes"], len(cost_names)),
                    gaps=np.array(by_episode["gaps"], float),
                    offline_s=np.nan if row["offline_s"] is None else row["offline_s"],
                    decision_ms=row["decision_ms"],
                    perfect_foresight=row["perfect_foresight"],
                    steps=_as_arrays(by_episode["steps"]),
                    means=_as_arrays(stored.get("by_step", {}).get(name)),
                )
            check_choice("the reference", stored["reference"], scores)

            facts = {name: stored[name] for name in _FACTS}
            facts["notes"] = stored.get("notes", [])
            facts.update({name: stored[name] for name in _OPTIONAL_FACTS if name in stored})
            return cls(
                scores=scores,
                facts=facts,
                reference=stored["reference"],
                cost_names=cost_names,
                best_powers_kw=_as_arrays(stored.get("best_powers_kw")),
            )

    def to_csv(self, path: PathLike, table: str = "summary") -> None:
        """Write one table: "summary", "episodes", "trajectories" or "regret"."""
        check_choice("table", table, ("summary", "episodes", "trajectories", "regret"))
        if table == "summary":
            frame = self.summary.reset_index()
        elif table == "regret":
            frame = self.regret.melt(var_name="agent", value_name="regret", ignore_index=False).reset_index()
        else:
            frame = getattr(self, table)
        foresight = frame["agent"].map(self.summary["perfect_foresight"])
        write_csv(path, frame.assign(perfect_foresight=foresight, format_version=self._version))

    def _where_agents_lose(self) -> list[str]:
        """For a district, name the parts in which each agent's gap is largest."""
        if "houses" not in self.facts:
            return []
        lines = []
        for name in self.regret:
            by_part = self.regret_by_hour(name).sum() / self.facts["days_per_episode"]
            largest = by_part.sort_values(ascending=False)[:_MOST_PARTS_NAMED]
            parts = "; ".join(f"{part} {regret_eur:z.4f}" for part, regret_eur in largest.items())
            lines.append(f"{name!r} loses in: {parts}.")
        return lines

    def __str__(self) -> str:
        notes = [*self._where_agents_lose(), *self.facts.get("notes", [])]
        text = as_text(
            summary=self.summary,
            regret=self.regret,
            facts=self.facts | {"notes": notes},
            reference=self.reference,
            cost_names=self.cost_names,
            episodes=self._n_episodes,
        )
        return printable(text)

    __repr__ = __str__


def _cheapest_causal(scores: dict[str, Score]) -> str:
    """Return the cheapest agent without foresight, or if all have it, the cheapest of those."""
    return min(scores, key=lambda name: (scores[name].perfect_foresight, scores[name].costs.sum()))


def _as_arrays(lists: dict[str, Any] | None) -> dict[str, Array] | None:
    if not lists:
        return None
    return {key: np.array(values, float) for key, values in lists.items()}
