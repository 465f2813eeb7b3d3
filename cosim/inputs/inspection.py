"""Say what is understood of an input file, through the readers that a case uses."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from cosim.core.faults import Diagnostics, listing, refusal
from cosim.core.plain import plain
from cosim.inputs.case.curves import series_span
from cosim.inputs.case.settings import File
from cosim.inputs.geo import NeedsCrs
from cosim.inputs.readers import feeders, matrices, road_maps, road_tables, sites, tntp, trips, zones
from cosim.inputs.readers.agreements import LIMIT, read_agreements
from cosim.inputs.readers.cabspotting import is_cabspotting
from cosim.inputs.readers.feeder_columns import BUS_COLUMNS, LINE_COLUMNS
from cosim.inputs.readers.networks import read_network
from cosim.inputs.readers.positions import POSITION, checked_position, has_position
from cosim.inputs.readers.publishers import layout_of
from cosim.inputs.readers.rates import is_rate, read_rate
from cosim.inputs.readers.road_graph import RoadUnits
from cosim.inputs.readers.road_nodes import NODE_COLUMNS
from cosim.inputs.readers.roads import read_roads
from cosim.inputs.readers.series import SeriesFile, unit_of
from cosim.inputs.readers.traces import FIX_COLUMNS, has_fixes, read_traces
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key, kind_of, time_key
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from grids.elements import Elements

Facts = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Inspection:
    """`summary` has at least `kind`, `rows` (those usable), `dropped`, `columns`, `units`, `span` and `notes`."""

    summary: dict[str, Any]

    def __repr__(self) -> str:
        lines = []
        for key, value in self.summary.items():
            if isinstance(value, dict):
                value = [
                    f"{name}: {item:,}" if isinstance(item, int) else f"{name}: {item}" for name, item in value.items()
                ]
            elif isinstance(value, list) and key != "notes":
                value = listing(value, 20)
            if value or value == 0:
                lines.append(
                    f"{key.replace('_', ' '):12} "
                    + f"\n{'':13}".join(value if isinstance(value, list) else [str(value)])
                )
        return "\n".join(lines)


def inspect(file: str | PathLike[str], **hints: Any) -> Inspection:
    """`hints` are those that a case can give a file, such as `crs` and `day_first`. Raises `InputError`."""
    try:
        checked = File.model_validate({"path": str(file), **hints})
    except ValidationError as error:
        problem = error.errors()[0]
        raise refusal(file, problem["msg"].removeprefix("Value error, "), str(problem["loc"][0])) from None
    diagnostics = Diagnostics()
    facts = _facts(replace(Source(Path(file), diagnostics), **checked.model_dump(exclude={"path"})))
    diagnostics.raise_faults()
    usual: Facts = {"file": str(file), "kind": None, "rows": 0, "dropped": {}, "columns": {}, "units": {}, "span": None}
    return Inspection(plain(usual | facts | {"notes": diagnostics.notes}))


def _facts(source: Source) -> Facts:
    if is_cabspotting(source):
        return _traces(source)
    if not source.path.is_file() or source.suffix in (".dss", ".m", ".mat", ".p", ".pkl", ".pickle"):
        return _feeder(source)
    if is_rate(source):
        return _rate(source)
    if source.suffix in (".json", ".geojson"):
        try:
            keys = set(json.loads(source.read_text(road_maps.MAX_MB)))
        except (ValueError, TypeError, RecursionError) as error:
            raise refusal(source, f"it is not JSON of a feeder, roads or zones ({error})") from None
        return _roads(source) if "nodes" in keys else _zones(source) if "type" in keys else _feeder(source)
    if source.suffix in (".graphml", ".xml"):
        return _roads(source)
    if tntp.is_tntp(source):
        kind = tntp.kind(source)
        if kind == "nodes":
            return {"kind": "nodes", "rows": len(tntp.read_nodes(source)[0])}
        return _roads(source) if kind == "roads" else _counts(*tntp.read_trips(source))
    return _table(source)


def _table(source: Source) -> Facts:
    """A table's kind is told by the columns that only that kind has."""
    if source.head(2) == b"PK" and feeders.is_feeder_workbook(source):
        return _feeder(source)
    readers = (trips.COLUMNS, road_tables.LINK_COLUMNS, BUS_COLUMNS, LINE_COLUMNS)
    every = [
        column
        for columns in (*readers, FIX_COLUMNS[-1:], sites.STATION_COLUMNS, sites.VEHICLE_COLUMNS, [LIMIT])
        for column in columns
    ]
    file = TableFile(source, [Column("-", " ".join(key for column in every for key in column.spellings))], match=False)
    keys = {key(name) for name in [*file.headers, *source.columns] for key in (header_key, time_key)}

    def has(*names: str) -> bool:
        return any(keys & column.spellings.keys() for column in every if column.name in names)

    starts = ("origin", "origin_lon", "origin_x", "origin_zone")
    ends = ("destination", "destination_lon", "destination_x", "destination_zone")
    if has("limit_kw") and has("station"):
        return _agreements(source)
    if layout_of(file).name != "table" or _from_and_to_are_times(file):
        return _series(source)
    if matrices.is_square(file):
        return _counts(*matrices.read_square(source)) | {"kind": "matrix"}
    if has_fixes(source):
        return _traces(source)
    if has("kv") or has("r_ohm", "r_ohm_per_km"):
        return _feeder(source)
    timed = has("time", "date", "hour", "hour_ending")
    roadlike = has("length_km", "length", "minutes", "travel_time") or ({"from", "to"} <= keys and not has("minute"))
    if has(*starts) and has(*ends) and (has("count") or timed or not roadlike):
        return _trips(source)
    if has("from") and has("to"):
        return _roads(source)
    if has("plugs", "charger", "ev_level2_evse_num", "ev_dc_fast_count") or keys & {"station", "stationid"}:
        table, tally = sites.read_stations(source)
        return _listed("stations", table) | {"dropped": dict(tally.dropped)}
    if has("time") and has(*starts) and not keys & {"timestamp", "time", "datetime"}:
        return _trips(source)
    if has("start_soc", "battery_kwh") or keys & {"vehicle", "vehicleid"}:
        return _listed("vehicles", TableFile(source, sites.VEHICLE_COLUMNS).read())
    if keys & {"locationid", "zoneid", "taz"} or ("zone" in keys and has("lon", "x")):
        return _listed("zones", zones.zone_table(source).read())
    if has("node") or (has("lon", "x") and has("lat", "y")):
        return _listed("nodes", TableFile(source, NODE_COLUMNS).read())
    return _series(source)


def _from_and_to_are_times(file: TableFile) -> bool:
    ends = road_tables.FROM.spellings.keys() | road_tables.TO.spellings.keys()
    cells = [cell for at, name in enumerate(file.headers) if time_key(name) in ends for cell in file.sample(at)[:1]]
    return len(cells) == 2 and all(kind_of(cell) == "time" for cell in cells)


def _headers(file: TableFile) -> Facts:
    columns = {name: file.header(name) for name in file.found if " " not in name}
    units = {name: unit for name, header in columns.items() if (unit := unit_of(header))}
    return {"columns": columns, "units": units, "not_used": file.unused}


def _extent(points: Any) -> Facts:
    if not isinstance(points, np.ndarray) or np.isnan(points).all():
        return {}
    corners = np.round([*np.nanmin(points, axis=0), *np.nanmax(points, axis=0)], 6)
    return dict(zip(("west", "south", "east", "north"), corners, strict=True))


def _listed(kind: str, table: Table) -> Facts:
    facts = {"kind": kind, "rows": len(table)} | _headers(table.file)
    if has_position(table.file) and any(column in table.file.columns for column in POSITION):
        try:
            facts["span"] = _extent(checked_position(table))
        except NeedsCrs as error:
            table.file.source.note(error.faults[0].message)
    return facts


def _feeder(source: Source) -> Facts:
    feeder = read_network(source, str(source.path)).elements
    return {
        "kind": "feeder",
        "rows": len(feeder.buses.label),
        "buses": len(feeder.buses.label),
        "sources": feeder.sources.label.tolist(),
        "lines": (~feeder.branches.is_transformer).sum(),
        "transformers": feeder.branches.is_transformer.sum(),
        "unrated": (~feeder.branches.rated).sum(),
        "load_kw": round(feeder.buses.load_kva.real.sum(), 6),
        "generation_kw": round(feeder.buses.generation_kva.real.sum(), 6),
        **_of_a_model(feeder),
    }


def _of_a_model(feeder: Elements) -> Facts:
    if feeder.phases is None or feeder.layout is None:
        return {}
    placed = np.isfinite(feeder.layout.position[:, 0]).sum()
    return {
        "three_phase": len(feeder.phases.three_phase_bus),
        "regulators": feeder.phases.regulators.tolist(),
        "switched_capacitors": feeder.phases.capacitors.tolist(),
        "shapes": [shape.label for shape in feeder.loads.shapes],
        "coordinates": f"{placed:,} buses, " + ("in degrees" if feeder.layout.in_degrees else "on no known map")
        if placed
        else None,
    }


def _agreements(source: Source) -> Facts:
    found = read_agreements(source)
    station, names = pd.factorize(found.table.labels("station"))
    found.by_month_and_hour(station, len(names))  # for its faults
    limit_kw = pd.Series(found.limit_kw)
    facts = {
        "kind": "limits",
        "rows": len(found.table),
        "stations": names.tolist(),
        "hours": np.unique(found.hour).tolist(),
        "limit_kw": {"lowest": limit_kw.min(), "highest": limit_kw.max()},
    }
    return facts | _headers(found.table.file)


def _rate(source: Source) -> Facts:
    rate = read_rate(source)
    prices = [tier.price for tiers in rate.energyratestructure for tier in tiers]
    return {
        "kind": "rate",
        "rows": 1,
        "name": rate.title,
        "energy": {
            "periods": len(rate.energyratestructure),
            "lowest": round(min(prices, default=0), 9),
            "highest": round(max(prices, default=0), 9),
        },
        "demand": {"flat periods": len(rate.flatdemandstructure), "time-of-use periods": len(rate.demandratestructure)},
        "fixed": f"{rate.fixedchargefirstmeter:g} per {rate.fixedchargeunits.removeprefix('$/')}",
    }


def _roads(source: Source) -> Facts:
    graph = read_roads(source, None, RoadUnits())
    if isinstance(graph.position, NeedsCrs):
        source.note(graph.position.faults[0].message)
    pairs = pd.MultiIndex.from_arrays([graph.tail, graph.head])
    return {
        "kind": "roads",
        "rows": len(graph.tail),
        "span": _extent(graph.position) or None,
        "nodes": len(graph.node),
        "cut_off": (~graph.connected).sum(),
        "one_way": (~pairs.isin(pairs.swaplevel())).sum(),
        "parallel": pairs.duplicated().sum(),
        "untimed": np.isnan(graph.seconds).sum(),
        "length_km": round(np.nansum(graph.length_km), 6),
        "minutes": round(np.nansum(graph.seconds) / 60, 6),
    }


def _zones(source: Source) -> Facts:
    try:
        found = zones.read_zones(source)
    except NeedsCrs as error:
        source.note(error.faults[0].message)
        return {"kind": "zones", "rows": len(set(zones.read_features(source)[0]))}
    return {"kind": "zones", "rows": len(found.label), "span": _extent(found.centre)}


def _counts(origin: np.ndarray, destination: np.ndarray, count: np.ndarray) -> Facts:
    return {"kind": "counts", "rows": len(count), "places": len({*origin, *destination}), "total": count.sum()}


def _trips(source: Source) -> Facts:
    file = trips.TripFile(source)
    days: list[pd.DataFrame] = []
    corners = [np.full((1, 2), np.nan)]
    total = 0.0
    for table, stamps in file.timed_chunks():
        keep, ends = file.ends(table, stamps)
        total += np.nansum(table.numbers("count", 0, least=0)[keep])
        if file.way == "position" and keep.any():
            corners += [extreme(points[keep], axis=0)[None] for points in ends for extreme in (np.min, np.max)]
        if stamps is not None:
            wall = pd.Series(stamps.wall[keep])
            days.append(wall.groupby(wall.to_numpy("datetime64[D]").astype(np.int64)).agg(["min", "max", "size"]))
    dropped = Counter(file.tally.dropped)
    span = {}
    if days:
        by_day = pd.concat(days)
        (first, last) = file.usual_days()
        usual = by_day[(by_day.index >= first) & (by_day.index <= last)]
        dropped["in a stray year"] += int(by_day["size"].sum() - usual["size"].sum())
        span = {"start": _time(usual["min"].min()), "end": _time(usual["max"].max())} if len(usual) else {}
    facts: Facts = {"kind": "counts" if file.counted else "trips", "rows": file.tally.read - dropped.total()}
    facts |= {"dropped": dict(+dropped), "span": span | _extent(np.vstack(corners)) or None, "places_by": file.way}
    return facts | _headers(file.file) | ({"total": total} if file.counted else {})


def _traces(source: Source) -> Facts:
    traces = read_traces(source, source.timezone or "UTC")
    legs = traces.legs
    tally = traces.tally
    facts: Facts = {"kind": "traces", "rows": tally.read - tally.dropped.total(), "dropped": dict(+tally.dropped)}
    if len(legs):
        start, end = traces.clock.times(np.array([legs.start_s.min(), legs.end_s.max()])).tz_localize(None)
        facts["span"] = {"start": _time(start), "end": _time(end)} | _extent(np.vstack([legs.origin, legs.destination]))
    facts |= {"vehicles": len(traces.vehicle), "shifts": traces.shifts, "fares": legs.occupied.sum()}
    facts |= {
        "occupied_km": round(legs.km[legs.occupied].sum(), 3),
        "empty_km": round(legs.km[~legs.occupied].sum(), 3),
    }
    return facts | (_headers(traces.file) if traces.file else {})


def _time(moment: pd.Timestamp) -> str:
    return str(moment.isoformat(" ")).removeprefix("1970-01-01 ")


def _series(source: Source) -> Facts:
    file = SeriesFile(source)
    if not file.columns:
        raise refusal(
            source, f"its columns ({listing(file.file.headers)}) fit no kind of input; see docs/input-files.md"
        )
    readings = file.read(file.usual or file.columns[0], file.names[0] if file.names else None)
    facts = {
        "kind": "series",
        "rows": len(readings.values) if file.wide else len(file.table),
        "columns": _headers(file.file)["columns"] | {"value": readings.column},
        "units": {name: unit for name in file.columns if (unit := file.unit(name))},
        "span": series_span(readings),
        "timezone": readings.source.timezone or readings.source.zone_abbreviation,
        "layout": file.layout.name + (", wide" if file.wide else ""),
        "series": file.columns,
        "names": file.names,
    }
    values = pd.Series(readings.values)
    return facts | {"first_series": {"lowest": values.min(), "mean": round(values.mean(), 6), "highest": values.max()}}
