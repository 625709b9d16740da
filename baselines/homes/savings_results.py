"""What `savings` found, as figures for a year."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from baselines.controllers.planning.battery_costs import is_battery_only
from baselines.homes.year import Year
from baselines.scoring.backtest_results import BacktestRun
from baselines.scoring.table import currency_code, laid_out, printable
from baselines.store.tables import as_plain
from microgrid_gym.model.devices import Battery
from microgrid_gym.model.problem import EURO
from microgrid_gym.model.timeline import Timeline
from microgrid_gym.support.arrays import Array

CONTROLLERS = ("self-consumption", "adaptive", "oracle")
_LEAST_SAVING_EUR = 0.005  # a year: less never pays back


class Option(NamedTuple):
    """One size of battery. Each mapping has a value for self-consumption, adaptive and oracle.

    Attributes:
        saving_per_year: The cost with no battery less that with this one, wear included.
        pv_kwp: Its panels, if sizes were asked for. The saving is then counted from the home as it is.
        self_sufficiency: A share, as `Savings.self_sufficiency_means` defines it.
        cycles_per_year: The energy drawn from it, over its usable capacity.
    """

    battery: Battery
    daily_saving: dict[str, Array]
    saving_per_year: dict[str, float]
    wear_per_year: dict[str, float]
    self_sufficiency: dict[str, float]
    cycles_per_year: dict[str, float]
    runs: dict[str, BacktestRun]
    pv_kwp: float | None = None
    added_kwp: float = 0.0

    @property
    def battery_kwh(self) -> float:
        """Its capacity."""
        return self.battery.capacity_kwh

    @property
    def label(self) -> str:
        battery = f"{self.battery_kwh:g} kWh"
        return battery if self.pv_kwp is None else f"{self.pv_kwp:g} kWp and {battery}"

    def payback_years(self, eur_per_kwh: float, eur_per_kwp: float = 0.0) -> dict[str, float]:
        """Return the years to pay back under each controller, or NaN for never.

        That is the price over the saving before wear, since wear is that same price spread out.
        """
        cash = {name: saving + self.wear_per_year[name] for name, saving in self.saving_per_year.items()}
        price = self.battery_kwh * eur_per_kwh + self.added_kwp * eur_per_kwp
        return {name: price / saved if saved > _LEAST_SAVING_EUR else np.nan for name, saved in cash.items()}


@dataclass(frozen=True, repr=False)
class Savings:
    """What `savings` returns. Print it for a table. Amounts are in the house's currency.

    Attributes:
        options: One for each size, in the order asked.
        bill_per_year: What the owner pays today: the meter's own readings at the tariff.
        cautions: What may make the answer wrong for this home. Read them first.
    """

    timeline: Timeline
    year: Year
    options: list[Option]
    without: dict[str, BacktestRun]
    bill_per_year: float
    battery_eur_per_kwh: float | None
    cautions: list[str]
    pv_eur_per_kwp: float | None = None
    today_kwp: float | None = None

    @property
    def currency(self) -> str:
        return self.timeline.problem.currency

    @property
    def has_panel_sizes(self) -> bool:
        return self.options[0].pv_kwp is not None

    def price_of(self, option: Option) -> float | None:
        """Return what the option costs to buy, or None if a price that it needs was not given."""
        parts = (option.battery_kwh, self.battery_eur_per_kwh), (option.added_kwp, self.pv_eur_per_kwp)
        if all(price is None for _, price in parts) or any(size and price is None for size, price in parts):
            return None
        return sum(size * (price or 0.0) for size, price in parts)

    def payback_years(self, option: Option) -> dict[str, float] | None:
        if self.price_of(option) is None:
            return None
        return option.payback_years(self.battery_eur_per_kwh or 0.0, self.pv_eur_per_kwp or 0.0)

    @property
    def baseline_in_words(self) -> str:
        if self.has_panel_sizes:
            return (
                f"A saving compares one control on the home as it is, with {self.today_kwp:g} kWp, and with "
                "this battery and these panels in all."
            )
        return "A saving compares one control with and without the battery."

    @property
    def dates(self) -> Array:
        """The days that were played."""
        return self.timeline.dates[self.timeline.first_assessed :]

    @property
    def self_sufficiency_means(self) -> str:
        """The definition of self-sufficiency in words. It depends on whether the readings show the use."""
        if not self.timeline.from_registers:
            return "the share of the home's use that is not bought from the grid"
        if is_battery_only(self.timeline.problem):
            return "the share of today's import that is no longer bought (the grid meter cannot see the rest)"
        return "the share of today's import and of the modelled devices' use that is not bought from the grid"

    def bill_in_words(self) -> str:
        """Describe today's bill, and the one from which the savings are counted if that is another."""
        money = self.currency
        timeline = self.timeline
        text = f"At your tariff, the readings cost {self.bill_per_year:z,.0f} {money} a year."
        played = self.year.total(self.without[CONTROLLERS[0]].daily["bill"])
        if abs(played - self.bill_per_year) < 0.5:
            return text
        if timeline.has_modelled_pv and not self.has_panel_sizes and is_battery_only(timeline.problem):
            return (
                f"{text} The modelled panels would save {self.bill_per_year - played:z,.0f} {money} of that, "
                "and a battery's saving comes on top."
            )
        return f"{text} With the modelled devices and limits, that would be {played:z,.0f} {money}."

    def to_dict(self) -> dict[str, Any]:
        """Everything but the days, as `microgrid savings --json` prints it."""
        options = []
        for option in self.options:
            options.append(
                {
                    "battery_kwh": option.battery_kwh,
                    "pv_kwp": option.pv_kwp,
                    "added_kwp": option.added_kwp,
                    "power_kw": option.battery.power_kw,
                    "saving_per_year": option.saving_per_year,
                    "saving_per_year_ci": {
                        name: self.year.half_width(daily) for name, daily in option.daily_saving.items()
                    },
                    "wear_per_year": option.wear_per_year,
                    "self_sufficiency": option.self_sufficiency,
                    "cycles_per_year": option.cycles_per_year,
                    "payback_years": self.payback_years(option),
                }
            )
        # A reader of version 1 would take these amounts for euros, and for a battery's saving alone.
        needs_version_2 = self.has_panel_sizes or self.currency != EURO
        content = {
            "format": "microgrid-gym savings",
            "format_version": 2 if needs_version_2 else 1,
            "house": self.timeline.problem.name,
            "currency": currency_code(self.currency),
            "tariff": self.timeline.tariff_in_words,
            "days": len(self.dates),
            "first_day": str(self.dates[0]),
            "last_day": str(self.dates[-1]),
            "cautions": self.cautions,
            "bill_per_year": self.bill_per_year,
            "today_kwp": self.today_kwp,
            "options": options,
            "missing_seasons": self.year.missing_seasons,
            "missing_months": self.year.missing_months,
            "notes": self.timeline.notes,
        }
        return as_plain(content)

    def rows(self) -> list[list[str]]:
        """Return the cells of the table, with its headings first."""
        has_prices = any(self.price_of(option) is not None for option in self.options)
        first = "panels and battery" if self.has_panel_sizes else "battery"
        rows = [[first, "control", "saving a year", "self-sufficiency", "cycles a year"]]
        if has_prices:
            rows[0].append("pays back in")
        for option in self.options:
            years = self.payback_years(option) if option.battery_kwh or option.added_kwp else None
            controllers = CONTROLLERS if option.battery_kwh else CONTROLLERS[:1]
            for name in controllers:
                share = option.self_sufficiency[name]
                row = [
                    option.label,
                    "oracle (perfect foresight)" if name == "oracle" else name,
                    f"{option.saving_per_year[name]:z,.0f} {self.currency}",
                    "–" if np.isnan(share) else f"{share:z.0%}",
                    f"{option.cycles_per_year[name]:.0f}",
                ]
                if has_prices:
                    row.append(years_text(years[name]) if years else "–")
                rows.append(row)
        return rows

    def __str__(self) -> str:
        dates = self.dates
        title = f"{self.timeline.problem.name}: {len(dates):,} days from {dates[0]} to {dates[-1]}"
        notes = [
            f"{self.bill_in_words()} {self.baseline_in_words} "
            f"Self-sufficiency is {self.self_sufficiency_means}.",
            *self.timeline.tariff_in_words,
            *self.timeline.notes,
        ]
        return printable(
            laid_out(title, self.rows(), notes, [f"Caution: {caution}" for caution in self.cautions])
        )

    __repr__ = __str__


def years_text(years: float) -> str:
    if np.isnan(years):
        return "never"
    return "over 100 years" if years > 100 else f"{years:.1f} years"
