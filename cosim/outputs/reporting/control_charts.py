"""Taps and switched capacitors through time, with the stations and without."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cosim.core.arrays import Floats
from cosim.outputs.reporting.charts import Chart, Scale, Section, Series, colour
from cosim.outputs.reporting.time_charts import TimeCharts, with_every_name
from cosim.outputs.text.runs import describe_phases


@dataclass(frozen=True)
class _Control:
    table: str
    element: str  # the column of names
    column: str
    title: str
    axis: str
    most_lines: int  # more would hide one another, and go in heat maps


_CONTROLS = (
    _Control("taps", "regulator", "tap", "Taps", "Tap (steps from neutral)", 4),
    _Control("capacitors", "capacitor", "steps_in", "Capacitors", "Switched in (steps)", 2),
)


def control_sections(charts: TimeCharts) -> list[Section]:
    data = charts.data
    if not data.unbalanced:
        return []
    drawn = [chart for control in _CONTROLS for chart in _positions(charts, control)]
    if not drawn:
        return []
    lines = [f"There were {describe_phases(data.summary)[0]}."]
    if len(data.bins) < data.steps:
        lines.append(f"Positions are shown once in {data.bins[1]:,} steps, so a brief move may be missed.")
    return [Section("Regulators and capacitors", drawn, lines)]


def _positions(charts: TimeCharts, control: _Control) -> Iterator[Chart]:
    data = charts.data
    names = data.first_step(control.table)[control.element].astype(str).to_numpy()
    if not len(names):
        return
    own = data.at_steps(control.table, control.column, data.bins)
    base = data.at_steps(control.table, f"base_{control.column}", data.bins)
    if len(names) <= control.most_lines:
        yield _lines(charts, control, names, own, base)
        return
    low = min(own.min(), base.min())
    scale = Scale(control.axis, low, max(own.max(), base.max(), low + 1))
    interest = np.abs(own - base).sum(axis=0) + np.ptp(own, axis=0)
    for name, side, z in ((control.table, "with", own), (f"base-{control.table}", "without", base)):
        title = f"{control.title} {side} the stations"
        yield with_every_name(charts.heat(name, title, control.element.capitalize(), names, z, scale, interest))


def _lines(charts: TimeCharts, control: _Control, names: np.ndarray, own: Floats, base: Floats) -> Chart:
    times = np.append(charts.data.times, charts.data.end)
    series = []
    for at, name in enumerate(names):
        # Each is thinner than the last, so that all show where they coincide.
        width = 1.5 + 1.2 * (len(names) - 1 - at)
        line = Series(name, times, np.append(own[:, at], own[-1, at]), colour=colour(at), size=width, held=True)
        twin = np.append(base[:, at], base[-1, at])
        series += [line, replace(line, name=f"{name}, without", y=twin, style="dashes", size=1.5)]
    caption = "Solid lines are with the stations. Dashed ones are without them, and are hidden where the two agree."
    title = f"{control.title} through time"
    return charts.chart(control.table, title, y_title=control.axis, series=series, caption=caption, legend_columns=3)
