"""A study as a table of plain text."""

from typing import Any

import numpy as np
import pandas as pd

# Each figure's heading, and whether it is shown even where it is zero throughout.
SHOWN = {
    "served": ("Served", True),
    "unserved_percent": ("Unserved, %", True),
    "mean_wait_minutes": ("Mean wait, min", False),
    "stranded": ("Stranded", False),
    "profit": ("Profit", True),
    "fleet_start_kwh": ("Fleet's start, kWh", True),
    "fleet_end_kwh": ("Fleet's end, kWh", True),
    "utilisation_percent": ("Utilisation, %", False),
    "to_station_hours": ("To stations, h/day", False),
    "queuing_hours": ("Queuing, h/day", False),
    "charges_per_day": ("Charges a day", False),
    "soc_before_charging": ("Charge level before", False),
    "soc_after_charging": ("Charge level after", False),
    "empty_km": ("Empty, km", False),
    "grid_import_kwh": ("Grid import, kWh", False),
    "unused_solar_kwh": ("Sent back or curtailed, kWh", False),
    "storage_loss_kwh": ("Storage loss, kWh", False),
    "peak_charging_kw": ("Peak charging, kW", False),
    "city_ramping_kw": ("City ramping, kW", False),
    "region_ramping_kw": ("Regional ramping, kW", False),
    "max_peak_increase_percent": ("Most that a region's peak rose, %", False),
    "max_substation_percent": ("Substation loading, %", False),
    "violation_steps": ("Steps with a violation", True),
    "fallback_solves": ("Solves that fell back", False),
    "time_limited_solves": ("Solves cut short", False),
    "mean_solve_seconds": ("Seconds per decision", False),
}
_ACROSS = 4  # variants side by side


def describe_study(summary: dict[str, Any], means: pd.DataFrame) -> str:
    keys, baseline = summary["keys"], summary.get("baseline")
    shown = [name for name, (_, always) in SHOWN.items() if always or means["mean"][means.figure == name].any()]
    columns = {}
    for names, group in means.groupby(keys, sort=False, dropna=False):
        rows = group.set_index("figure").reindex(shown).to_dict("records")
        columns[", ".join(map(str, names))] = [_cell(row, changes=baseline not in (None, names[0])) for row in rows]
    table = pd.DataFrame(columns, index=[SHOWN[name][0] for name in shown])
    spread = f"means of {summary['seeds']} seeds ± 95% confidence" if summary["seeds"] > 1 else "one seed"
    lines = [f"{summary['case']} by {', '.join(keys)}: {spread}" + (f" (change from {baseline})" if baseline else "")]
    lines += [f"\n{table.iloc[:, at : at + _ACROSS].to_string()}" for at in range(0, len(columns), _ACROSS)]
    if best := summary.get("best"):
        lines.append("\nBest: " + ", ".join(f"{key} = {value:,.6g}" for key, value in best.items()))
    lines += [f"\nAssumed: {'; '.join(summary['assumptions'])}"] * bool(summary["assumptions"])
    return "\n".join(lines + [f"FAILED {run['folder']}: {run['error']}" for run in summary["failed"]])


def _cell(row: dict[str, Any], *, changes: bool) -> str:
    if not np.isfinite(row["mean"]):
        return "-"
    digits = 0 if abs(row["mean"]) >= 1000 or row["mean"] % 1 == 0 else 1 if abs(row["mean"]) >= 20 else 2
    text = f"{row['mean']:,.{digits}f}" + (f" ± {row['plus_minus']:,.{digits}f}" if row["plus_minus"] > 1e-9 else "")
    change = row["change_percent"] if changes else np.nan
    return text + (f" ({change:+.1f}%)" if 1e-9 < abs(change) < 1000 else "")
