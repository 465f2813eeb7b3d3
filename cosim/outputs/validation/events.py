"""Hold the events that a run met against those in its settings."""

import datetime
import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.conditions import start_of
from cosim.outputs.validation.settings import SettingsAudit


def hold_events(audit: SettingsAudit) -> None:
    books = audit.books
    columns = ["kind", "target", "first_step", "end_step", "factor", "limit_kw"]
    events = books.frame("inputs/events")
    events = events.assign(limit_kw=events.get("limit_kw", np.nan)).fillna({"limit_kw": np.inf})
    met = Counter(events[columns].itertuples(index=False, name=None))
    for number, event in enumerate(audit.use("events")):
        first, end = _steps(books, start_of(audit), event)
        sizes = (event.get("factor", 1.0), event.get("limit_kw", np.inf))
        wanted = Counter((event["kind"], at, first, end, *sizes) for at in _targets(books, event))
        found = f"the run met no such {event['kind']} as events.{number}, from step {first} until step {end}"
        audit.require("events", wanted and wanted <= met, found)
        met -= wanted
    for kind, _, first, *_ in list(met)[:1]:
        books.mismatches.append(f"the run met a {kind} from step {first} that case.toml's events do not list")


def _steps(books: Books, start: pd.Timestamp, event: dict[str, Any]) -> tuple[int, int]:
    """The first step that starts within the event, and the first after it."""
    run_s = books.steps * books.step_s
    begins = event.get("start")
    ends = event.get("end")
    first_s = 0.0 if begins is None else _elapsed_s(start, begins, 0.0)
    end_s = run_s if ends is None else _elapsed_s(start, ends, first_s + 1)
    daily = isinstance(begins, datetime.time) and isinstance(ends, datetime.time)
    if daily and _elapsed_s(start, ends, 1.0) <= first_s:  # under way when the run starts
        first_s = 0.0
        end_s = _elapsed_s(start, ends, 1.0)
    return math.ceil(max(first_s, 0) / books.step_s), math.ceil(min(end_s, run_s) / books.step_s)


def _elapsed_s(start: pd.Timestamp, moment: Any, not_before_s: float) -> float:
    if isinstance(moment, datetime.time):
        earliest = (start + pd.Timedelta(seconds=not_before_s)).tz_localize(None)
        moment = datetime.datetime.combine(earliest.date(), moment)
        if moment < earliest:
            moment += datetime.timedelta(days=1)
    when = pd.Timestamp(moment)
    if start.tz is None:
        when = when.tz_localize(None)
    elif when.tz is None:
        when = when.tz_localize(start.tz, ambiguous=True, nonexistent="shift_forward")
    return float((when - start).total_seconds())


def _targets(books: Books, event: dict[str, Any]) -> list[int]:
    """Rows of the stations or the roads; or the branches, then the substations. One of demand is stored as -1."""
    if event["kind"] in ("demand_surge", "demand_response"):
        return [-1]
    if event["kind"] == "station_outage":
        chosen = [str(name) == event["station"] for name in books.labels("station").to_pylist()]
    elif event["kind"] == "road_closure":
        roads = books.frame("inputs/roads")
        tail = roads.from_node.astype(str)
        head = roads.to_node.astype(str)
        chosen = (tail == event["from_node"]) & (head == event["to_node"])
        if not event["one_way"]:
            chosen |= (head == event["from_node"]) & (tail == event["to_node"])
    else:
        ends = books.ends(event.get("from_bus"), event.get("to_bus"))
        regions = books.frame("regions").region.astype(str).unique()
        chosen = [*(each == ends for each in books.branch_ends()), *(regions == event.get("substation"))]
    return list(np.flatnonzero(chosen).tolist())
