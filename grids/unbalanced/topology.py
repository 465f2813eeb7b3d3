"""Which buses of a circuit are live, what feeds each, and which voltages its customers get."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from grids.arrays import Complexes, Flags, Floats, Ints, Labels
from grids.phases import BusPhases
from grids.unbalanced.engine import Engine
from grids.unbalanced.equipment import Equipment

_LIVE_VOLTS = 10.0
_PHASE_SHARE = 0.4  # of the bus's highest voltage: a neutral has less, and the low legs of a high-leg delta have more
_OFF_CENTRE = 0.2  # zero-sequence over phase voltage, past which the ground is no neutral
_BASE_FITS = 0.3


@dataclass(frozen=True)
class Topology:
    """Of the live buses, in the engine's order."""

    label: Labels
    region: Ints
    fed_by: Ints
    distance_km: Floats
    source_bus: Ints  # per region
    phases: BusPhases
    terminals: Ints  # (2, bus phase): the places among the engine's voltages between which it is measured
    dead: Labels  # the buses that no source reaches
    rebased: Labels  # the buses whose voltage base in the model does not fit them


def read_topology(engine: Engine, equipment: Sequence[Equipment], unloaded_volts: Complexes) -> Topology:
    circuit = engine.circuit
    every = np.array(circuit.AllBusNames, str)
    index = {name: at for at, name in enumerate(every.tolist())}
    nodes: list[dict[int, int]] = [{} for _ in every]  # per bus, from a node's number to its place
    for place, name in enumerate(circuit.YNodeOrder, 1):
        bus, _, number = name.lower().rpartition(".")
        nodes[index[bus]][int(number)] = place
    sources = []
    rated_kv = {kv for each in equipment for kv in each.winding_kv}
    for source in circuit.Vsources:
        sources.append(index[circuit.ActiveCktElement.BusNames[0].partition(".")[0].lower()])
        rated_kv.add(source.BasekV)
    links = [(each, index[each.buses[0]], index[bus]) for each in equipment if each.conducts for bus in each.buses[1:]]
    graph = _graph(len(every), links)
    km, fed_by, _ = csgraph.dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
    phases = [_phases(own, unloaded_volts) for own in nodes]
    live = np.flatnonzero(np.isfinite(km) & np.array([bool(own) for own in phases]))
    number_of = np.full(len(every) + 1, -1)
    number_of[live] = np.arange(len(live))
    island = csgraph.connected_components(graph, directed=False)[1]
    first_source = {island[bus]: bus for bus in reversed(sources) if number_of[bus] >= 0}
    source_bus = [bus for bus in dict.fromkeys(sources) if first_source.get(island[bus]) == bus]
    region_of = {island[bus]: region for region, bus in enumerate(source_bus)}

    earthed = _earthed(len(every), links, equipment, index, sources, phases, nodes)
    rows = []
    rebased = []
    for bus in live.tolist():
        pairs, between_phases = _service(nodes[bus], phases[bus], unloaded_volts, earthed[bus])
        places = [(nodes[bus][one], nodes[bus].get(other, 0)) for one, other in pairs]
        volts = max(abs(unloaded_volts[one] - unloaded_volts[other]) for one, other in places)
        circuit.SetActiveBusi(bus)
        base = 1000 * circuit.ActiveBus.kVBase * (3**0.5 if between_phases else 1)
        is_off_centre = between_phases and earthed[bus]
        fitting = _fitting_base(base, volts, rated_kv, always=is_off_centre)
        if not is_off_centre and fitting != base:
            rebased.append(bus)
        rows += [
            (number_of[bus], *pair, between_phases, *place, fitting) for pair, place in zip(pairs, places, strict=True)
        ]
    table = np.array(rows).T
    whole = table[:-1].astype(np.int64)
    return Topology(
        label=every[live],
        region=np.array([region_of[each] for each in island[live]], np.int64),
        fed_by=number_of[np.where(fed_by[live] < 0, -1, fed_by[live])],
        distance_km=km[live],
        source_bus=number_of[source_bus],
        phases=BusPhases(whole[0], whole[1], whole[2], whole[3] > 0, table[-1]),
        terminals=whole[4:],
        dead=np.delete(every, live),
        rebased=every[rebased],
    )


def _graph(size: int, links: Sequence[tuple[Equipment, int, int]]) -> sparse.csr_array:
    """Weighted by km. Of branches in parallel, the shortest counts."""
    km = {(min(ends), max(ends)): each.km + 1e-12 for each, *ends in sorted(links, key=lambda link: -link[0].km)}
    ends = np.array(list(km), np.int32).reshape(-1, 2)
    return sparse.csr_array((list(km.values()), (ends[:, 0], ends[:, 1])), shape=(size, size), dtype=float)


def _phases(nodes: dict[int, int], volts: Complexes) -> list[int]:
    """The numbers of the nodes that are neither neutrals nor dead."""
    size = {number: abs(volts[place]) for number, place in nodes.items()}
    least = max(_PHASE_SHARE * max(size.values(), default=0.0), _LIVE_VOLTS)
    return sorted(number for number in nodes if size[number] >= least)


def _earthed(
    size: int,
    links: Sequence[tuple[Equipment, int, int]],
    equipment: Sequence[Equipment],
    index: dict[str, int],
    sources: list[int],
    phases: list[list[int]],
    nodes: list[dict[int, int]],
) -> Flags:
    """Per bus: whether lines join it to a source, or to a winding that ends at the ground or a neutral."""
    lines = _graph(size, [link for link in links if not link[0].is_transformer])
    zone = csgraph.connected_components(lines, directed=False)[1]
    hot = {nodes[bus][number] for bus, numbers in enumerate(phases) for number in numbers}
    earthing = list(sources)
    for each in equipment:
        for bus, is_delta, places in zip(each.buses, each.is_delta, each.nodes.tolist(), strict=False):
            if not hot.issuperset(places[:2]) if each.phases == 1 else not is_delta:
                earthing.append(index[bus])
    return np.isin(zone, zone[earthing])


def _service(
    nodes: dict[int, int], phases: list[int], volts: Complexes, earthed: bool
) -> tuple[list[tuple[int, int]], bool]:
    """The pairs of nodes that customers are connected across, and whether both of a pair are phases."""
    own = volts[[nodes[number] for number in phases]]
    off_centre = len(phases) == 3 and abs(own.mean()) > _OFF_CENTRE * np.abs(own).mean()
    if len(phases) in (2, 3) and (off_centre or not earthed):
        pairs = list(zip(phases, [*phases[1:], phases[0]], strict=True))
        return pairs[: 1 if len(phases) == 2 else 3], True
    neutrals = [number for number in nodes if number > 3 and number not in phases]
    return [(number, neutrals[0] if len(neutrals) == 1 else 0) for number in phases], False


def _fitting_base(base: float, volts: float, rated_kv: set[float], *, always: bool) -> float:
    """The model's base, unless it is far from the voltage without load: then the nearest of any winding."""
    if abs(volts - base) <= _BASE_FITS * base and not always:
        return base
    offered = [1000 * kv / share for kv in sorted(rated_kv) for share in ((1,) if always else (1, 3**0.5))]
    return min([base, *offered], key=lambda each: abs(volts - each))
