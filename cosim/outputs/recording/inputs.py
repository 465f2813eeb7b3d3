"""What a results folder keeps of its case, so that it can be validated without the original files."""

from dataclasses import fields
from typing import Any

import numpy as np
import tomli_w

from cosim.inputs.case.case import Case
from cosim.outputs.results.writing import Names, TableWriter
from grids.elements import Elements
from grids.grid import Grid
from transport.roads import Roads


class CaseNames:
    def __init__(self, case: Case) -> None:
        system = case.system
        elements = case.system.grid.elements
        self.node = Names(system.roads.node)
        self.vehicle = Names(system.fleet.label)
        self.station = Names(system.stations.label)
        self.request = Names(case.scenario.request_labels)
        self.bus = Names(elements.buses.label)
        self.branch = Names(elements.branches.label)
        named = elements.named_buses
        self.branch_end = Names(named)
        order = np.argsort(named)
        self.from_bus, self.to_bus = (
            order[np.searchsorted(named[order], ends)]
            for ends in (elements.branches.from_bus, elements.branches.to_bus)
        )


def write_inputs(case: Case, roads: Roads, names: CaseNames, writer: TableWriter) -> None:
    system = case.system
    fleet = system.fleet
    stations = system.stations
    connections = system.grid.connections
    branches = system.grid.elements.branches
    tables: dict[str, dict[str, Any]] = {
        "nodes": {
            "node": names.node.all,
            "passable": roads.passable,
            "lon": system.position[:, 0].copy(),
            "lat": system.position[:, 1].copy(),
            "zone": Names(system.zones.label).at(system.zones.of_node),
        },
        "roads": {
            "road": np.arange(len(roads.tail)),
            "from_node": names.node.at(roads.tail),
            "to_node": names.node.at(roads.head),
            "length_km": roads.length_km,
            "capacity": _or_null(roads.capacity),
        },
        "travel_times": {
            "traffic_state": np.repeat(np.arange(len(roads.seconds)), len(roads.tail)),
            "road": np.tile(np.arange(len(roads.tail)), len(roads.seconds)),
            "seconds": roads.seconds,
        },
        "fleet": {
            "vehicle": names.vehicle.all,
            "managed": fleet.managed,
            "start_node": names.node.at(fleet.start_node),
            **{
                name: _or_null(values)
                for name in (field.name for field in fields(fleet))
                if (values := getattr(fleet, name)).dtype.kind == "f"
            },
        },
        "stations": {
            "station": names.station.all,
            "node": names.node.at(stations.node),
            "bus": names.bus.at(connections.bus),
            "price_factor": system.price_factor,
            "power_factor": connections.power_factor,
            "transformer_kva": connections.transformer_kva,
            "inverter_kw": connections.inverter_kw,
            "inverter_kva": connections.inverter_size_kva,
            **{field.name: _or_null(getattr(system.plants, field.name)) for field in fields(system.plants)},
        },
        "chargers": {
            "charger": np.arange(len(stations.charger_kw)),
            "station": names.station.at(stations.charger_station),
            "plugs": stations.charger_plugs,
            "plug_kw": stations.charger_kw,
        },
        "buses": bus_outline(system.grid.elements),
        "branches": {
            "branch": names.branch.all,
            "element": np.select([branches.is_transformer, branches.is_switch], ["trafo", "switch"], "line"),
            "index": branches.source_index,
            "from_bus": names.branch_end.at(names.from_bus),
            "to_bus": names.branch_end.at(names.to_bus),
        },
    }
    own = case.scenario.base_load.regions
    steps = system.clock.steps
    tables["region_loads"] = {
        "step": np.repeat(np.arange(steps), len(own)),
        "region": np.tile(system.grid.elements.sources.label[list(own)], steps),
        "load_factor": case.scenario.base_load.factors[:, 2 : 2 + len(own)].copy(),
    }
    if metered := list(case.scenario.base_load.metered):
        tables["bus_loads"] = {
            "step": np.repeat(np.arange(steps), len(metered)),
            "load": np.tile(system.grid.elements.loads.label[metered], steps),
            "load_kw": case.scenario.base_load.factors[:, case.scenario.base_load.curve[0, metered]].copy(),
        }
    _add_phases(tables, system.grid, names)
    affected = [
        (event, at)
        for event in case.scenario.events
        for at in ([-1] if event.kind.startswith("demand_") else event.targets)
    ]
    tables["events"] = {
        "kind": np.array([event.kind for event, _ in affected], str),
        "target": np.array([at for _, at in affected], np.int64),
        **{
            f"{end}_step": np.array([getattr(event, end) for event, _ in affected], np.int64)
            for end in ("first", "end")
        },
        "factor": np.array([event.factor for event, _ in affected], float),
        "limit_kw": _or_null(np.array([event.limit_kw for event, _ in affected], float)),
    }
    for name, columns in tables.items():
        writer.append(f"inputs/{name}", columns)
    (writer.folder / "inputs").mkdir(exist_ok=True)
    for name, text in system.grid.network.files().items():
        (writer.folder / "inputs" / name).write_text(text, "utf-8")
    if case.rate is not None:
        (writer.folder / "inputs/rate.json").write_text(case.rate.model_dump_json(exclude_none=True), "utf-8")
    settings = case.settings.model_dump(exclude_none=True, warnings=False) | {"name": case.name}
    heading = "# The settings of this run, with defaults and overrides filled in. Paths are the original case's.\n"
    (writer.folder / "case.toml").write_text(heading + tomli_w.dumps(settings), "utf-8")


def _add_phases(tables: dict[str, dict[str, Any]], grid: Grid, names: CaseNames) -> None:
    if grid.elements.phases is None:
        return
    own = grid.elements.phases.buses
    stations = grid.connections
    every = range(len(stations.bus))
    tables["phases"] = {
        "bus": names.bus.at(own.bus),
        "phase": Names(own.phase).all,
        "node": own.node,
        "return_node": own.return_node,
        "base_volts": own.base_volts,
    }
    tables["stations"] |= {
        "phases": [stations.phases_of(at) or ",".join(map(str, own.nodes_of(stations.bus[at]))) for at in every],
        "transformer_impedance_percent": np.array([stations.transformer_impedance(at) for at in every]),
        "secondary_bus": names.bus.at(np.where(grid.drawing_bus == stations.bus, -1, grid.drawing_bus)),
    }


def bus_outline(elements: Elements) -> dict[str, np.ndarray]:
    """Each bus's limits, the bus that feeds it (none at a source), and where it is if the network says."""
    buses = elements.buses
    fed_by = np.where(buses.fed_by >= 0, buses.label[buses.fed_by].astype(object), np.array(None))
    outline = {"bus": buses.label, "fed_by": fed_by, "min_voltage_pu": buses.min_pu, "max_voltage_pu": buses.max_pu}
    if layout := elements.layout:
        outline |= zip(("lon", "lat") if layout.in_degrees else ("x", "y"), layout.position.T.copy(), strict=True)
        outline["distance_km"] = layout.distance_km
    return outline


def _or_null(values: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(values), np.nan, values)
