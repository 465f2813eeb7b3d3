"""The loads that follow a meter."""

import numpy as np

from cosim.outputs.validation.books import Books, Unreadable
from cosim.outputs.validation.settings import SettingsAudit

_TABLE = "inputs/bus_loads"


def metered_kw(books: Books) -> dict[str, np.ndarray]:
    """Per step, by the name of a model's load or of a balanced feeder's bus."""
    if "bus_loads" not in books.settings["grid"] and not (books.folder / f"{_TABLE}.parquet").exists():
        return {}
    series = {}
    for load, rows in books.frame(_TABLE).sort_values("step").groupby("load"):
        if not np.array_equal(rows.step, np.arange(books.steps)):
            raise Unreadable(f"{_TABLE} does not have exactly one row for each step and load")
        series[str(load)] = rows.load_kw.to_numpy(float)
    return series


def hold_meters(audit: SettingsAudit) -> None:
    key = "grid.bus_loads"
    series = metered_kw(audit.books)
    stated_kwh = {} if audit.value(key) is None else audit.file(key)
    if stated_kwh is None:
        audit.doubt(key, "these results do not keep its energy")
        return
    audit.require(key, series.keys() == stated_kwh.keys(), "other loads follow a meter")
    loads = sorted(series.keys() & stated_kwh.keys())
    found_kwh = np.array([series[load].sum() * audit.books.hours for load in loads])
    expected_kwh = audit.value("grid.load_scale") * np.array([stated_kwh[load] for load in loads])
    audit.compare(key, found_kwh, expected_kwh, lambda at: f"the kWh of {loads[at]}")
