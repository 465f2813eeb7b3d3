"""How much more load one bus can take, by the AC power flow, and which limit stops it."""

from dataclasses import fields, replace

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels
from grids.balanced import powerflow
from grids.balanced.feeder import Feeder
from grids.network import COLLAPSE, UNLIMITED
from grids.violations import network_gauges

_CELLS = 200_000  # power flows times nodes, solved at once
_PRECISION = 1e-7


def headroom(
    feeder: Feeder, bus_kva: Complexes, rating_factor: Floats, bus: Ints, kva_per_kw: Complexes
) -> tuple[Floats, np.ndarray]:
    """(step, probe): the kW that each `bus` could take if it alone took more, and the limit's name.

    A limit that the (step, bus) base load breaks by itself is held where the base load puts it.
    """
    kw = np.zeros((len(bus_kva), len(bus)))
    limit = np.empty((len(bus_kva), len(bus)), object)
    demand = feeder.per_unit(bus_kva)
    node = feeder.buses.node[bus]
    for region, root in enumerate(feeder.roots):
        part, ratings = _part(feeder, region)
        own = np.column_stack([demand[:, root : root + part.size], rating_factor[:, ratings]])
        states, state = np.unique(own, axis=0, return_inverse=True)
        probes = np.flatnonzero(feeder.region[node] == region)
        row, probe = np.divmod(np.arange(len(states) * len(probes)), max(len(probes), 1))
        found = np.zeros(len(row))
        named = np.empty(len(row), object)
        for chunk in np.array_split(np.arange(len(row)), len(row) * part.size // _CELLS + 1) if len(row) else ():
            base, factor = np.split(states[row[chunk]], [part.size], axis=1)
            at = probes[probe[chunk]]
            found[chunk], named[chunk] = _search(part, base, factor.real, node[at] - root, kva_per_kw[at])
        kw[:, probes], limit[:, probes] = (each.reshape(len(states), -1)[state.ravel()] for each in (found, named))
    return kw, limit


def _search(
    feeder: Feeder, base: Complexes, factor: Floats, node: Ints, kva_per_kw: Complexes
) -> tuple[Floats, np.ndarray]:
    """The secant method on every limit at once, kept within a bracket. Each is nearly straight in the kW added."""
    last, names = _excess(feeder, base, factor)
    allowed = np.maximum(last, 0) + 1e-9
    last -= allowed
    count = len(base)
    low = np.zeros(count)
    high = np.full(count, np.inf)
    last_kw = np.zeros(count)
    trial = np.ones(count)
    limit = np.full(count, COLLAPSE, object)
    reactive = (kva_per_kw.imag > 0) & np.isfinite(feeder.supply_limit[0, 1])
    unlimited = _unlimited(feeder)[node] & ~reactive & np.isfinite(last[:, 0])
    low[unlimited] = np.inf
    limit[unlimited] = UNLIMITED
    rows = np.flatnonzero(np.isfinite(last[:, 0]) & ~unlimited)
    for attempt in range(200):
        if not len(rows):
            break
        kw = trial[rows]
        demand = base[rows]
        demand[np.arange(len(rows)), node[rows]] += kw * kva_per_kw[rows] / feeder.base_kva
        excess = _excess(feeder, demand, factor[rows])[0] - allowed[rows]
        solved = np.isfinite(excess[:, 0])
        fits = np.asarray((excess <= 0).all(axis=1))
        low[rows[fits]] = kw[fits]
        high[rows[~fits]] = kw[~fits]
        limit[rows[~fits]] = np.where(solved, names[np.argmax(excess, axis=1)], COLLAPSE)[~fits]
        with np.errstate(all="ignore"):
            slope = (excess - last[rows]) / (kw - last_kw[rows])[:, None]
            guess = np.where(slope > 0, kw[:, None] - excess / slope, np.inf).min(axis=1)
        last[rows[solved]] = excess[solved]
        last_kw[rows[solved]] = kw[solved]
        below = low[rows]
        above = high[rows]
        hair = _PRECISION * np.maximum(low[rows], 100)
        guess += np.where(fits, hair, -hair) / 3  # just across the limit, which closes the bracket
        safe = np.where(
            np.isinf(above), 10 * below, np.where(below > 0, np.sqrt(below * above.clip(0, 1e99)), above / 8)
        )
        trial[rows] = np.where((guess > below) & (guess < above) & (attempt < 30), guess, safe)
        rows = rows[above - below > hair]
    return low, limit


def _unlimited(feeder: Feeder) -> Flags:
    """The nodes with neither an impedance nor a rating between them and the source, for a load of active power."""
    branches = feeder.branches
    free = feeder.impedance == 0
    free[branches.section[np.isfinite(np.fmax(branches.rating_a, branches.rating_kva))]] = False
    free[0] = np.isnan(feeder.substation_kva[0]) and np.isnan(feeder.supply_limit[0, 0])
    for node in np.flatnonzero(free[1:]) + 1:
        free[node] = free[feeder.parent[node]]
    return np.asarray(free)


def _excess(feeder: Feeder, demand: Complexes, factor: Floats) -> tuple[Floats, Labels]:
    """(row, limit): by what share each rated thing is past its limit; and the limits' names."""
    columns = []
    names = []
    for gauge in network_gauges(feeder.elements, powerflow.flows(powerflow.solve(feeder, demand)), factor):
        rated = np.isfinite(np.atleast_2d(gauge.limit)[0])
        columns.append((gauge.value / gauge.limit - 1)[:, rated] * (-1 if gauge.kind == "low_voltage" else 1))
        names.append(np.char.add(f"{gauge.kind} ", gauge.element[rated]))
    return np.hstack(columns), np.concatenate(names)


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
