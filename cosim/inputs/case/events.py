"""The [[events]] of a case."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Ints, Labels
from cosim.core.clock import Clock
from cosim.core.events import Event
from cosim.core.faults import listing, suggestion
from cosim.core.system import System
from cosim.inputs.case.demand import copy_labels
from cosim.inputs.case.document import Document
from cosim.inputs.case.grid import find_branches
from cosim.inputs.case.settings import EventSettings
from cosim.inputs.case.trip_selection import MAX_REQUESTS
from transport.demand import Requests

_KEYS = {  # each kind's ways of being given
    "station_outage": [{"station"}],
    "road_closure": [{"from_node", "to_node"}, {"from_node", "to_node", "one_way"}],
    "derating": [{"from_bus", "to_bus", "factor"}, {"substation", "factor"}],
    "demand_surge": [{"factor"}, {"factor", "origins"}],
    "demand_response": [{"limit_kw"}],
}


def load_events(document: Document, system: System) -> tuple[Event, ...]:
    events = []
    clock = system.clock
    for number, given in enumerate(document.settings.events):
        key = f"events.{number}"
        keys = set(given.model_dump(exclude_defaults=True)) - {"kind", "start", "end", "announced"}
        if keys not in _KEYS[given.kind]:
            ways = "; or ".join(listing(sorted(way)) for way in _KEYS[given.kind])
            document.fault(key, f"beside its times, a {given.kind} takes {ways}")
            continue
        start_s = 0.0 if given.start is None else _seconds(clock, given.start, 0.0)
        end_s = clock.end_s if given.end is None else _seconds(clock, given.end, start_s + 1)
        if isinstance(given.start, datetime.time) and isinstance(given.end, datetime.time):
            if given.start == given.end:
                document.fault(key, "it ends when it starts; leave out the end for an event that lasts")
            elif (sooner_s := _seconds(clock, given.end, 1.0)) <= start_s:  # it is under way when the run starts
                start_s = 0.0
                end_s = sooner_s
            if given.end < given.start:
                document.diagnostics.note(key, "its end is earlier in the day than its start, so it runs past midnight")
        first, end = (int(np.ceil(each / clock.step_s)) for each in (max(start_s, 0), min(end_s, clock.end_s)))
        if first >= end:
            run = f"{clock.show(0)} to {clock.show(clock.end_s)}"
            document.fault(key, f"no step of the run ({run}) starts within it; change its start or end")
        targets = _targets(document, key, given, system)
        limit_kw = np.inf if given.limit_kw is None else given.limit_kw
        events.append(Event(given.kind, first, end, given.announced, targets, given.factor or 1.0, limit_kw))
    return tuple(events)


def _seconds(clock: Clock, moment: datetime.datetime | datetime.time, after_s: float) -> float:
    """A time of day is its first coming from `after_s` on."""
    if isinstance(moment, datetime.time):
        since = clock.times(np.array([after_s]))[0].tz_localize(None)
        moment = pd.Timestamp.combine(since.date(), moment) + pd.Timedelta(days=int(moment < since.time()))
    stamp = pd.Timestamp(moment)
    if stamp.tz is None or clock.start.tz is None:
        stamp = stamp.tz_localize(None).tz_localize(clock.start.tz, ambiguous=True, nonexistent="shift_forward")
    return float((stamp - clock.start).total_seconds())


def _targets(document: Document, key: str, given: EventSettings, system: System) -> Ints:
    roads = system.roads
    elements = system.grid.elements

    def find(name: str, labels: Labels, what: str) -> Ints:
        wanted = np.atleast_1d(getattr(given, name))
        for unknown in np.setdiff1d(wanted, labels):
            document.fault(f"{key}.{name}", f"'{unknown}' is no {what}; {suggestion(unknown, labels[:2000].tolist())}")
        return np.flatnonzero(np.isin(labels, wanted))

    if given.kind == "demand_response":
        if (given.limit_kw or 0) < 0 and not (system.fleet.can_discharge or system.plants.present.any()):
            document.fault(
                f"{key}.limit_kw", "nothing can export; set fleet.max_discharge_kw, or give a station storage"
            )
        return np.zeros(0, np.int64)
    if given.kind == "station_outage":
        return find("station", system.stations.label, "station")
    if given.kind == "demand_surge":
        if given.factor is not None and given.factor < 1:
            document.fault(f"{key}.factor", "a surge's factor must be at least 1")
        return find("origins", roads.node, "road node") if given.origins else np.arange(len(roads.node))
    if given.kind == "road_closure":
        tail = find("from_node", roads.node, "road node")
        head = find("to_node", roads.node, "road node")
        found = np.isin(roads.tail, tail) & np.isin(roads.head, head)
        found |= np.isin(roads.tail, head) & np.isin(roads.head, tail) & (not given.one_way)
        if len(tail) and len(head) and not found.any():
            document.fault(key, f"no road leads from {given.from_node} to {given.to_node}")
        return np.flatnonzero(found)
    branches = elements.branches
    if given.substation is not None:
        sources = find("substation", elements.sources.label, "source bus or region")
        targets = len(branches.label) + sources
        unrated = ~elements.sources.rated[sources]
    else:
        targets = np.flatnonzero(find_branches(document, key, elements, str(given.from_bus), str(given.to_bus)))
        unrated = ~branches.rated[targets] & ~branches.is_switch[targets].any()
    if unrated.any():
        document.fault(key, "what it names is unrated; rate it first, with grid.ratings or grid.substation_kva")
    return targets


def surge(
    document: Document, events: tuple[Event, ...], clock: Clock, requests: Requests, labels: Labels, purpose: str
) -> tuple[Requests, Labels, Ints]:
    """The requests with each surge's own added, and the step from which a forecast may show each.

    A surge's requests are copies of those in its window and from its origins, at random times within the window.
    """
    every = np.arange(len(requests))
    rows = [every]
    times = [requests.time_s]
    shown = [np.zeros(len(requests), np.int64)]
    for number, event in enumerate(events):
        if event.kind != "demand_surge":
            continue
        random = document.random(f"{purpose} surge {number}")
        span_s = np.array([event.first, event.end]) * clock.step_s
        own = every[event.holds(requests.time_s // clock.step_s) & np.isin(requests.origin, event.targets)]
        if (count := round((event.factor - 1) * len(own))) + sum(map(len, rows)) > MAX_REQUESTS:
            document.fault(f"events.{number}.factor", f"this makes more than the limit of {MAX_REQUESTS:,} requests")
            continue
        if not count and purpose == "demand":
            document.diagnostics.note(f"events.{number}", "this surge adds no request, as there are too few to copy")
        rows.append(np.resize(random.permutation(own), count))
        # Where passengers do not wait for the next step, only a call at a step's start could be served.
        brief = requests.deadline_s[rows[-1]] - requests.time_s[rows[-1]] < clock.step_s
        times.append(np.where(brief, requests.time_s[rows[-1]], np.floor(random.uniform(span_s[0], span_s[1], count))))
        shown.append(np.full(count, 0 if event.announced else event.first))
    if len(rows) == 1:
        return requests, labels, shown[0]
    row = np.concatenate(rows)
    time_s = np.concatenate(times)
    if len(labels):
        labels = copy_labels(labels[row], pd.Series(row).groupby(row).cumcount().to_numpy())
    order = np.argsort(time_s, kind="stable")
    taken = requests.take(row[order])
    time_s = time_s[order]
    numbers = np.where(taken.id < 0, -1, np.arange(len(order)))
    surged = replace(taken, id=numbers, time_s=time_s, deadline_s=time_s + (taken.deadline_s - taken.time_s))
    for column in vars(surged).values():
        column.flags.writeable = False
    return surged, labels[order] if len(labels) else labels, np.concatenate(shown)[order]
