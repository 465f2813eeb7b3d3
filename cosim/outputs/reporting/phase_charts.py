"""An unbalanced feeder's voltages against distance, and its unbalance through time."""

import tomllib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.core.arrays import Flags, Floats
from cosim.outputs.reporting.charts import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, Chart, Section, Series
from cosim.outputs.reporting.layouts import strokes
from cosim.outputs.reporting.run_data import RunData
from cosim.outputs.reporting.time_charts import TimeCharts
from cosim.outputs.text.runs import time_of
from grids.phases import USUAL_MAX_UNBALANCE_PERCENT

MOST_POINTS = 12_000
_MOST_SECONDARY_VOLTS = 1000
_MOST_LEG_VOLTS = 150
_COLOURS = {"1": BLUE, "2": ORANGE, "3": GREEN, "1.2": SKY, "2.3": PINK, "3.1": INK, "1.3": INK}


def phase_sections(charts: TimeCharts) -> list[Section]:
    if not charts.data.unbalanced:
        return []
    drawn = [*_profile(charts.data), *_unbalance(charts)]
    return [Section("The phases", drawn)] * bool(drawn)


def _profile(data: RunData) -> Iterator[Chart]:
    lowest = data.results.steps.min_voltage_pu.to_numpy(float)
    if np.isnan(lowest).all():
        return
    step = int(np.nanargmin(lowest))
    buses = data.inputs("buses")
    phases = data.phases
    voltage = data.at_steps("phases", "voltage_pu", np.array([step]))[0]
    points = np.column_stack([buses.distance_km.to_numpy()[phases["at"]].round(6), voltage])
    # An even sample by voltage keeps both the lowest and the highest.
    ranks = np.linspace(0, len(voltage) - 1, min(len(voltage), MOST_POINTS)).round().astype(np.int64)
    shown = np.isin(np.arange(len(voltage)), np.argsort(voltage)[ranks])
    secondary = phases.base_volts.to_numpy() <= _MOST_SECONDARY_VOLTS
    legs = _split_phase(phases)
    size = 7 if len(phases) < 200 else 3

    def dots(name: str, own: Flags, shade: str, *, hollow: bool) -> list[Series]:
        own = own & shown
        text = [f"{label}: {pu:.4f} pu" for label, pu in zip(phases["name"][own], voltage[own], strict=True)]
        return [Series.at(name, points[own], "squares" if hollow else "dots", shade, size, text=text)] * bool(own.any())

    series = dots("Split-phase secondary", legs, GREY, hollow=True)
    upstream = _upstream(phases, buses)
    for phase in sorted(set(phases.phase[~legs])):
        own = (phases.phase == phase).to_numpy() & ~legs
        name = f"Phases {phase.replace('.', '-')}" if "." in phase else f"Phase {phase}"
        shade = _COLOURS.get(phase, GREY)
        joined = np.flatnonzero(own & shown & (upstream >= 0) & (secondary == secondary[upstream]))
        wires = np.stack([points[upstream[joined]], points[joined]], axis=1)
        series += [Series("", *strokes(wires), colour=shade, size=1.2)] * bool(len(joined))
        series += dots(name, own & ~secondary, shade, hollow=False)
        series += dots(f"{name}, secondary", own & secondary, shade, hollow=True)
    series.append(Series("Limits", *strokes(_limits(buses)), "dashes", RED))
    caption = f"This is the step with the lowest voltage, {lowest[step]:.4f} pu at {phases['name'][voltage.argmin()]}."
    caption += " Squares are secondary, at 1 kV or less." * bool(secondary.any())
    caption += f" It shows {shown.sum():,} of {len(shown):,} voltages." * (not shown.all())
    title = f"Voltage against distance at {time_of(data.summary, step)}"
    axes = ("Distance from the source, along the lines (km)", "Voltage (pu)")
    yield Chart("profile", title, *axes, series, caption, height=420, legend_columns=3)


def _split_phase(phases: pd.DataFrame) -> Flags:
    """The two legs of such a service are numbered 1 and 2, whichever phase feeds it."""
    could_be = phases.phase.isin(["1", "2"]) & (phases.base_volts <= _MOST_LEG_VOLTS)
    by_bus = could_be.groupby(phases["at"])
    return np.asarray(by_bus.transform("all") & (by_bus.transform("size") == 2))


def _upstream(phases: pd.DataFrame, buses: pd.DataFrame) -> np.ndarray:
    """The position of the same phase at the next bus towards the source, or -1."""
    parent = pd.Index(buses.bus.astype(str)).get_indexer(buses.fed_by)
    own = pd.MultiIndex.from_arrays([phases["at"], phases.phase])
    return np.asarray(own.get_indexer(pd.MultiIndex.from_arrays([parent[phases["at"]], phases.phase])))


def _limits(buses: pd.DataFrame) -> Floats:
    """(limit, end, 2): each one runs past the buses that it applies to."""
    paths = [
        [(km.min(), pu), (km.max(), pu)]
        for column in ("min_voltage_pu", "max_voltage_pu")
        for pu, km in buses.distance_km.groupby(buses[column])
        if np.isfinite(pu)
    ]
    return np.array(paths, float).reshape(-1, 2, 2)


def _unbalance(charts: TimeCharts) -> Iterator[Chart]:
    if charts.steps.max_unbalance_percent.isna().all():
        return
    settings = tomllib.loads((charts.data.results.path / "case.toml").read_text("utf-8"))
    limit = settings["grid"].get("max_unbalance_percent", USUAL_MAX_UNBALANCE_PERCENT)
    series = [*charts.with_and_without("max_unbalance_percent", np.fmax), charts.level("Limit", limit)]
    yield charts.chart(
        "unbalance",
        "The worst voltage unbalance",
        y_title="Unbalance (%)",
        series=series,
        caption="Negative over positive sequence voltage, at the three-phase bus where it is highest.",
        from_zero=True,
        height=420,
    )
