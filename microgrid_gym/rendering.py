"""The day so far, as a line of text or a picture. Matplotlib loads only for the picture."""

import logging

import numpy as np

from microgrid_gym._arrays import Array
from microgrid_gym.dynamics import COSTS, Stocks
from microgrid_gym.problem import Problem

# Axis label, then the (info key, legend, colour) of its lines.
_PANELS = {
    "Power (kW)": [
        ("pv_kw", "PV", "#E69F00"),
        ("load_kw", "load", "#000000"),
        ("battery_kw", "battery", "#009E73"),
        ("tank_kw", "tank", "#0072B2"),
        ("heater_kw", "heater", "#D55E00"),
        ("grid_kw", "grid", "#999999"),
    ],
    "Stock (kWh)": [("battery_kwh", "battery", "#009E73"), ("tank_kwh", "tank", "#0072B2")],
    "Temperature (°C)": [("indoor_c", "indoor", "#D55E00"), ("wall_c", "walls", "#CC79A7")],
    "Price (€/kWh)": [],
}


def _heading(problem: Problem, log: list[dict[str, float]]) -> tuple[str, float]:
    minutes = round(len(log) * problem.step_h * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}", sum(info[name] for info in log for name in COSTS)


def text_line(problem: Problem, stocks: Stocks, log: list[dict[str, float]]) -> str:
    clock, cost_eur = _heading(problem, log)
    line = "{}  battery {:4.2f} kWh  tank {:4.2f} kWh  walls {:4.1f} °C  indoor {:4.1f} °C".format(
        clock, *stocks
    )
    if log:
        line += (
            "  |"
            + "".join(f" {label} {log[-1][key]:5.2f}" for key, label, _ in _PANELS["Power (kW)"])
            + " kW"
        )
    return f"{line}  | {cost_eur:.3f} € so far"


class DayView:
    """A figure whose lines grow with the day."""

    def __init__(self, problem: Problem, window: bool) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._problem, self._window = problem, window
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
        self._edges_h = np.arange(problem.steps + 1) * problem.step_h
        self._axes[2].stairs(
            problem.threshold_c, self._edges_h, baseline=None, color="k", ls=":", label="threshold"
        )
        self._axes[3].stairs(
            problem.price_eur_per_kwh, self._edges_h, baseline=None, color="k", label="import"
        )
        self._lines = {}
        for axes, (label, lines) in zip(self._axes, _PANELS.items(), strict=True):
            for key, legend, colour in lines:
                style = "steps-pre" if key.endswith("_kw") else "default"
                (self._lines[key],) = axes.plot([], [], color=colour, label=legend, drawstyle=style, lw=1.3)
            axes.set_ylabel(label, fontsize=9)
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
        end_h = self._edges_h[-1]
        self._axes[3].set(xlim=(0, end_h), xticks=np.linspace(0, end_h, 9), xlabel="Time (h)")

    def draw(self, log: list[dict[str, float]], pause_s: float) -> Array | None:
        for key, line in self._lines.items():
            line.set_data(self._edges_h[1 : len(log) + 1], [info[key] for info in log])
        for axes in self._axes:
            axes.relim()
            axes.autoscale_view(scalex=False)
        clock, cost_eur = _heading(self._problem, log)
        self._axes[0].set_title(f"{self._problem}, {clock}, {cost_eur:.2f} € so far", parse_math=False)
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
