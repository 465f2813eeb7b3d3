"""The [grid] section."""

from dataclasses import replace

import numpy as np

from cosim.core.arrays import Flags, Floats
from cosim.core.clock import Clock
from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.case.curves import load_series
from cosim.inputs.case.document import Document
from cosim.inputs.readers.feeders import feeder_files, join_networks, read_network, read_region_network
from cosim.inputs.readers.network_cache import Network
from cosim.inputs.readers.series import SeriesFile
from cosim.inputs.tables.source import Source
from grids.balanced.feeder import Branches, Feeder
from grids.connections import BaseLoad


def load_network(document: Document) -> Network | None:
    """The feeder, with the case's limits in place of its own."""
    settings = document.settings.grid
    if settings.feeder is not None and settings.feeders:
        document.fault("grid.feeders", "give either this or grid.feeder, not both")
    files = settings.feeders or ({"": settings.feeder} if settings.feeder else {})
    if not files and settings.regions is None:
        document.missing("grid.feeder", 'name a feeder, such as "ieee33" or a file')
    networks = {}
    for name, file in files.items():
        with document.findings.collecting():
            source = document.source(file)
            document.files += [part.path for part in feeder_files(source, file.path)]
            networks[name] = read_network(source, file.path)
    if settings.regions is not None and settings.feeder is not None:
        document.fault("grid.regions", "beside regions, name each feeder under grid.feeders")
    elif settings.regions is not None:
        with document.findings.collecting():
            networks[""] = read_region_network(document.source(settings.regions), settings.regions.path)
    if not networks or len(networks) < len(files) + (settings.regions is not None):
        return None
    network = join_networks(networks, Source(document.path)) if settings.feeders else networks[""]
    feeder, buses = network.feeder, network.feeder.buses
    buses = replace(
        buses,
        min_pu=_unless(settings.min_voltage_pu, buses.min_pu),
        max_pu=_unless(settings.max_voltage_pu, buses.max_pu),
    )
    if (buses.min_pu >= buses.max_pu).any():
        document.fault("grid.min_voltage_pu", "the lowest allowed voltage must be below the highest")
    substation_kva = _unless(settings.substation_kva, feeder.substation_kva)
    branches = _rated(document, feeder)
    return replace(network, feeder=replace(feeder, buses=buses, branches=branches, substation_kva=substation_kva))


def load_factors(document: Document, clock: Clock | None) -> Floats:
    """(step, 2): the factors on the feeder's nominal load and on its nominal generation."""
    settings = document.settings.grid
    factors = np.ones((clock.steps if clock else 1, 2))
    for column, shape in enumerate((settings.load, settings.generation)):
        if shape is not None:
            with document.findings.collecting():
                factors[:, column] = load_series(document, shape, clock)
    return np.asarray(factors * [settings.load_scale, 1.0])


def region_factors(document: Document, feeder: Feeder, clock: Clock | None) -> dict[int, Floats]:
    """The factors on the load of each region that has a curve of its own."""
    shape = document.settings.grid.region_loads
    if shape is None:
        return {}
    file = SeriesFile(document.source(shape))
    offered, key = (file.names, "name") if file.names else (file.columns, "column")
    regions = {name: at for at, label in enumerate(feeder.substation.tolist()) for name in (label.split(":")[0], label)}
    regions = {name.casefold(): at for name, at in regions.items()} | regions
    regions |= {
        name: regions[name.casefold()] for name in offered if name not in regions and name.casefold() in regions
    }
    if unknown := [name for name in offered if name not in regions]:
        hint = suggestion(unknown[0], feeder.substation.tolist())
        raise refusal(file.source, f"'{unknown[0]}' is no region, feeder or source bus; {hint}")
    if len(others := np.delete(feeder.substation, [regions[name] for name in offered])):
        file.source.note(f"it has no curve for {listing(others, 5)}, so grid.load applies there")
    scale = document.settings.grid.load_scale
    notes = document.findings.notes
    before = len(notes)
    factors = {
        regions[name]: scale * load_series(document, shape.model_copy(update={key: name}), clock) for name in offered
    }
    if shape.peak is None and clock is not None:
        notes[before:] = [note for note in notes[before:] if "nominal power" not in note]
        file.source.note("each curve's highest value stands for its region's nominal power; set peak to change that")
    return factors


def base_load(feeder: Feeder, factors: Floats, own: dict[int, Floats]) -> BaseLoad:
    """The patterns are the load that follows the common curve, the generation, then each region with its own curve."""
    buses, region = feeder.buses, feeder.region[feeder.buses.node]
    common = buses.load_kva * ~np.isin(region, list(own))
    patterns = [common, -buses.generation_kva, *(buses.load_kva * (region == at) for at in own)]
    return BaseLoad(np.column_stack([factors, *own.values()]), np.array(patterns), tuple(own))


def _unless(setting: float | None, own: Floats) -> Floats:
    return own if setting is None else np.full(len(own), setting)


def find_branches(document: Document, key: str, feeder: Feeder, one_bus: str, other_bus: str) -> Flags:
    """The branches between two buses. It is a fault if there are none."""
    found = feeder.branches.between(one_bus, other_bus)
    if not found.any():
        nodes = feeder.buses.node[np.isin(feeder.buses.label, [one_bus, other_bus])]
        is_fused = len(nodes) == 2 and nodes[0] == nodes[1]
        hint = "; a switch is a branch only if the feeder's own file rates it" if is_fused else ""
        document.fault(key, f"no branch in service joins bus {one_bus} and bus {other_bus}{hint}")
    return found


def _rated(document: Document, feeder: Feeder) -> Branches:
    """A rating replaces all of a branch's own. The switches on a line or a transformer keep theirs."""
    branches = feeder.branches
    rating_a, rating_kva, winding_kv = branches.rating_a.copy(), branches.rating_kva.copy(), branches.winding_kv.copy()
    for number, rating in enumerate(document.settings.grid.ratings):
        key = f"grid.ratings.{number}"
        found = find_branches(document, key, feeder, rating.from_bus, rating.to_bus)
        if not found.any():
            continue
        if not branches.is_switch[found].all():
            found &= ~branches.is_switch
        if branches.is_transformer[found].any():
            takes, rule = ["kva"], "a transformer, so give it kva"
        elif np.isfinite(branches.rating_kva[found]).any():
            takes, rule = ["current_a", "kva"], "a line rated in kVA, so give it either kva or current_a"
        else:
            takes, rule = ["current_a"], "a line, so give it current_a"
        given = [name for name in ("current_a", "kva") if getattr(rating, name) is not None]
        if len(given) != 1 or given[0] not in takes:
            document.fault(key, f"this is {rule} and nothing else")
            continue
        rating_a[found] = rating.current_a or np.nan
        rating_kva[found] = rating.kva or np.nan
        winding_kv[found] = np.nan
    return replace(branches, rating_a=rating_a, rating_kva=rating_kva, winding_kv=winding_kv)
