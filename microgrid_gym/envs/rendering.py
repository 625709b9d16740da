"""The day so far, as a line of text or a picture. Matplotlib loads only for the picture."""

import logging

import numpy as np

from microgrid_gym.model.devices.base import State
from microgrid_gym.model.problem import Problem
from microgrid_gym.support.arrays import Array

_LABELS = {"pv": "PV", "wall": "walls"}
_COLOURS = {
    "pv": "#E69F00",
    "load": "#000000",
    "battery": "#009E73",
    "tank": "#0072B2",
    "heater": "#D55E00",
    "grid": "#999999",
    "indoor": "#D55E00",
    "wall": "#CC79A7",
}
_OTHER_COLOUR = "#7B3294"
_UNITS = {
    "kwh": ("kWh", "4.2f"),
    "kw": ("kW", "4.2f"),
    "c": ("°C", "4.1f"),
}  # by the ending of a stock's name


def label_of(key: str) -> str:
    """A key of `info` without its unit."""
    name = key.rpartition("_")[0]
    return _LABELS.get(name, name)


def colour_of(key: str) -> str:
    return _COLOURS.get(key.rpartition("_")[0], _OTHER_COLOUR)


def _power_keys(problem: Problem) -> list[str]:
    return ["pv_kw", "load_kw", *problem.layout.power_keys, "grid_kw"]


def _heading(problem: Problem, log: list[State]) -> tuple[str, float]:
    """The time and the cost so far. A log starts with the state at the reset."""
    minutes = round((len(log) - 1) * problem.step_h * 60)
    cost_eur = sum(state[name] for state in log for name in problem.layout.costs)
    return f"{minutes // 60:02d}:{minutes % 60:02d}", cost_eur


def text_line(problem: Problem, log: list[State]) -> str:
    line, cost_eur = _heading(problem, log)
    for name in problem.layout.stock_names:
        unit, digits = _UNITS.get(name.rpartition("_")[2], (name.rpartition("_")[2], ".3g"))
        line += f"  {label_of(name)} {log[-1][name]:{digits}} {unit}"
    if len(log) > 1:
        powers = "".join(f" {label_of(key)} {log[-1][key]:5.2f}" for key in _power_keys(problem))
        line += f"  |{powers} kW"
    return f"{line}  | {cost_eur:.3f} {problem.currency} so far"


class DayView:
    """A figure whose lines grow with the day."""

    def __init__(self, problem: Problem, steps: slice, window: bool) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self.steps = steps
        self._problem = problem
        self._window = window
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=(8, 6.4), dpi=100)
            self._figure.show(warn=False)
            if not self._figure.canvas.required_interactive_framework:
                logging.getLogger(__name__).warning("no display to render on: try render_mode='rgb_array'")
        else:
            self._figure = Figure(figsize=(8, 6.4), dpi=100)
            FigureCanvasAgg(self._figure)
        self._axes = self._figure.subplots(4, sharex=True, height_ratios=[3, 2, 2, 1.3])
        self._figure.subplots_adjust(left=0.1, right=0.83, top=0.94, bottom=0.08)
        self._edges_h = np.arange(steps.stop - steps.start + 1) * problem.step_h
        self._axes[2].stairs(
            problem.threshold_c[steps], self._edges_h, baseline=None, color="k", ls=":", label="threshold"
        )
        self._axes[3].stairs(
            problem.price_eur_per_kwh[steps], self._edges_h, baseline=None, color="k", label="import"
        )
        stocks = problem.layout.stock_names
        panels = {
            "Power (kW)": _power_keys(problem),
            "Stock (kWh)": [name for name in stocks if name.endswith("_kwh")],
            "Temperature (°C)": [name for name in reversed(stocks) if name.endswith("_c")],
            f"Price ({problem.currency}/kWh)".replace("$", r"\$"): [],
        }
        self._lines = {}
        for axes, (label, keys) in zip(self._axes, panels.items(), strict=True):
            for key in keys:
                style = "steps-pre" if key.endswith("_kw") else "default"
                (self._lines[key],) = axes.plot(
                    [], [], color=colour_of(key), label=label_of(key), drawstyle=style, lw=1.3
                )
            axes.set_ylabel(label, fontsize=9)
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
        end_h = self._edges_h[-1]
        self._axes[3].set(xlim=(0, end_h), xticks=np.linspace(0, end_h, 9), xlabel="Time (h)")

    def draw(self, log: list[State], pause_s: float) -> Array | None:
        for key, line in self._lines.items():
            line.set_data(self._edges_h[1 : len(log)], [state[key] for state in log[1:]])
        for axes in self._axes:
            axes.relim()
            axes.autoscale_view(scalex=False)
        clock, cost_eur = _heading(self._problem, log)
        title = f"{self._problem}, {clock}, {cost_eur:.2f} {self._problem.currency} so far"
        self._axes[0].set_title(title, parse_math=False)
        canvas = self._figure.canvas
        if not self._window:
            canvas.draw()
            return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]
        if canvas.required_interactive_framework:
            canvas.draw_idle()
            canvas.start_event_loop(pause_s)
        return None

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
