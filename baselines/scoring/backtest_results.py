"""What a back-test found, and its files."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.scoring.intervals import block_half_width
from baselines.scoring.table import agent_cell, currency_code, currency_label, interval, laid_out, printable
from baselines.store.tables import as_plain, read_json, write_csv, write_json
from microgrid_gym.model.problem import EURO
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike

_FORMAT = "microgrid-gym backtest"
_VERSIONS = (1, 2)  # 2 is in another currency, which a reader of 1 would take for euros
_CAUTION = "Caution: "
_LEAST_LEAD_EUR = 1e-6  # a day: with less, there is no way to the oracle to take a share of


class Run(NamedTuple):
    """One agent's back-test."""

    daily: dict[str, Array]  # each cost, day by day
    perfect_foresight: bool
    seconds: float
    steps: dict[str, Array] | None = None  # each key of `info`, step by step. Files do not keep it.

    @property
    def daily_cost(self) -> Array:
        return np.sum(list(self.daily.values()), axis=0)


class Backtest:
    """What `backtest` returns. Print it for a table. Costs are a day's, in `currency`.

    Attributes:
        house: Its name.
        dates: The days that were played.
        notes: The cautions first, then what was read from the files and what was assumed.
    """

    def __init__(
        self,
        house: str,
        dates: Array,
        runs: dict[str, Run],
        reference: Array,
        notes: list[str],
        currency: str = EURO,
    ) -> None:
        self.house, self.dates, self.runs, self.notes = house, dates, runs, notes
        self.reference_daily_cost, self.currency = reference, currency
        self._version = _VERSIONS[currency != EURO]

    @classmethod
    def of(cls, timeline: Timeline, runs: dict[str, Run], reference: Run, cautions: list[str]) -> "Backtest":
        dates = timeline.dates[timeline.first_assessed :]
        notes = [
            *(_CAUTION + each for each in (*cautions, *timeline.cautions)),
            *timeline.tariff_in_words,
            *timeline.notes,
        ]
        return cls(timeline.problem.name, dates, runs, reference.daily_cost, notes, timeline.problem.currency)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row an agent: `cost_per_day` and each of its parts, such as `bill_per_day`; the `difference` from
        self-consumption, with its 95 % `difference_ci`; and `share_of_oracle`, from 0 there to 1 at the
        oracle.
        """
        reference = self.reference_daily_cost
        oracles = [run.daily_cost for run in self.runs.values() if run.perfect_foresight]
        lead = (reference - oracles[0]).mean() if oracles else 0.0
        rows = {}
        for name, run in self.runs.items():
            difference = run.daily_cost - reference
            rows[name] = {
                "cost_per_day": run.daily_cost.mean(),
                **{f"{cost}_per_day": values.mean() for cost, values in run.daily.items()},
                "difference": difference.mean(),
                "difference_ci": block_half_width(difference),
                "share_of_oracle": 0 - difference.mean() / lead if lead > _LEAST_LEAD_EUR else np.nan,
                "seconds": run.seconds,
                "perfect_foresight": run.perfect_foresight,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("agent")

    @cached_property
    def daily(self) -> pd.DataFrame:
        """A row for each agent and date, with the `cost` and its parts."""
        frames = [
            pd.DataFrame({"agent": name, "date": self.dates.astype(str), "cost": run.daily_cost} | run.daily)
            for name, run in self.runs.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def steps(self, agent: str) -> dict[str, Array]:
        """Each key of `info`, with a value for every step of `agent`'s run."""
        check_choice("the agent", agent, self.runs)
        if (steps := self.runs[agent].steps) is None:
            raise ValueError("a file of results keeps days, not steps: run the back-test again")
        return steps

    def to_dict(self) -> dict[str, Any]:
        """Everything but the steps, as `microgrid backtest --json` prints it."""
        agents = self.summary.to_dict("index")
        for name, run in self.runs.items():
            agents[name] |= {f"daily_{cost}": values for cost, values in run.daily.items()}
        content = {
            "format": _FORMAT,
            "format_version": self._version,
            "house": self.house,
            "currency": currency_code(self.currency),
            "days": len(self.dates),
            "agents": agents,
            "dates": self.dates.astype(str),
            "reference_daily_cost": self.reference_daily_cost,
            "notes": self.notes,
        }
        return as_plain(content)

    def to_json(self, path: PathLike) -> None:
        """Write `to_dict()`. `Backtest.from_json` reads it back."""
        write_json(path, self.to_dict())

    @classmethod
    def from_json(cls, path: PathLike) -> "Backtest":
        """The results that `to_json` wrote."""
        with read_json(path, _FORMAT, _VERSIONS) as stored:
            dates, runs = np.array(stored["dates"], "datetime64[D]"), {}
            for name, row in stored["agents"].items():
                daily = {
                    key.removeprefix("daily_"): np.array(values, float).reshape(len(dates))
                    for key, values in row.items()
                    if key.startswith("daily_")
                }
                runs[name] = Run(daily, row["perfect_foresight"], row["seconds"])
            reference = np.array(stored["reference_daily_cost"], float).reshape(len(dates))
            return cls(
                stored["house"],
                dates,
                runs,
                reference,
                stored["notes"],
                currency_label(stored.get("currency")),
            )

    def to_csv(self, path: PathLike, table: str = "summary") -> None:
        """Write one table: "summary" or "daily"."""
        check_choice("table", table, ("summary", "daily"))
        frame = self.summary.reset_index() if table == "summary" else self.daily
        foresight = frame["agent"].map(self.summary["perfect_foresight"])
        frame = frame.assign(perfect_foresight=foresight, format_version=self._version)
        write_csv(path, frame if self.currency == EURO else frame.assign(currency=self.currency))

    def __str__(self) -> str:
        summary = self.summary
        others = [name for name in next(iter(self.runs.values())).daily if name != "bill"]
        costs = ["bill", *(name for name in others if summary[f"{name}_per_day"].any()), "cost"]
        rows = [["agent", *costs, "difference", "share of oracle", "time"]]
        for name, row in summary.iterrows():
            rows.append(
                [
                    agent_cell(name, row["perfect_foresight"]),
                    *(f"{row[f'{cost}_per_day']:z.4f}" for cost in costs),
                    interval(row["difference"], row["difference_ci"], 4, "+"),
                    f"{row['share_of_oracle']:z.0%}" if row["share_of_oracle"] >= 0 else "–",
                    f"{row['seconds']:.1f} s",
                ]
            )
        notes = [
            "difference: the cost less that of self-consumption, with a 95 % interval from blocks of days"
            + (", which takes four weeks." if summary["difference_ci"].isna().all() else "."),
            "share of oracle: what it saves over self-consumption, if anything, against what the oracle "
            "saves.",
            *(each for each in self.notes if not each.startswith(_CAUTION)),
        ]
        cautions = [each for each in self.notes if each.startswith(_CAUTION)]
        title = f"{self.house}: {len(self.dates):,} days from {self.dates[0]} to {self.dates[-1]}"
        title += f", in {self.currency} a day"
        return printable(laid_out(title, rows, notes, cautions))

    __repr__ = __str__
