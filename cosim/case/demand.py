"""The [demand] section."""

import numpy as np

from cosim.arrays import Labels
from cosim.case.document import Document
from cosim.clock import Clock
from cosim.tables.file import Column, TableFile
from transport.demand import Requests
from transport.roads import Roads, to_ticks
from transport.routing import Router

MAX_REQUESTS = 20_000_000
COLUMNS = (
    Column("request", "request_id id"),
    Column("time", "request_time"),
    Column("origin", "from"),
    Column("destination", "to"),
    Column("max_wait_minutes"),
)


def load_demand(document: Document, roads: Roads | None, clock: Clock) -> tuple[Requests, Labels] | None:
    """The run's requests in order of time, and their labels."""
    settings = document.settings.demand
    if settings.file is None:
        document.missing("demand.file", "name the file of requests")
        return None
    source = document.source(settings.file)
    file = TableFile(source, COLUMNS)
    file.check_unused()
    file.require("time", "origin", "destination")
    table = file.read()
    label = table.labels("request", unique=True) if "request" in table else np.arange(1, len(table) + 1).astype(str)
    origin, destination = (
        table.positions(end, roads.node if roads else None, "road node") for end in ("origin", "destination")
    )
    time_s = to_ticks(clock.seconds(table.times("time"), source))
    wait_s = 60 * table.numbers("max_wait_minutes", settings.max_wait_minutes, least=0)
    if roads is None:
        return None
    known = (origin >= 0) & (destination >= 0)
    cut_off = np.zeros(len(table), bool)
    cut_off[known] = Router(roads).fastest(origin[known], destination[known], np.zeros(known.sum())).km == np.inf
    table.reject(
        cut_off,
        lambda row: f"no route leads from {roads.node[origin[row]]} to {roads.node[destination[row]]}; add a road",
    )
    rows = np.flatnonzero((time_s >= 0) & (time_s < clock.end_s))
    if len(rows) < len(table):
        source.note(f"{len(table) - len(rows):,} of {len(table):,} requests lie outside the run")
    if len(rows) * settings.scale > MAX_REQUESTS:
        document.fault("demand.scale", f"this makes more than the limit of {MAX_REQUESTS:,} requests")
        return None
    copy, rows = scaled(rows, settings.scale, document.random("demand scale"))
    order = np.argsort(time_s[rows], kind="stable")
    copy, rows = copy[order], rows[order]
    requests = Requests(np.arange(len(rows)), origin[rows], destination[rows], time_s[rows], (time_s + wait_s)[rows])
    return requests, copy_labels(label[rows], copy)


def scaled(rows: np.ndarray, scale: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Whole copies of the rows, then a sample of them for the remainder. Returns (which copy, row)."""
    whole, rest = divmod(round(len(rows) * scale), max(len(rows), 1))
    chosen = np.concatenate([np.tile(rows, whole), np.sort(random.permutation(rows)[:rest])])
    return np.arange(len(chosen)) // max(len(rows), 1), chosen


def copy_labels(labels: Labels, copy: np.ndarray) -> Labels:
    """The second copy of "a" is "a#2"."""
    if not copy.any():
        return labels
    suffixes = np.array(["", *(f"#{number}" for number in range(2, copy.max() + 2))])
    return np.char.add(labels, suffixes[copy])
