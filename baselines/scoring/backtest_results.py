"""What a back-test found, and its files."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.scoring.intervals import block_half_width
from baselines.scoring.table import (
    MISSING,
    agent_cell,
    currency_code,
    currency_label,
    interval,
    laid_out,
    printable,
)
from baselines.store.tables import as_plain, read_json, write_csv, write_json
from microgrid_gym.model.problem import EURO
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.checks import check_choice
from microgrid_gym.support.files import PathLike

_FORMAT = "microgrid-gym backtest"
_VERSIONS = (1, 2)  # 2 is in another currency, which a reader of 1 would take for euros
_CAUTION = "Caution: "
_LEAST_LEAD_EUR = 1e-6  # a day. If the oracle saves less, there is nothing to take a share of.


class BacktestRun(NamedTuple):
    """One agent's back-test."""

    daily: dict[str, Array]  # each cost, day by day
    perfect_foresight: bool
    seconds: float
    steps: dict[str, Array] | None = None  # each key of `info`, step by step. Files do not keep it.

    @property
    def daily_cost(self) -> Array:
        """Each day's total cost."""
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
        runs: dict[str, BacktestRun],
        reference: Array,
        notes: list[str],
        currency: str = EURO,
    ) -> None:
        self.house = house
        self.dates = dates
        self.runs = runs
        self.reference_daily_cost = reference
        self.notes = notes
        self.currency = currency
        self._version = 1 if currency == EURO else 2

    @classmethod
    def of(
        cls, timeline: Timeline, runs: dict[str, BacktestRun], reference: BacktestRun, cautions: list[str]
    ) -> "Backtest":
        """Collect the runs through a timeline, with its notes. `reference` is self-consumption's."""
        all_cautions = [_CAUTION + caution for caution in (*cautions, *timeline.cautions)]
        return cls(
            house=timeline.problem.name,
            dates=timeline.dates[timeline.first_assessed :],
            runs=runs,
            reference=reference.daily_cost,
            notes=[*all_cautions, *timeline.tariff_in_words, *timeline.notes],
            currency=timeline.problem.currency,
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row an agent.

        It has `cost_per_day` and each of its parts, such as `bill_per_day`; the `difference` from
        self-consumption, with its 95 % `difference_ci`; and `share_of_oracle`, from 0 there to 1 at the
        oracle.
        """
        reference = self.reference_daily_cost
        oracles = [run.daily_cost for run in self.runs.values() if run.perfect_foresight]
        oracle_lead = (reference - oracles[0]).mean() if oracles else 0.0

        rows = {}
        for name, run in self.runs.items():
            difference = run.daily_cost - reference
            share_of_oracle = np.nan
            if oracle_lead > _LEAST_LEAD_EUR:
                share_of_oracle = 0 - difference.mean() / oracle_lead  # a plain minus could give -0.0
            rows[name] = {
                "cost_per_day": run.daily_cost.mean(),
                **{f"{cost}_per_day": values.mean() for cost, values in run.daily.items()},
                "difference": difference.mean(),
                "difference_ci": block_half_width(difference),
                "share_of_oracle": share_of_oracle,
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
        """Return each key of `info`, with a value for every step of `agent`'s run."""
        check_choice("the agent", agent, self.runs)
        steps = self.runs[agent].steps
        if steps is None:
            raise ValueError("a file of results keeps days, not steps: run the back-test again")
        return steps

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the steps, as `microgrid backtest --json` prints it."""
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
        """Read the results that `to_json` wrote."""
        with read_json(path, _FORMAT, _VERSIONS) as stored:
            dates = np.array(stored["dates"], "datetime64[D]")
            runs = {}
            for name, row in stored["agents"].items():
                daily = {
                    key.removeprefix("daily_"): np.array(values, float).reshape(len(dates))
                    for key, values in row.items()
                    if key.startswith("daily_")
                }
                runs[name] = BacktestRun(
                    daily=daily, perfect_foresight=row["perfect_foresight"], seconds=row["seconds"]
                )
            return cls(
                house=stored["house"],
                dates=dates,
                runs=runs,
                reference=np.array(stored["reference_daily_cost"], float).reshape(len(dates)),
                notes=stored["notes"],
                currency=currency_label(stored.get("currency")),
            )

    def to_csv(self, path: PathLike, table: str = "summary") -> None:
        """Write one table: "summary" or "daily"."""
        check_choice("table", table, ("summary", "daily"))
        frame = self.summary.reset_index() if table == "summary" else self.daily
        foresight = frame["agent"].map(self.summary["perfect_foresight"])
        frame = frame.assign(perfect_foresight=foresight, format_version=self._version)
        if self.currency != EURO:
            frame = frame.assign(currency=self.currency)
        write_csv(path, frame)

    def _table_rows(self) -> list[list[str]]:
        summary = self.summary
        first_run = next(iter(self.runs.values()))
        # A cost that no agent incurs gets no column.
        incurred = [name for name in first_run.daily if name != "bill" and summary[f"{name}_per_day"].any()]
        costs = ["bill", *incurred, "cost"]

        rows = [["agent", *costs, "difference", "share of oracle", "time"]]
        for name, row in summary.iterrows():
            cells = [
                agent_cell(name, row["perfect_foresight"]),
                *(f"{row[f'{cost}_per_day']:z.4f}" for cost in costs),
                interval(row["difference"], row["difference_ci"], digits=4, sign="+"),
                f"{row['share_of_oracle']:z.0%}" if row["share_of_oracle"] >= 0 else MISSING,
                f"{row['seconds']:.1f} s",
            ]
            rows.append(cells)
        return rows

    def __str__(self) -> str:
        has_intervals = not self.summary["difference_ci"].isna().all()
        ending = "." if has_intervals else ", which takes four weeks."
        notes = [
            "difference: the cost less that of self-consumption, with a 95 % interval from blocks of days"
            + ending,
            "share of oracle: what it saves over self-consumption, if anything, against what the oracle "
            "saves.",
            *(note for note in self.notes if not note.startswith(_CAUTION)),
        ]
        cautions = [note for note in self.notes if note.startswith(_CAUTION)]
        period = f"{len(self.dates):,} days from {self.dates[0]} to {self.dates[-1]}"
        title = f"{self.house}: {period}, in {self.currency} a day"
        return printable(laid_out(title, self._table_rows(), notes, cautions))

    __repr__ = __str__
