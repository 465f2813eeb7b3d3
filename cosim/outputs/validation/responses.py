"""Work out afresh how each demand response went. The run without the events is not kept, so it is taken as stated."""

from typing import Any

import numpy as np

from cosim.outputs.validation.books import Books, close

_CHANGES = {
    "served": "response_served_change",
    "profit": "response_profit_change",
    "fleet_end_kwh": "response_fleet_end_change_kwh",
    "storage_end_kwh": "response_storage_end_change_kwh",
}


def audit_responses(books: Books) -> str | None:
    """Returns a sentence if a response was missed."""
    events = books.frame("inputs/events")
    events = events[events.kind == "demand_response"]
    stated = books.summary.get("responses", [])
    if len(stated) != len(events):
        books.mismatches.append(f"the summary has {len(stated)} responses, but the run met {len(events)} such events")
    if events.empty:
        return None
    net_kw = books.by_step("stations", "station", "grid_kw").sum(axis=1)
    step_minutes = books.step_s / 60
    worst_kw = np.zeros(books.steps)  # events may overlap
    for number, event in enumerate(events.itertuples()):
        steps = slice(event.first_step, event.end_step)
        kw = net_kw[steps]
        over_kw = kw - event.limit_kw
        over_kw[over_kw <= max(abs(event.limit_kw) / 1000, 0.001)] = 0
        worst_kw[steps] = np.maximum(worst_kw[steps], over_kw)
        own = {
            "first_step": event.first_step,
            "end_step": event.end_step,
            "limit_kw": event.limit_kw,
            "minutes": len(kw) * step_minutes,
            "met": not over_kw.any(),
            "met_minutes": (over_kw == 0).sum() * step_minutes,
            "short_kwh": over_kw.sum() * books.hours,
            "mean_kw": kw.mean(),
            "highest_kw": kw.max(),
        }
        if number < len(stated):
            baseline_kw = np.array(stated[number]["baseline_mean_kw"], float)
            own["delivered_kwh"] = (baseline_kw - kw.mean()) * len(kw) * books.hours
            _hold_entry(books, number, stated[number], own)
    missed_minutes = np.count_nonzero(worst_kw) * step_minutes
    books.figure("response_missed_minutes", missed_minutes)
    books.figure("response_short_kwh", worst_kw.sum() * books.hours)
    baseline = books.summary["response_baseline"]
    for name, key in _CHANGES.items():
        books.figure(key, books.summary[name] - float(np.array(baseline[name], float)))
    return f"a demand response was missed for {missed_minutes:,g} min" if missed_minutes else None


def unchecked_baseline(books: Books) -> list[str]:
    baseline = books.summary.get("response_baseline")
    if not baseline or baseline["missing"]:
        return []
    return ["the figures of the run without demand response are taken as stated"]


def _hold_entry(books: Books, number: int, stated: dict[str, Any], own: dict[str, Any]) -> None:
    for name, value in own.items():
        if not close(np.array(stated[name], float), np.array(value, float), 1e-6):
            found = f"is {stated[name]}, but the tables give {float(value):.9g}"
            books.mismatches.append(f"the summary's responses.{number}.{name} {found}")
