"""The [grid] section."""

from dataclasses import replace

import numpy as np

from cosim.core.arrays import Flags, Floats
from cosim.core.clock import Clock
from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.case.curves import load_series, per_step
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import File
from cosim.inputs.readers.feeders import join_networks, read_feeder, read_region_network
from cosim.inputs.readers.networks import balanced, network_files, read_network
from cosim.inputs.readers.series import SeriesFile
from cosim.inputs.tables.source import Source
from grids.connections import BaseLoad
from grids.elements import Branches, Elements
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
            network = read_network(_source(document, settings.feeder), settings.feeder.path)
        else:
            network = _side_by_side(document)
    return network and network.with_limits(_limited(document, network.elements))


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
            parts[name] = read_feeder(_source(document, file), file.path)
    if settings.regions is not None:
        parts[""] = read_region_network(document.source(settings.regions), settings.regions.path)
    if not parts or len(parts) < len(settings.feeders) + (settings.regions is not None):
        return None
    return balanced(join_networks(parts, Source(document.path)) if settings.feeders else parts[""])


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
    return Elements(buses, _rated(document, elements.branches), sources)


def load_factors(document: Document, clock: Clock | None) -> Floats:
    """(step, 2): the factors on the feeder's nominal load and on its nominal generation."""
    settings = document.settings.grid
    factors = np.ones((clock.steps if clock else 1, 2))
    for column, shape in enumerate((settings.load, settings.generation)):
        if shape is not None:
            with document.diagnostics.collecting():
                factors[:, column] = load_series(document, shape, clock)
    return np.asarray(factors * [settings.load_scale, 1.0])


def region_factors(document: Document, elements: Elements, clock: Clock | None) -> dict[int, Floats]:
    """The factors on the load of each region that has a curve of its own."""
    shape = document.settings.grid.region_loads
    if shape is None:
        return {}
    file = SeriesFile(document.source(shape))
    offered, key = (file.names, "name") if file.names else (file.columns, "column")
    regions = {
        name: at for at, label in enumerate(elements.sources.label.tolist()) for name in (label.split(":")[0], label)
    }
    regions = {name.casefold(): at for name, at in regions.items()} | regions
    regions |= {
        name: regions[name.casefold()] for name in offered if name not in regions and name.casefold() in regions
    }
    if unknown := [name for name in offered if name not in regions]:
        hint = suggestion(unknown[0], elements.sources.label.tolist())
        raise refusal(file.source, f"'{unknown[0]}' is no region, feeder or source bus; {hint}")
    if len(others := np.delete(elements.sources.label, [regions[name] for name in offered])):
        file.source.note(f"it has no curve for {listing(others, 5)}, so grid.load applies there")
    scale = document.settings.grid.load_scale
    factors = {}
    for name in offered:
        own = shape.model_copy(update={key: name})
        factors[regions[name]] = scale * per_step(document, file.read(own.column, own.name), own, clock)[0]
    if shape.peak is None and clock is not None:
        file.source.note("each curve's highest value stands for its region's nominal power; set peak to change that")
    return factors


def base_load(elements: Elements, factors: Floats, own: dict[int, Floats]) -> BaseLoad:
    """The patterns are the load that follows the common curve, the generation, then each region with its own curve."""
    buses = elements.buses
    region = buses.region
    common = buses.load_kva * ~np.isin(region, list(own))
    patterns = [common, -buses.generation_kva, *(buses.load_kva * (region == at) for at in own)]
    return BaseLoad(np.column_stack([factors, *own.values()]), np.array(patterns), tuple(own))


def _unless(setting: float | None, own: Floats) -> Floats:
    return own if setting is None else np.full(len(own), setting)


def find_branches(document: Document, key: str, branches: Branches, one_bus: str, other_bus: str) -> Flags:
    """The branches between two buses. It is a fault if there are none."""
    found = branches.between(one_bus, other_bus)
    if not found.any():
        hint = "a switch is a branch only if the feeder's own file rates it"
        document.fault(key, f"no branch in service joins bus {one_bus} and bus {other_bus}; {hint}")
    return found


def _rated(document: Document, branches: Branches) -> Branches:
    """A rating replaces all of a branch's own. The switches on a line or a transformer keep theirs."""
    rating_a = branches.rating_a.copy()
    rating_kva = branches.rating_kva.copy()
    by_current = branches.rated_by_current.copy()
    for number, rating in enumerate(document.settings.grid.ratings):
        key = f"grid.ratings.{number}"
        found = find_branches(document, key, branches, rating.from_bus, rating.to_bus)
        if not found.any():
            continue
        if not branches.is_switch[found].all():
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
