"""Travel times on the case's roads, step by step."""

import numpy as np
import pandas as pd

from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import refusal
from cosim.inputs.case.curves import load_series
from cosim.inputs.case.document import Document
from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.road_graph import RoadGraph
from cosim.inputs.readers.road_tables import FROM, MINUTES, TO, TWO_WAY
from cosim.inputs.tables.elapsed import on_each_day, since_start_s
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.row_times import RowTimes
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.time_columns import PARTS
from transport.roads import TICKS_PER_S, Roads, to_ticks

MAX_TRAVEL_TIMES = 200_000_000  # traffic states times roads
_CHANGE_COLUMNS = (
    FROM,
    TO,
    Column("time", "start_time from_time"),
    *PARTS,
    MINUTES,
    Column("speed_kmh", "speed_kph", {"speed_mph": KM_PER_UNIT["mile"], "speed_m_s": 3.6, "speed_km_s": 3600.0}),
    TWO_WAY,
)


def timed_roads(document: Document, graph: RoadGraph, clock: Clock, stated: Clock | None) -> Roads:
    """`stated` is None where the case's own clock is faulty and `clock` only stands in for it."""
    settings = document.settings.roads
    diagnostics = document.diagnostics
    unknown = np.full(len(graph.tail), np.nan)
    limit, capacity = (unknown if given is None else given for given in (graph.speed_limit_kmh, graph.capacity))
    speed = np.where(np.isnan(limit), _assumed_kmh(document, graph, np.isnan(limit)), limit)
    usual = np.where(np.isnan(graph.seconds), 3600 * graph.length_km / speed, graph.seconds)
    if (untimed := np.isnan(usual) & np.isfinite(graph.length_km)).any() and not diagnostics.faults:
        road = np.flatnonzero(untimed)[0]
        example = f"{graph.node[graph.tail[road]]} to {graph.node[graph.head[road]]}"
        document.missing("roads.speed_kmh", f"{untimed.sum():,} road(s), such as {example}, have no time or speed")
    seconds = usual[None]
    state_of_step = np.zeros(1, np.int64)
    if settings.travel_times is not None:
        with diagnostics.collecting():
            seconds, state_of_step = _changing_times(document.source(settings.travel_times), graph, usual, clock)
    if settings.traffic is not None:
        with diagnostics.collecting():
            factor = load_series(document, settings.traffic, stated)
            seconds, state_of_step = _in_traffic(document, seconds, state_of_step, factor)
    fastest = 3600 * graph.length_km / limit
    if (capped := (seconds < fastest * (1 - 1e-4)).any(axis=0)).any():
        diagnostics.note("roads", f"{capped.sum():,} road(s) are slowed to their speed limit")
    return Roads(
        node=graph.node,
        passable=graph.passable,
        tail=graph.tail,
        head=graph.head,
        length_km=np.nan_to_num(graph.length_km),
        capacity=np.where(np.isnan(capacity), np.inf, capacity),
        seconds=np.fmax(to_ticks(np.fmax(seconds, fastest)), 1 / TICKS_PER_S),
        state_of_step=state_of_step,
        step_s=clock.step_s,
    )


def _assumed_kmh(document: Document, graph: RoadGraph, unlimited: Flags) -> Floats:
    """Per road, the speed that it takes if it has no time, speed or limit; NaN if there is none to take."""
    given = document.settings.roads.speed_kmh
    if given is None and graph.guesses is not None:
        kmh = graph.guesses.kmh[graph.guesses.group]
    else:
        kmh = np.full(len(graph.tail), given or np.nan)
    roads = np.flatnonzero(np.isnan(graph.seconds) & unlimited & np.isfinite(kmh))
    if len(roads) and graph.guesses is not None:
        if given is None:
            taken = f"{graph.guesses.describe(roads)}; roads.speed_kmh sets one speed for them all"
        else:
            taken = f"they take roads.speed_kmh, {given:g} km/h"
        document.diagnostics.note("roads", f"{len(roads):,} have no speed: {taken}")
    return kmh


def _in_traffic(document: Document, seconds: Floats, state_of_step: Ints, factor: Floats) -> tuple[Floats, Ints]:
    """Every road's time times each step's factor. Factors within about 1% share a traffic state, at their mean."""
    if document.diagnostics.faults:
        return seconds, state_of_step
    if not ((factor >= 0.1) & (factor <= 100)).all():
        raise refusal(document.path, "these are factors on travel times, from 0.1 to 100", "roads.traffic")
    level = np.round(np.log(factor) / np.log(1.01)).astype(np.int64)
    own = state_of_step[np.minimum(np.arange(len(factor)), len(state_of_step) - 1)]
    states, state = np.unique(np.column_stack([own, level]), axis=0, return_inverse=True)
    if len(states) * seconds.shape[1] > MAX_TRAVEL_TIMES:
        raise refusal(document.path, f"its levels times the roads are over {MAX_TRAVEL_TIMES:,}", "roads.traffic")
    state = state.ravel()
    return seconds[states[:, 0]] * (np.bincount(state, factor) / np.bincount(state))[:, None], state


def _changing_times(source: Source, graph: RoadGraph, usual: Floats, clock: Clock) -> tuple[Floats, Ints]:
    """Each row sets a road's travel time from the first step that starts at or after its `time`."""
    file = TableFile(source, _CHANGE_COLUMNS)
    times = RowTimes(file, periods=False)
    if times.ending or times.states_ends or times.yearless:
        raise refusal(source, "each change needs the time at which it starts, with its year if it has a date")
    file.check_unused()
    file.require("from", "to", *([] if times else ["time"]), *(["minutes"] * ("speed_kmh" not in file)))
    table = file.read()
    tail, head = (table.positions(end, graph.node, "road node") for end in ("from", "to"))
    stamps = times.read(table).stamps
    source = times.source
    given = table.numbers("minutes", least=0) if "minutes" in table else table.numbers("speed_kmh", above=0)
    rows = pd.DataFrame({"row": np.arange(len(table)), "tail": tail, "head": head})
    both = rows[table.flags("two_way", False)].rename(columns={"tail": "head", "head": "tail"})
    roads = pd.DataFrame({"road": np.arange(len(graph.tail)), "tail": graph.tail, "head": graph.head})
    changes = pd.concat([rows, both]).merge(roads)
    closed = pd.MultiIndex.from_arrays([tail, head]).isin([*map(tuple, graph.closed_ways)])
    table.reject(
        ~np.isin(rows.row, changes.row) & (tail >= 0) & (head >= 0) & ~closed,
        lambda row: f"there is no road from {graph.node[tail[row]]} to {graph.node[head[row]]}",
    )
    daily = np.flatnonzero(stamps.dateless)
    dated = np.flatnonzero(~stamps.dateless)
    distinct, which = np.unique(stamps.wall[daily], return_inverse=True)
    repeats = on_each_day(clock, distinct.astype(np.int64) / 1e6, source).reshape(-1, max(len(distinct), 1))
    repeats = repeats[(np.fmax.reduce(repeats, axis=1) > -DAY_S) & (np.fmin.reduce(repeats, axis=1) < clock.end_s)]
    moments = pd.DataFrame(
        {
            "row": np.concatenate([dated, np.tile(daily, len(repeats))]),
            "time_s": np.concatenate([since_start_s(clock, stamps.take(dated), source), repeats[:, which].ravel()]),
        }
    )
    if skipped := moments.time_s.isna().sum():
        source.note(f"{skipped} change(s) fall in an hour that a clock change skips, and are left out")
    changes = changes.merge(moments.dropna()).sort_values(["time_s", "row"])
    changes["step"] = np.ceil(changes.time_s.clip(lower=0) / clock.step_s).astype(int)
    changes = changes[changes.step < clock.steps].drop_duplicates(["step", "road"], keep="last")
    starts = np.union1d([0], changes.step)
    if len(starts) * len(usual) > MAX_TRAVEL_TIMES:
        raise refusal(source, f"its changes times the roads are over the limit of {MAX_TRAVEL_TIMES:,}; use fewer")
    states = np.full((len(starts), len(usual)), np.nan)
    states[0] = usual
    seconds = (
        60 * given[changes.row] if "minutes" in table else 3600 * graph.length_km[changes.road] / given[changes.row]
    )
    states[np.searchsorted(starts, changes.step), changes.road] = seconds
    return pd.DataFrame(states).ffill().to_numpy(), np.searchsorted(starts, np.arange(clock.steps), "right") - 1
