"""The savings report: one page for an owner, with nothing to fetch."""

import base64
import io
from html import escape

import numpy as np
from matplotlib.figure import Figure

from baselines.controllers.planning.battery_costs import is_battery_only
from baselines.controllers.recorded.rolling import LEAST_DAYS
from baselines.homes.savings_plots import plot_months, plot_sizes, plot_week, typical_week
from baselines.homes.savings_results import Option, Savings, years_text
from baselines.homes.year import LEAST_DAYS_OF_A_MONTH
from microgrid_gym.support.arrays import Array
from microgrid_gym.support.files import PathLike, write_text

_STYLE = """
body { font: 17px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; margin: 0 auto;
       max-width: 44rem; padding: 1rem 1rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.2; } h2 { font-size: 1.2rem; margin-top: 2.2rem; }
.answer, .caution { padding: 0.2rem 1rem; border-radius: 0.5rem; margin: 1rem 0; }
.answer { background: #e9f5ec; font-size: 1.1rem; } .caution { background: #fff4dc; }
img { width: 100%; max-width: 36rem; height: auto; }
.table { overflow-x: auto; } table { border-collapse: collapse; width: 100%; font-size: 0.95rem; }
th, td { padding: 0.3rem 0.4rem; text-align: right; border-bottom: 1px solid #d8dde2; overflow-wrap: normal; }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left; }
ul { padding-left: 1.2rem; }
@media (max-width: 30rem) { table { font-size: 0.75rem; } th, td { padding: 0.3rem 0.15rem; } }
"""
_PLAIN_NAMES = {
    "self-consumption": "factory setting",
    "adaptive": "smart control",
    "oracle (perfect foresight)": "perfect foresight",
}
_CONTROLS = """<ul>
<li><b>Factory setting</b> (self-consumption): the battery takes the surplus and covers the deficit. Any
inverter does this.</li>
<li><b>Smart control</b> (adaptive): it learns from the home's past days and plans on the published prices.
It needs a battery that can be steered.</li>
<li><b>Perfect foresight</b> (oracle): it knows every future reading. Nothing real can do that{}</li>
</ul>"""


def write_savings_page(savings: Savings, path: PathLike) -> None:
    """Write the report as one HTML file, with its pictures inside it."""
    name = escape(savings.timeline.problem.name)
    dates = savings.dates
    sized = [option for option in savings.options if option.battery_kwh or option.added_kwp]
    sized.sort(key=lambda option: (option.added_kwp, option.battery_kwh))
    answers = "".join(_answer(savings, option) for option in sized) or "<p>No size was asked for.</p>"
    what = "panels and a battery" if savings.has_panel_sizes else "a battery"
    parts = [f"<h1>What {what} would have saved: {name}</h1>"]
    if savings.cautions:
        parts.append(
            f'<div class="caution"><p><b>Check this first</b></p>{_html_list(savings.cautions)}</div>'
        )
    parts += [
        f'<div class="answer">{answers}</div>',
        f"<p>This replays your readings on {len(dates):,} days from {dates[0]} to {dates[-1]}. "
        f"{escape(savings.bill_in_words())}</p>",
        "<h2>Your tariff</h2><p>Check this against one of your bills.</p>",
        _html_list(list(savings.timeline.tariff_in_words)),
        "<h2>Saving against size</h2>",
        _html_image(plot_sizes(savings), "The saving a year for each size of battery"),
        _html_table(savings.rows()),
        _CONTROLS.format(_about_the_oracle(savings)),
        f"<p>Self-sufficiency is {savings.self_sufficiency_means}. "
        "A cycle is as much as it can give when full.</p>",
    ]
    if sized:
        candidates = [option for option in sized if option.battery_kwh] or sized
        shown = candidates[(len(candidates) - 1) // 2]
        week = dates[typical_week(savings, shown)]
        parts += [
            f"<h2>Month by month, with {shown.label}</h2>",
            _html_image(plot_months(savings, shown), "The mean saving a day in each month"),
            f"<h2>A typical week, with {shown.label}</h2>",
            f"<p>From {week[0]} to {week[-1]}, the days in a row on which smart control's saving is "
            "nearest to its average.</p>",
            _html_image(plot_week(savings, shown), "Power, stored energy and price through a week"),
        ]
    parts += [
        "<h2>What was read from the files</h2>",
        _html_list(list(savings.timeline.notes)),
        "<h2>What was assumed</h2>",
        _html_list(_assumptions(savings, sized)),
    ]
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>Battery savings: {name}</title><style>{_STYLE}</style></head><body>"
    )
    write_text(path, "\n".join([head, *parts, "</body></html>\n"]))


def _answer(savings: Savings, option: Option) -> str:
    """Return the paragraph that says what one option saves, and when it pays back."""
    saved = option.saving_per_year
    money = escape(savings.currency)
    plain, smart = (f"{saved[name]:z,.0f} {money}" for name in ("self-consumption", "adaptive"))
    subject = _subject(option, savings.today_kwp)
    text = f"{subject} <b>{plain} a year</b>"
    text += f" on its factory setting, and <b>{smart}</b> with smart control." if option.battery_kwh else "."
    if years := savings.payback_years(option):
        controls = ("self-consumption", "adaptive") if option.battery_kwh else ("self-consumption",)
        times = [years_text(years[name]) for name in controls]
        text += f" Time to pay back {savings.price_of(option):,.0f} {money}: {' and '.join(times)}."
    return f"<p>{text}</p>"


def _subject(option: Option, today_kwp: float | None) -> str:
    """Return the start of that paragraph, up to its verb."""
    battery = f"<b>{option.battery_kwh:g} kWh</b> battery"
    if option.pv_kwp is None:
        return f"A {battery} saves"
    if option.added_kwp:
        panels = f"more panels, {option.pv_kwp:g} kWp in all," if today_kwp else "panels"
        beside = f"and a {battery}" if option.battery_kwh else "alone"
        return f"<b>{option.added_kwp:g} kWp</b> of {panels} {beside} save"
    if option.pv_kwp == today_kwp:
        return f"With no {'more ' if today_kwp else ''}panels, a {battery} saves"
    return f"With {option.pv_kwp:g} kWp in place of your {today_kwp:g}, a {battery} saves"


def _about_the_oracle(savings: Savings) -> str:
    """Return the end of the sentence on perfect foresight.

    Its saving is a ceiling only if all three controls start from the same cost with no battery.
    """
    if not is_battery_only(savings.timeline.problem):
        return (
            ". It also runs your other devices better with no battery, so a battery may add less to it than "
            "to the others."
        )
    is_highest = all(
        option.saving_per_year["oracle"] > max(option.saving_per_year.values()) - 0.5
        for option in savings.options
    )
    if is_highest:
        return ", so on these days it is a ceiling."
    return (
        ". Its sum over the played days is the best, but some of them count for more in a year than others."
    )


def _assumptions(savings: Savings, sized: list[Option]) -> list[str]:
    """Return the sentences under "What was assumed"."""
    timeline = savings.timeline
    problem = timeline.problem.at_steps(timeline.assessed)
    money = savings.currency
    batteries = list({option.battery_kwh: option.battery for option in sized if option.battery_kwh}.values())
    lines = [
        _prices_in_words("With all that is added, imports cost", problem.price_eur_per_kwh, money),
        _prices_in_words("Exports earn", problem.earned_eur_per_kwh, money),
    ]
    grid = problem.grid
    if grid.import_limit_kw < np.inf:
        lines.append(
            f"Above {grid.import_limit_kw:g} kW, each kWh costs {grid.excess_eur_per_kwh:g} {money} more."
        )
    if grid.export_limit_kw < np.inf:
        lines.append(f"Exports are limited to {grid.export_limit_kw:g} kW, and the panels lose the rest.")
    if timeline.has_modelled_pv and savings.has_panel_sizes:
        lines.append("The panels' output is worked out as PVWatts does, with 14 % of losses and no shade.")
    elif savings.has_panel_sizes:
        lines.append(
            "Other sizes of panels give the recorded output, in proportion. Only further ones are paid for."
        )
    for battery in batteries:
        lines.append(
            f"The {battery.capacity_kwh:g} kWh battery has {battery.power_kw:.3g} kW, starts at its minimum "
            f"of {battery.minimum_kwh:.3g} kWh, and gives back {battery.round_trip:.0%} of what goes in."
        )
    if batteries and (wear := batteries[0].wear_eur_per_kwh):
        lines.append(
            f"Wear, at {wear:g} {money} for each kWh that the battery gives, is taken off the savings. The "
            "years to pay back go by the savings before wear, or its price would be paid twice."
        )
    if not is_battery_only(timeline.problem):
        lines.append("A saving includes any change in the penalties for discomfort and shortages.")
    if (waiting_days := LEAST_DAYS - timeline.first_assessed) > 0:
        lines.append(f"Smart control follows the factory setting until day {waiting_days + 1}.")
    if savings.year.played_days.max() >= LEAST_DAYS_OF_A_MONTH:
        lines.append("A year counts each calendar month once, by the mean of its played days.")
    return [
        *lines,
        f"The battery is set once in each {60 * problem.step_h:g}-minute step, "
        "and does not follow shorter peaks.",
        savings.baseline_in_words,
        "The years to pay back count no interest, loss of capacity or change of prices.",
    ]


def _prices_in_words(subject: str, prices: Array, money: str) -> str:
    text = f"{subject} {prices.mean():,.3f} {money} a kWh"
    if np.ptp(prices):
        text += f" in the average hour, from {prices.min():.3f} to {prices.max():.3f}"
    return f"{text}."


def _html_list(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _html_table(rows: list[list[str]]) -> str:
    lines = []
    for i, row in enumerate(rows):
        tag = "td" if i else "th"
        cells = (escape(_PLAIN_NAMES.get(cell, cell)) for cell in row)
        lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>")
    return f'<div class="table"><table>{"".join(lines)}</table></div>'


def _html_image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=170)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'
