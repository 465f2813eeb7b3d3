"""How much more load one bus can take, by the AC power flow, and which limit stops it."""

from dataclasses import fields, replace

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints
from grids.balanced.feeder import Feeder
from grids.balanced.limits import limits_of
from grids.balanced.probe import NO_SOLUTION, NOT_REACHED, Tree, flow, search
from grids.capacity import COLLAPSE
from grids.headroom import UNLIMITED, Base, Search, ceiling

_PRECISION_KW = 1e-5


def feeder_searches(feeder: Feeder, bus: Ints, kva_per_kw: Complexes) -> list[Search]:
    """One for each source that feeds any of the probes."""
    regions = np.unique(feeder.region[feeder.buses.node[bus]])
    return [_RegionSearch(feeder, region, bus, kva_per_kw) for region in regions.tolist()]


class _RegionSearch(Search):
    def __init__(self, whole: Feeder, region: int, bus: Ints, kva_per_kw: Complexes) -> None:
        bus_region = whole.region[whole.buses.node]
        self.probes = np.flatnonzero(bus_region[bus] == region)
        self.loads = np.flatnonzero(bus_region == region)
        feeder, self.ratings = _part(whole, region)
        self._feeder = feeder
        self._tree = Tree(
            feeder.parent.astype(np.int64),
            feeder.impedance.astype(complex),
            feeder.shunt.astype(complex),
            float(feeder.source_pu[0]),
        )
        self._limits = limits_of(feeder)
        self._node = whole.buses.node[bus[self.probes]] - whole.roots[region]
        self._kva_per_kw = kva_per_kw[self.probes]
        reactive = (self._kva_per_kw.imag > 0) & np.isfinite(feeder.supply_limit[0, 1])
        self._unlimited = _unlimited(feeder)[self._node] & ~reactive

    def settle(self, load_kva: Complexes, rating_factor: Floats) -> Base | None:
        limits = self._limits
        self._demand = self._feeder.per_unit(load_kva[None])[0]
        self._volts = np.full(self._feeder.size, self._tree.source_pu, complex)
        usage = self._usage(self._demand, self._volts)
        if usage is None:
            return None
        factor = np.append(rating_factor, 1.0)[limits.derated_by]
        limit = limits.limit * factor
        self._base = Base(usage, ceiling(usage, limit, limits.margin * factor), limit)
        return self._base

    def usage_under(self, load_kva: Complexes) -> Floats | None:
        return self._usage(self._feeder.per_unit(load_kva[None])[0], self._volts.copy())

    def rise(self, probe: int, kw: float) -> Floats | None:
        demand = self._demand.copy()
        demand[self._node[probe]] += kw * self._kva_per_kw[probe] / self._feeder.base_kva
        usage = self._usage(demand, self._volts.copy())
        return None if usage is None else (usage - self._base.usage) / kw

    def find(self, probe: int, most_kw: float = np.inf) -> tuple[float, str]:
        if self._unlimited[probe]:
            return most_kw, UNLIMITED
        base_kva = float(self._feeder.base_kva)
        found, limit = search(
            self._tree,
            self._limits.meters,
            (self._demand, self._volts, self._base.usage, self._base.ceiling),
            int(self._node[probe]),
            complex(self._kva_per_kw[probe]),
            most_kw / base_kva,
            _PRECISION_KW / base_kva,
        )
        if limit == NOT_REACHED:
            return most_kw, UNLIMITED
        return found * base_kva, COLLAPSE if limit == NO_SOLUTION else str(self._limits.names[limit])

    def _usage(self, demand: Complexes, volts: Complexes) -> Floats | None:
        usage = np.empty(len(self._limits.names))
        return usage if flow(self._tree, self._limits.meters, demand, volts, usage) else None


def _unlimited(feeder: Feeder) -> Flags:
    """The nodes with neither an impedance nor a rating between them and the source, for a load of active power."""
    branches = feeder.branches
    free = feeder.impedance == 0
    free[branches.section[np.isfinite(np.fmax(branches.rating_a, branches.rating_kva))]] = False
    free[0] = np.isnan(feeder.substation_kva[0]) and np.isnan(feeder.supply_limit[0, 0])
    for node in np.flatnonzero(free[1:]) + 1:
        free[node] = free[feeder.parent[node]]
    return np.asarray(free)


def _part(feeder: Feeder, region: int) -> tuple[Feeder, Ints]:
    """What one source feeds, as a feeder of its own, and which of the whole's ratings are its."""
    root = feeder.roots[region]
    nodes = slice(root, feeder.subtree_end[root])
    buses = feeder.buses
    branches = feeder.branches
    own_buses, own = (np.flatnonzero(feeder.region[at] == region) for at in (buses.node, branches.section))
    buses = replace(buses, **{field.name: getattr(buses, field.name)[own_buses] for field in fields(buses)})
    branches = replace(branches, **{field.name: getattr(branches, field.name)[own] for field in fields(branches)})
    part = replace(
        feeder,
        **{name: getattr(feeder, name)[nodes] for name in ("impedance", "shunt", "ratio", "source_pu")},
        parent=np.maximum(feeder.parent[nodes] - root, -1),
        substation=feeder.substation[[region]],
        substation_kva=feeder.substation_kva[[region]],
        supply_limit=feeder.supply_limit[[region]],
        buses=replace(buses, node=buses.node - root),
        branches=replace(branches, section=branches.section - root),
    )
    return part, np.append(own, len(feeder.branches.label) + region)
