"""The [grid] section."""

from dataclasses import replace

import numpy as np

from cosim.arrays import Floats
from cosim.case.curves import load_series
from cosim.case.document import Document
from cosim.clock import Clock
from cosim.readers.feeders import feeder_files, join_networks, read_network
from cosim.readers.network_cache import Network
from cosim.tables.source import Source
from grids.connections import BaseLoad
from grids.feeder import Branches, Feeder


def load_network(document: Document) -> Network | None:
    """The feeder, with the case's limits in place of its own."""
    settings = document.settings.grid
    if settings.feeder is not None and settings.feeders:
        document.fault("grid.feeders", "give either this or grid.feeder, not both")
    files = settings.feeders or ({"": settings.feeder} if settings.feeder else {})
    if not files:
        document.missing("grid.feeder", 'name a feeder, such as "ieee33" or a file')
    networks = {}
    for name, file in files.items():
        with document.findings.collecting():
            source = document.source(file)
            document.files += [part.path for part in feeder_files(source, file.path)]
            networks[name] = read_network(source, file.path)
    if not files or len(networks) < len(files):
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


def base_load(feeder: Feeder, factors: Floats) -> BaseLoad:
    return BaseLoad(factors, np.array([feeder.buses.load_kva, -feeder.buses.generation_kva]))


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
