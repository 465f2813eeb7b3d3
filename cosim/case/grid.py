"""The [grid] section."""

from dataclasses import replace

import numpy as np

from cosim.arrays import Floats
from cosim.case.curves import load_series
from cosim.case.document import Document
from cosim.clock import Clock
from cosim.faults import listing, refusal, suggestion
from cosim.readers.feeders import feeder_files, join_networks, read_network, read_region_network
from cosim.readers.network_cache import Network
from cosim.readers.series import SeriesFile
from cosim.tables.source import Source
from grids.connections import BaseLoad
from grids.feeder import Branches, Feeder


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
            networks[""] = read_region_network(document.source(settings.regions))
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
    branches = _rated(document, feeder.branches)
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


def _rated(document: Document, branches: Branches) -> Branches:
    rating_a, rating_kva = branches.rating_a.copy(), branches.rating_kva.copy()
    for number, rating in enumerate(document.settings.grid.ratings):
        ends = [rating.from_bus, rating.to_bus]
        found = np.isin(branches.from_bus, ends) & np.isin(branches.to_bus, ends)
        is_transformer = branches.is_transformer[found].any()
        value, other = (rating.kva, rating.current_a) if is_transformer else (rating.current_a, rating.kva)
        if not found.any():
            document.fault(f"grid.ratings.{number}", f"no branch in service joins bus {ends[0]} and bus {ends[1]}")
        elif value is None or other is not None:
            rule = "a transformer, so give it kva" if is_transformer else "a line, so give it current_a"
            document.fault(f"grid.ratings.{number}", f"this is {rule} and nothing else")
        else:
            (rating_kva if is_transformer else rating_a)[found] = value
    return replace(branches, rating_a=rating_a, rating_kva=rating_kva)
