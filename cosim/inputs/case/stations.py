"""The [stations] section: where the fleet and the grid meet."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints, Labels
from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.case.connections import Points, assigned_points, listed_points, parse_phases, wrong_phases
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import OUTSIDE_AREA, Area, Places, locate
from cosim.inputs.case.solar import load_plants, named
from cosim.inputs.readers.positions import checked_position, has_position
from cosim.inputs.readers.sites import AFDC_COUNTS, charger_kind, is_afdc, read_stations
from cosim.inputs.readers.trips import Tally
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table, find_labels
from grids.connections import Connections
from grids.elements import Buses, Elements
from grids.plants import Plants
from transport.fleet import Stations
from transport.zones import Zones

USUAL_KW = {"level_1": 1.4, "level_2": 7.2, "dc_fast": 50.0}
_PHASES_HINT = 'should name phases, such as 2 or "1,2,3"'
_RANGES: dict[str, tuple[float, float]] = {  # more than, at most; of what belongs to a whole station
    **dict.fromkeys(("power_factor", "inverter_efficiency"), (0, 1)),
    **dict.fromkeys(("transformer_kva", "inverter_kw", "inverter_kva"), (0, np.inf)),
    "transformer_impedance_percent": (0.099, 20),
    **dict.fromkeys(("export_kw", "solar_kwp", "storage_kwh", "storage_kw", "price_factor"), (-np.inf, np.inf)),
}


def read_sites(source: Source, area: Area) -> tuple[Table, Tally]:
    """The file's rows, less those that it places outside the area."""
    table, tally = read_stations(source)
    if area and "node" not in table and has_position(table.file):
        outside = ~area.contains(checked_position(table))
        table = table.take(tally.keep(np.ones(len(table), bool), outside, OUTSIDE_AREA))
    return table, tally


class Sited(NamedTuple):
    stations: Stations
    connections: Connections
    plants: Plants
    price_factor: Floats


def load_stations(
    document: Document, table: Table, tally: Tally, places: Places | None, elements: Elements | None
) -> Sited:
    """Each row is one kind of charger, or for the AFDC up to three. Rows that share a name are one station."""
    settings = document.settings.stations
    source = table.file.source
    node = locate(document, table, places)
    near = np.ones(len(table), bool)
    if places and "node" not in table:
        near = tally.keep(near, node < 0, places.why_unplaced(by_zone=not has_position(table.file)))
    rows, plugs, plug_kw = _chargers(document, table)
    used = near[rows] & (plug_kw != 0)
    tally.keep(near, ~np.isin(np.arange(len(table)), rows[used]), "with only chargers of 0 kW (in stations.charger_kw)")
    names = table.labels("station") if "station" in table else np.arange(1, len(table) + 1).astype(str)
    if settings.only:
        listed = np.isin(names, np.unique(names)[named(document, "stations.only", settings.only, np.unique(names))])
        used &= tally.keep(np.isin(np.arange(len(table)), rows[used]), ~listed, "not in stations.only")[rows]
    table = table.take(rows[used])
    node = node[rows[used]]
    names = names[rows[used]]
    if not len(table):
        raise refusal(source, f"no station is left: {tally.describe()}" if tally.read else "it has no stations")
    if tally.dropped:
        source.note(tally.describe())
    station, label = pd.factorize(names)
    label = np.array(label, dtype=str)
    first = np.unique(station, return_index=True)[1]
    site = node[first]
    table.reject(node != site[station], lambda row: f"an earlier row puts {names[row]} elsewhere; rename one of them")
    counts = np.nan_to_num(plugs[used]).astype(np.int64)
    stations = Stations(label, site, station, counts, plug_kw[used], 60 * settings.plug_in_minutes)
    own = {}
    for name, (above, most) in _RANGES.items():
        values = table.numbers(name, np.nan, least=0 if above < 0 else -np.inf, above=above, most=most)
        given = _agreed(table, station, name, values)
        usual = getattr(settings, name, None)
        own[name] = np.where(np.isnan(given), np.nan if usual is None else usual, given)
    degrees = places.graph.degrees[site] if places else np.full((len(site), 2), np.nan)
    if "node" not in table and has_position(table.file):
        degrees = checked_position(table)[first]
    if settings.reactive != "fixed":
        has_inverter = np.isfinite(own["inverter_kva"])
        if not has_inverter.any():
            document.missing("stations.inverter_kva", f'reactive = "{settings.reactive}" needs the inverters\' size')
        elif not has_inverter.all():
            source.note(f"with no inverter_kva, these keep their power factor: {listing(label[~has_inverter], 5)}")
        if (own["power_factor"][has_inverter] < 1).any():
            source.note(
                f'under reactive = "{settings.reactive}", a station with an inverter_kva has no power factor of its own'
            )
        own["power_factor"] = np.where(has_inverter, 1.0, own["power_factor"])
    points = _points(document, table, station, label, degrees, elements)
    connections = Connections(
        label,
        points.bus,
        own["power_factor"],
        own["transformer_kva"],
        own["inverter_kw"],
        points.phases,
        own["transformer_impedance_percent"],
        own["inverter_kva"],
        settings.reactive,
    )
    return Sited(stations, connections, load_plants(document, stations, own), own["price_factor"])


def on_their_zones(document: Document, sited: Sited, zones: Zones, buses: Buses) -> Sited:
    """Each station on the bus, or the region, that has its zone's name."""
    wanted = zones.label[zones.of_node[sited.stations.node]]
    bus = find_labels(wanted, buses.label)
    if (bus < 0).any():
        document.fault("stations.buses", f"no bus or region is named after zone {listing(np.unique(wanted[bus < 0]))}")
    return sited._replace(connections=replace(sited.connections, bus=bus))


def _chargers(document: Document, table: Table) -> tuple[Ints, Floats, Floats]:
    """Each charger's row, plugs and kW."""
    settings = document.settings.stations
    rows = np.arange(len(table))
    if settings.sites_only:
        if settings.plugs is None or settings.plug_kw is None:
            raise refusal(document.path, "this needs stations.plugs and stations.plug_kw", "stations.sites_only")
        return rows, np.full(len(rows), float(settings.plugs)), np.full(len(rows), settings.plug_kw)
    stated = {charger_kind(name): kw for name, kw in settings.charger_kw.items()}
    if is_afdc(table.file):
        counts = np.column_stack([table.numbers(column, 0, least=0, whole=True) for column in AFDC_COUNTS.values()])
        rows, column = np.nonzero(counts > 0)
        plugs = counts[rows, column]
        kinds = np.array(list(AFDC_COUNTS))[column]
    else:
        if settings.plugs is None and "plugs" not in table:
            mend = 'map one with columns = { plugs = "its name" }, or set stations.plugs'
            raise refusal(table.file.source, f"it has no column for plugs; {mend}")
        plugs = table.numbers("plugs", settings.plugs, least=0, most=1e6, whole=True)
        kinds = np.array([charger_kind(name) for name in table.texts("charger")], dtype=str)
    own = table.numbers("plug_kw", np.nan, least=0)[rows]
    by_kind = np.array([(USUAL_KW | stated).get(kind, settings.plug_kw or np.nan) for kind in kinds], dtype=float)
    for kind in stated.keys() - {*kinds, *USUAL_KW}:
        document.fault(
            "stations.charger_kw", f"no charger is of the kind '{kind}'; {suggestion(kind, sorted({*kinds}))}"
        )
    if assumed := sorted(set(kinds[np.isnan(own)].tolist()) & (USUAL_KW.keys() - stated.keys())):
        powers = listing(f"{kind} at {USUAL_KW[kind]:g} kW" for kind in assumed)
        table.file.source.note(
            f"it gives no powers, so {powers} is assumed; stations.charger_kw changes that, and 0 leaves a kind out"
        )
    left_out = np.isin(kinds, [kind for kind, kw in stated.items() if kw == 0])
    plug_kw = np.where(np.isnan(own) | left_out, by_kind, own)
    blank = np.isnan(table.raw_numbers("plug_kw")[0]) & ~table.raw_numbers("plug_kw")[1]
    powerless = (np.isnan(plug_kw) & blank[rows]) | ((own == 0) & ~left_out)
    table.take(rows).reject(powerless, lambda row: _no_power(str(kinds[row]), blank=bool(blank[rows[row]])))
    return rows, plugs, plug_kw


def _no_power(kind: str, *, blank: bool) -> str:
    """The keys only fill in blanks, so they do not mend a power that the file gives as 0."""
    mends = ["give it a plug_kw"]
    if blank:
        mends.append("set stations.plug_kw")
    if kind:
        key = f"stations.charger_kw = {{ {json.dumps(kind, ensure_ascii=False)} = 0 }}"
        mends.append(f"leave its kind out with {key}" + (" (or give the kind's kW there)" if blank else ""))
    elif not blank:
        mends.append("remove the row")
    return f"this charger has no power; {', or '.join(mends)}"


def _points(
    document: Document, table: Table, station: Ints, label: Labels, degrees: Floats, elements: Elements | None
) -> Points:
    """Per station. Phases that are written after a bus come before its `phases`, and those before the case's."""
    settings = document.settings.stations
    usual = parse_phases(settings.phases or "")
    if usual is None:
        document.fault("stations.phases", f"this {_PHASES_HINT}")
    parsed = [parse_phases(text) for text in table.texts("phases").tolist()]
    table.reject_cells("phases", np.array([each is None for each in parsed]), f"but {_PHASES_HINT}")
    by_row = Points(np.zeros(len(table), np.int64), np.array([each or "" for each in parsed], str))
    is_listed = "bus" in table and settings.buses is None
    if is_listed:
        listed = listed_points(table, elements)
        differs = (listed.phases != "") & (by_row.phases != "") & (listed.phases != by_row.phases)
        table.reject_cells("phases", differs, "but its bus is written with other phases")
        by_row = Points(listed.bus, np.where(listed.phases == "", by_row.phases, listed.phases))
    codes, kinds = pd.factorize(by_row.phases)
    code = _agreed(
        table, station, "phases" if "phases" in table else "bus", np.where(by_row.phases == "", np.nan, codes)
    )
    phases = np.append(kinds, usual or "").astype(str)[np.nan_to_num(code, nan=-1).astype(np.int64)]
    points = Points(_agreed(table, station, "bus", by_row.bus).astype(np.int64), phases)
    if elements is None:
        return points
    if not is_listed:
        points = assigned_points(document, "stations", settings.buses, points, label, degrees, elements)
    return points


def check_connections(document: Document, connections: Connections, elements: Elements) -> None:
    key = "stations.transformer_impedance_percent"
    stations = range(len(connections.label))
    is_new = np.isfinite([connections.transformer_impedance(at) for at in stations])
    if elements.phases is None:
        if any(connections.phases_of(at) not in ("", "1,2,3") for at in stations):
            document.diagnostics.note(
                "stations.phases", "on a balanced feeder, every station draws from all phases alike"
            )
        if is_new.any():
            document.diagnostics.note(key, "on a balanced feeder, a station's transformer is only a rating")
        return
    for at in stations:
        if why := wrong_phases(elements, connections.bus[at], connections.phases_of(at)):
            document.fault("stations.phases", f"station {connections.label[at]}: {why}")
    if len(unsized := connections.label[is_new & np.isnan(connections.transformer_kva)]):
        document.fault(key, f"a new transformer needs a size; give {listing(unsized, 5)} a transformer_kva")


def _agreed(table: Table, station: Ints, name: str, values: np.ndarray) -> np.ndarray:
    """A value of the whole station, which its rows may repeat but not contradict."""
    first = pd.Series(values).groupby(station).first().to_numpy()
    table.reject_cells(name, np.abs(values - first[station]) > 0, "but an earlier row of this station says otherwise")
    return np.asarray(first)
