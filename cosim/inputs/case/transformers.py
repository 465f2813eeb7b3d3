"""The [transformers] section: whose heating is followed, against which size, and what that assumes."""

from dataclasses import dataclass, fields

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints, Labels
from cosim.core.clock import Clock
from cosim.core.faults import listing
from cosim.inputs.case.ambient import load_ambient
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import TransformerSettings
from cosim.inputs.readers.nameplates import read_nameplates
from cosim.inputs.tables.source import Source
from grids.grid import Grid
from grids.thermal import Constants, Transformers

_GAPS = {
    "limit": "heating takes a limit for the nameplate, which is not known, of {}",
    "unrated": "heating does not cover what has no rating in kVA: {}",
    "regulator": "heating does not cover voltage regulators: {}",
}
_NAMED = 5


@dataclass(frozen=True)
class Inventory:
    """Every transformer, covered or not."""

    label: Labels
    place: Ints  # as in `Transformers`
    nameplate_kva: Floats  # NaN where it is not covered
    basis: Labels  # "nameplate", or a key of `_GAPS`

    @property
    def gaps(self) -> tuple[str, ...]:
        found = {basis: self.label[self.basis == basis] for basis in _GAPS}
        return tuple(_GAPS[basis].format(listing(labels, _NAMED)) for basis, labels in found.items() if len(labels))


@dataclass(frozen=True)
class Thermal:
    covered: Transformers
    inventory: Inventory
    assumptions: tuple[str, ...]  # none if the case states every constant


def load_thermal(document: Document, grid: Grid | None, clock: Clock | None) -> Thermal | None:
    """None if the section is off. Without a grid or a clock, the section is only checked."""
    settings = document.settings.transformers
    if settings is None:
        return None
    if settings.ambient is None:
        ambient_c = np.full(clock.steps if clock else 1, settings.ambient_c)
    else:
        ambient_c = load_ambient(document, settings.ambient, clock)
    if grid is None:
        return None
    inventory = _inventory(grid, Source(document.path))
    sized = np.isfinite(inventory.nameplate_kva)
    constants = Constants(**{field.name: getattr(settings, field.name) for field in fields(Constants)})
    covered = Transformers(
        inventory.label[sized], inventory.place[sized], inventory.nameplate_kva[sized], constants, ambient_c
    )
    return Thermal(covered, inventory, _assumptions(settings))


def _assumptions(settings: TransformerSettings) -> tuple[str, ...]:
    keys = ["ambient_c"] * (settings.ambient is None) + [field.name for field in fields(Constants)]
    defaults = [f"{key} = {getattr(settings, key):g}" for key in keys if key not in settings.model_fields_set]
    return (f"transformer heating uses default values, not measured ones: {', '.join(defaults)}",) * bool(defaults)


def _inventory(grid: Grid, source: Source) -> Inventory:
    branches = grid.elements.branches
    sources = grid.elements.sources
    stations = grid.connections
    own = read_nameplates(grid.network, source)
    branch_names = [f"transformer {label}" for label in branches.label]
    station_names = [f"station {label}" for label in stations.label]
    is_in_network = np.zeros(len(stations.label), bool)
    for station, bus in enumerate(() if grid.network.secondary_bus is None else grid.network.secondary_bus):
        if bus:
            branch_names[int(np.argmax(branches.to_bus == bus))] = station_names[station]
            is_in_network[station] = True
    label = np.array([*branch_names, *(f"substation {label}" for label in sources.label), *station_names])
    nameplate_kva = np.concatenate([own.branch_kva, own.source_kva, stations.transformer_kva])
    limit_kva = np.concatenate([branches.rating_kva, sources.rating_kva, stations.transformer_kva])
    is_regulator = np.append(own.is_regulator, np.zeros(len(sources.label) + len(stations.label), bool))
    basis = np.select(
        [is_regulator, np.isfinite(nameplate_kva), np.isfinite(limit_kva)],
        ["regulator", "nameplate", "limit"],
        "unrated",
    )
    size_kva = np.select([basis == "nameplate", basis == "limit"], [nameplate_kva, limit_kva], np.nan)
    is_a_branch = _feeds_only(grid, branches.is_transformer & ~own.is_regulator)
    place = np.flatnonzero(np.concatenate([branches.is_transformer, ~is_a_branch, ~is_in_network]))
    return Inventory(label[place], place, size_kva[place], basis[place])


def _feeds_only(grid: Grid, is_transformer: Flags) -> Flags:
    """Per source: whether nothing but transformers leaves its bus, in which case those are the substation's."""
    branches = grid.elements.branches
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    is_other = ~is_transformer & ~branches.is_switch
    label = grid.elements.sources.label
    return np.isin(label, ends[is_transformer]) & ~np.isin(label, ends[is_other])
