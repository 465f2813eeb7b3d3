"""The sections of an interconnection study's report."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.reporting.charts import INK, RED, Chart, Section, Series, colour
from cosim.outputs.text import connections
from cosim.outputs.text.runs import name_limit

_STATIONS_DRAWN = 8


def connection_sections(summary: dict[str, Any], runs: pd.DataFrame, envelope: pd.DataFrame) -> list[Section]:
    lines = [connections.MEANINGS, connections.terms(summary), *connections.stops(summary)]
    sections = [Section("Connections", lines=lines, table=connections.connections_table(summary))]
    if summary["upgrades"]:
        line = (
            f"Each is tried alone under the {summary['best_connection']} connection, with one seed on the hardest day, "
            "and sizes are searched to 4%."
        )
        sections.append(Section("Upgrades", lines=[line], table=connections.upgrades_table(summary)))
    by_size = Section("Each size that was tried", [_hosted(summary), *_by_size(summary, runs)])
    return [*sections, _caps(summary, envelope), by_size]


def _hosted(summary: dict[str, Any]) -> Chart:
    rows = summary["connections"]
    series = [Series("Hosted under every seed", [row["max_vehicles"] for row in rows], np.arange(len(rows)), "bars")]
    if failing := [(row["fails_at"], at) for at, row in enumerate(rows) if row["fails_at"]]:
        series.append(Series.at("Every seed fails", np.array(failing), "crosses", RED, 10))
    names = [row["connection"] for row in rows]
    return Chart("connections", "Vehicles hosted", "Vehicles (number)", "Connection", series, rows=names, height=300)


def _by_size(summary: dict[str, Any], runs: pd.DataFrame) -> list[Chart]:
    runs = runs[runs.upgrade.isna() & runs.error.isna()]
    if runs.empty:
        return []
    runs = runs.assign(
        served=100 - runs.unserved_percent,
        energy=100 * runs.fleet_end_kwh / runs.fleet_start_kwh,
        per_vehicle=runs.bill / runs.vehicles,
        failed=runs.fails_by.notna(),
    )
    charts = []
    for column, how, title, axis, level in (
        ("per_vehicle", "mean", "The bill per vehicle", "Bill per vehicle (currency)", 0),
        ("served", "min", "Service, at worst", "Served (% of requests)", summary["service"]),
        ("energy", "min", "Energy at the end, at worst", "Energy (% of the start's)", summary["end_energy"]),
    ):
        sizes = (
            runs.groupby(["connection", "vehicles"]).agg(value=(column, how), failed=("failed", "any")).reset_index()
        )
        series = [
            Series(row["connection"], own.vehicles, own.value, "line+dots", colour(number))
            for number, row in enumerate(summary["connections"])
            for own in [sizes[sizes.connection == row["connection"]]]
        ]
        series.append(Series("Not hosted", sizes.vehicles[sizes.failed], sizes.value[sizes.failed], "crosses", INK, 8))
        ends = [sizes.vehicles.min(), sizes.vehicles.max()]
        series += [Series("Limit", ends, [level] * 2, "dashes", RED)] * bool(level)
        name = f"size-{column}".replace("_", "-")
        caption = "A fleet that ends with less energy has also bought less." * (column == "per_vehicle")
        charts.append(Chart(name, title, "Fleet size (vehicles)", axis, series, caption, height=300))
    return charts


def _caps(summary: dict[str, Any], envelope: pd.DataFrame) -> Section:
    caps = sorted(summary["caps"], key=lambda cap: cap["firm_kw"] / max(cap["most_kw"], 1e-9))
    lowest = envelope.groupby(["station", "hour"]).limit_kw.min()
    series = []
    for number, cap in enumerate(caps[:_STATIONS_DRAWN]):
        own = lowest[str(cap["station"])]
        hours = np.append(own.index, own.index[-1] + 1)
        series.append(
            Series(str(cap["station"]), hours, np.append(own, own.iloc[-1]), "line", colour(number), held=True)
        )
    caption = "The firm cap is each line's lowest point." + " Each hour shows its lowest month." * ("month" in envelope)
    chart = Chart(
        "envelope", "Flexible caps by the hour", "Hour of the day (h)", "Cap (kW)", series, caption, from_zero=True
    )
    table = pd.DataFrame(
        {
            "Station": cap["station"],
            "Firm cap, kW": f"{cap['firm_kw']:,.0f}",
            "Highest flexible cap, kW": f"{cap['most_kw']:,.0f}",
            "The firm cap is set by": "its plugs" if cap["limit"] == "plugs" else name_limit(cap["limit"]),
        }
        for cap in summary["caps"]
    )
    line = (
        "All stations can draw their caps at once, or any of them alone. Room that they share is divided by "
        "proportional fairness, weighted by their plugs' power."
    )
    return Section("Caps", [chart], [line], table)
