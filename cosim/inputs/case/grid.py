"""The [grid] section."""

from dataclasses import replace

import numpy as np

from cosim.core.arrays import Flags, Floats
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import File
from cosim.inputs.readers.feeders import join_networks, read_region_network
from cosim.inputs.readers.networks import balanced, network_files, read_balanced, read_network
from cosim.inputs.tables.source import Source
from grids.connections import Connections
from grids.elements import Branches, Elements
from grids.grid import Grid
from grids.network import Network


def load_network(document: Document) -> Network | None:
    """The feeder, with the case's limits in place of its own."""
    settings = document.settings.grid
    if settings.feeder is not None and settings.feeders:
        document.fault("grid.feeders", "give either this or grid.feeder, not both")
    if not (settings.feeder or settings.feeders or settings.regions):
        document.missing("grid.feeder", 'name a feeder, such as "ieee33" or a file')
    if settings.regions is not None and settings.feeder is not None:
        document.fault("grid.regions", "beside regions, name each feeder under grid.feeders")
    network = None
    with document.diagnostics.collecting():
        if settings.feeder is not None and not settings.feeders:
            network = read_network(_source(document, settings.feeder), settings.feeder.path, settings.controls)
            document.files += network.read_from
        else:
            network = _side_by_side(document)
        network = network and _with_new_equipment(document, network)
    return network and network.with_limits(_limited(document, network.elements))


def with_stations(document: Document, network: Network, stations: Connections) -> Grid:
    connected = network.connect(stations)
    if connected is not network:
        connected = connected.with_limits(_limited(document, connected.elements))
    return Grid(connected, stations)


def _source(document: Document, file: File) -> Source:
    source = document.source(file)
    document.files += [part.path for part in network_files(source, file.path)]
    return source


def _side_by_side(document: Document) -> Network | None:
    """Several balanced feeders, and plain regions."""
    settings = document.settings.grid
    parts = {}
    for name, file in settings.feeders.items():
        with document.diagnostics.collecting():
            parts[name] = read_balanced(_source(document, file), file.path)
    if settings.regions is not None:
        parts[""] = read_region_network(document.source(settings.regions), settings.regions.path)
    if not parts or len(parts) < len(settings.feeders) + (settings.regions is not None):
        return None
    return balanced(join_networks(parts, Source(document.path)) if settings.feeders else parts[""])


def _with_new_equipment(document: Document, network: Network) -> Network:
    """The ratings that also change an impedance."""
    branches = network.elements.branches
    is_line = ~branches.is_transformer & ~(branches.is_switch & (network.elements.phases is None))
    resistances: dict[int, float] = {}
    sizes: dict[int, float] = {}
    for number, rating in enumerate(document.settings.grid.ratings):
        key = f"grid.ratings.{number}"
        for value, kind, found, what in (
            (rating.r_ohm_per_km, is_line, resistances, "r_ohm_per_km is for a line"),
            (rating.new_transformer and rating.kva, branches.is_transformer, sizes, "new_transformer is for one"),
        ):
            if value:
                between = find_branches(document, key, network.elements, rating.from_bus, rating.to_bus)
                found |= dict.fromkeys(np.flatnonzero(between & kind).tolist(), float(value))
                if between.any() and not (between & kind).any():
                    document.fault(key, f"{what}, and none joins these buses")
    if not (resistances or sizes):
        return network
    from cosim.inputs.readers.conductors import replaced

    return replaced(network, resistances, sizes, Source(document.path, document.diagnostics))


def _limited(document: Document, elements: Elements) -> Elements:
    settings = document.settings.grid
    buses = replace(
        elements.buses,
        min_pu=_unless(settings.min_voltage_pu, elements.buses.min_pu),
        max_pu=_unless(settings.max_voltage_pu, elements.buses.max_pu),
    )
    if (buses.min_pu >= buses.max_pu).any():
        document.fault("grid.min_voltage_pu", "the lowest allowed voltage must be below the highest")
    sources = replace(elements.sources, rating_kva=_unless(settings.substation_kva, elements.sources.rating_kva))
    phases = elements.phases
    if settings.max_unbalance_percent is not None and phases is None:
        document.diagnostics.note(
            "grid.max_unbalance_percent", "a balanced feeder has no unbalance, so this is not used"
        )
    elif settings.max_unbalance_percent is not None and phases is not None:
        phases = replace(phases, max_unbalance_percent=settings.max_unbalance_percent)
    return replace(elements, buses=buses, branches=_rated(document, elements), sources=sources, phases=phases)


def _unless(setting: float | None, own: Floats) -> Floats:
    return own if setting is None else np.full(len(own), setting)


def find_branches(document: Document, key: str, elements: Elements, one_bus: str, other_bus: str) -> Flags:
    """The branches between two buses. It is a fault if there are none."""
    ends = (one_bus, other_bus) if elements.phases is None else (one_bus.lower(), other_bus.lower())
    found = elements.branches.between(*ends)
    if not found.any():
        hint = "; a switch is a branch only if the feeder's own file rates it" * (elements.phases is None)
        document.fault(key, f"no branch in service joins bus {one_bus} and bus {other_bus}{hint}")
    return found


def _rated(document: Document, elements: Elements) -> Branches:
    """A rating replaces all of a branch's own. The switches on a line or a transformer keep theirs."""
    branches = elements.branches
    rating_a = branches.rating_a.copy()
    rating_kva = branches.rating_kva.copy()
    by_current = branches.rated_by_current.copy()
    for number, rating in enumerate(document.settings.grid.ratings):
        key = f"grid.ratings.{number}"
        found = find_branches(document, key, elements, rating.from_bus, rating.to_bus)
        if not found.any():
            continue
        if not branches.is_switch[found].all() and elements.phases is None:
            found &= ~branches.is_switch
        if branches.is_transformer[found].any():
            takes = ["kva"]
            rule = "a transformer, so give it kva"
        elif np.isfinite(branches.rating_kva[found]).any():
            takes = ["current_a", "kva"]
            rule = "a line rated in kVA, so give it either kva or current_a"
        else:
            takes = ["current_a"]
            rule = "a line, so give it current_a"
        given = [name for name in ("current_a", "kva") if getattr(rating, name) is not None]
        if len(given) != 1 or given[0] not in takes:
            document.fault(key, f"this is {rule} and nothing else")
            continue
        rating_a[found] = rating.current_a or np.nan
        rating_kva[found] = rating.kva or np.nan
        by_current[found] = False
    return replace(branches, rating_a=rating_a, rating_kva=rating_kva, rated_by_current=by_current)
