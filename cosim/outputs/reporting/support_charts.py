"""The part of a run's report on what the stations did for the grid."""

from collections.abc import Iterator

import numpy as np

from cosim.outputs.reporting.charts import BLUE, GREEN, GREY, ORANGE, RED, Chart, Section, Series, colour, step_times
from cosim.outputs.reporting.time_charts import TimeCharts, most_telling
from cosim.outputs.text.runs import as_sentence, time_of
from cosim.outputs.text.support import describe_request, describe_support

_MOST_LINES = 8
_MOST_RESPONSES = 6


def support_sections(charts: TimeCharts) -> list[Section]:
    drawn = [*_responses(charts), *_discharge(charts), *_batteries(charts), *_reactive(charts)]
    lines = [as_sentence(line) for line in describe_support(charts.summary)]
    return [Section("Support for the grid", drawn, lines)] if drawn or lines else []


def held_line(charts: TimeCharts, name: str, values: np.ndarray, shade: str) -> Series:
    """Power is level within a step, and the last step lasts to the run's end."""
    data = charts.data
    binned = data.binned(values)
    return Series(name, np.append(data.times, data.end), np.append(binned, binned[-1]), colour=shade, held=True)


def _responses(charts: TimeCharts) -> Iterator[Chart]:
    """Every step is drawn, so that no mean hides a miss. Those that were missed come first."""
    summary = charts.summary
    net_kw = charts.steps.stations_kw.to_numpy()
    entries = sorted(summary.get("responses", []), key=lambda entry: entry["met"])
    for number, entry in enumerate(entries[:_MOST_RESPONSES], 1):
        span = np.array([entry["first_step"], entry["end_step"]])
        length = span[1] - span[0]
        edges = np.arange(max(span[0] - length, 0), min(span[1] + length, len(net_kw)) + 1)
        kw = net_kw[np.append(edges[:-1], edges[-2])]
        during = step_times(summary, span)
        series = [
            Series("Net load", step_times(summary, edges), kw, colour=BLUE, held=True),
            Series("Limit", during, np.full(2, entry["limit_kw"]), "dashes", RED, 3),
        ]
        if (baseline_kw := entry["baseline_mean_kw"]) is not None:
            series.append(Series("Mean without the request", during, np.full(2, baseline_kw), "dashes", GREY))
        verdict = "met" if entry["met"] else "MISSED"
        title = f"Demand response at {time_of(summary, entry['first_step'])}, to {describe_request(entry)}: {verdict}"
        yield charts.chart(
            f"response-{number}", title, y_title="Power from the grid (kW)", series=series, from_zero=True
        )


def _discharge(charts: TimeCharts) -> Iterator[Chart]:
    summary = charts.summary
    if not (summary.get("discharged_kwh") or summary.get("storage_controlled") or summary["costs"].get("export")):
        return
    data = charts.data
    series = [held_line(charts, "Into vehicles", data.by_step("stations", "charging_kw").sum(axis=1), ORANGE)]
    if (storage_kw := data.by_step("stations", "storage_kw")).any():
        series.append(held_line(charts, "Into batteries", storage_kw.sum(axis=1), GREEN))
    if storage_kw.any() or summary["solar_kwh"]:
        series.append(held_line(charts, "From the grid", charts.steps.stations_kw, BLUE))
    caption = "Net, over all stations. Below zero, power flows the other way."
    yield charts.chart(
        "two-way", "Power both ways", y_title="Power (kW)", series=series, caption=caption, from_zero=True
    )


def _batteries(charts: TimeCharts) -> Iterator[Chart]:
    if not charts.summary.get("storage_controlled"):
        return
    data = charts.data
    stations = data.inputs("stations")
    stored_kwh = np.vstack([stations.start_kwh, data.by_step("stations", "storage_kwh")])
    edges = np.append(data.bins, data.steps)
    times = np.append(data.times, data.end)
    largest = stations[stations.storage_kwh > 0].nlargest(_MOST_LINES, "storage_kwh")
    series = [
        Series(str(row.station), times, 100 * stored_kwh[edges, row.Index] / row.storage_kwh, colour=colour(number))
        for number, row in enumerate(largest.itertuples())
    ]
    count = (stations.storage_kwh > 0).sum()
    caption = f"The {len(largest)} largest of {count:,}." * int(len(largest) < count)
    yield charts.chart(
        "battery-levels",
        "Each station's battery",
        y_title="Charge (% of capacity)",
        series=series,
        caption=caption,
        from_zero=True,
    )


def _reactive(charts: TimeCharts) -> Iterator[Chart]:
    if not charts.summary.get("reactive"):
        return
    stations = charts.data.inputs("stations")
    kvar = charts.data.by_step("stations", "grid_kvar")
    able = np.flatnonzero(stations.inverter_kva.notna())
    shown = able[most_telling(np.abs(kvar[:, able]).sum(axis=0), _MOST_LINES)]
    series = [held_line(charts, str(stations.station[at]), kvar[:, at], colour(k)) for k, at in enumerate(shown)]
    caption = "Below zero, the station supplies reactive power, which raises the voltage."
    caption += f" The {len(shown)} busiest of {len(able):,}." * (len(shown) < len(able))
    yield charts.chart(
        "reactive",
        "Reactive power by station",
        y_title="Reactive power drawn (kvar)",
        series=series,
        caption=caption,
        from_zero=True,
    )
