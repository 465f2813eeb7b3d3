"""Build a `Feeder` from a pandapower network.

pandapower itself turns lines, transformers, taps and switches into per-unit pi models, so the two agree
on what each element means.
"""

import copy
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints
from grids.balanced.feeder import Branches, Buses, Feeder, FeederError
from grids.balanced.pandapower_ratings import RatedBranch, describe_branches, rated_couplers, supply_limits
from grids.balanced.topology import radial_order

DEFAULT_BAND_PU = (0.9, 1.1)
_IDEAL_PU = 1e-30  # stands for no impedance while parallel branches are combined

_CONSUMERS = ("load", "storage")
_MODELLED = {"bus", "ext_grid", "line", "trafo", "switch", "shunt", "sgen", *_CONSUMERS}
_NOT_ELECTRICAL = {"controller", "protection"}
_MENDS = {
    "gen": "it holds a voltage, which DistFlow cannot; make it a static generator (sgen) of fixed power",
    "trafo3w": "replace it with two-winding transformers",
    "impedance": "replace it with a line",
    "motor": "replace it with a load",
    "ward": "replace it with a load and a shunt",
    "asymmetric_load": "only balanced feeders are modelled; replace it with a load",
    "asymmetric_sgen": "only balanced feeders are modelled; replace it with an sgen",
}


@dataclass(frozen=True)
class _Elements:
    """Lines, transformers and rated bus-bus switches in service as pi models, in the user's direction."""

    table: list[str]
    index: list[int]
    ends: Ints  # (element, 2), in pandapower's internal numbering
    impedance: Complexes
    shunt: Complexes  # (element, 2), on the far side of the tap
    tap: Complexes  # at the from end


def bus_labels(net: Any) -> dict[int, str]:
    """Buses go by the `label` column where there is one, else by their index."""
    labels = net.bus.get("label", net.bus.index)
    return dict(zip(net.bus.index, map(str, labels), strict=True))


def build(net: Any) -> tuple[Feeder, list[str]]:
    """The feeder, and notes on whatever was left out."""
    from pandapower.pypower.idx_bus import BASE_KV, BS, GS

    net = copy.deepcopy(net)
    notes = _check_elements(net)
    _check_buses(net)
    live = net.bus.index[net.bus.in_service]
    sources = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(live)]
    if sources.empty:
        raise FeederError("it has no source; add an external grid (slack bus) at the substation")
    load = sum(_bus_kva(net, table, live) for table in _CONSUMERS)
    generation = _bus_kva(net, "sgen", live)
    # Flows near one per unit keep the cones well scaled.
    base_kva = 10 ** np.floor(np.log10(max(np.abs(load).sum(), 100.0)))
    net.sn_mva = base_kva / 1000
    # An impedance keeps a switch's two buses apart in pandapower's model. `_elements` takes it away again.
    net.switch.loc[rated_couplers(net)[0], "z_ohm"] = 1.0
    model, in_service = _per_unit_model(net)
    point = net._pd2ppc_lookups["bus"]
    points = model["bus"].real
    labels = bus_labels(net)
    elements = _elements(net, model, in_service)

    _check_shared_sources(sources, point[sources.bus], labels)
    source_at = {int(point[bus]): (bus, vm) for bus, vm in zip(sources.bus, sources.vm_pu, strict=True)}
    names: dict[int, str] = {}
    for bus in live:
        at = int(point[bus])
        names[at] = f"{names[at]}={labels[bus]}" if at in names else labels[bus]
    order, parents = radial_order(elements.ends, list(source_at), names)
    node = np.full(len(points) + 1, -1)  # the extra entry maps a root's parent, -1, to itself
    node[order] = np.arange(len(order))
    parent = node[[parents[at] for at in order]]

    fed = np.flatnonzero(node[elements.ends[:, 0]] >= 0)
    ends = node[elements.ends[fed]]
    is_reversed = ends[:, 0] > ends[:, 1]
    section = ends.max(axis=1)
    rated = describe_branches(net, [(elements.table[at], elements.index[at]) for at in fed], labels)
    own_labels = np.array([branch.label for branch in rated[: len(fed)]], dtype=str)
    ratio = _ratios(parent, section, elements.tap[fed] ** np.where(is_reversed, 1, -1), own_labels)
    inner = ratio[ends[:, 1]] ** 2
    admittance = np.zeros(len(order), dtype=complex)
    np.add.at(admittance, section, inner / elements.impedance[fed])
    shunt = (points[order, GS] + 1j * points[order, BS]) / net.sn_mva * ratio**2
    end_shunt = elements.shunt[fed] * inner[:, None]
    np.add.at(shunt, ends, end_shunt)
    amps_per_pu = base_kva / (np.sqrt(3) * points[order, BASE_KV] * ratio)[ends]

    impedance = np.where(parent < 0, 0, 1 / np.where(parent < 0, 1, admittance))
    share = inner / elements.impedance[fed] / admittance[section]

    roots = [source_at[at] for at in order[parent < 0]]
    ratings = dict(zip(sources.bus, sources.get("rating_kva", ()), strict=False))
    low = _band(net, "min_vm_pu", live, DEFAULT_BAND_PU[0])
    high = _band(net, "max_vm_pu", live, DEFAULT_BAND_PU[1])
    at_source = live.isin(sources.bus)
    feeder = Feeder(
        base_kva=float(base_kva),
        parent=parent,
        impedance=np.where(np.abs(impedance) < 1e6 * _IDEAL_PU, 0, impedance),
        shunt=shunt,
        ratio=ratio,
        source_pu=np.array([float(vm) for _, vm in roots])[np.cumsum(parent < 0) - 1],
        substation=np.array([labels[bus] for bus, _ in roots]),
        substation_kva=np.array([ratings.get(bus, np.nan) for bus, _ in roots], dtype=float),
        supply_limit=supply_limits(sources, [bus for bus, _ in roots]),
        buses=Buses(
            label=np.array([labels[bus] for bus in live]),
            node=node[point[live]],
            load_kva=np.asarray(load),
            generation_kva=generation,
            # Files pin a source's band to its set point, which is no operating limit.
            min_pu=np.where(at_source, np.minimum(low, DEFAULT_BAND_PU[0]), low),
            max_pu=np.where(at_source, np.maximum(high, DEFAULT_BAND_PU[1]), high),
        ),
        branches=_branches(rated, section, share, end_shunt, amps_per_pu, is_reversed),
    )
    return feeder, notes


def _check_elements(net: Any) -> list[str]:
    """Refuse what would change the flow but cannot be modelled; note what is left out."""
    notes = []
    refused = []
    for name, table in net.items():
        if name.startswith(("_", "res_")) or "in_service" not in getattr(table, "columns", ()):
            continue
        active = table.index[table.in_service.astype(bool)]
        if name not in _MODELLED | _NOT_ELECTRICAL and len(active):
            mend = _MENDS.get(name, "replace it or take it out of service")
            refused.append(f"{name} {', '.join(map(str, active[:10]))} cannot be modelled: {mend}")
    switches = net.switch[(net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)]
    refused += [f"switch {index} has an impedance: replace it with a line" for index in switches.index]
    if refused:
        raise FeederError("; ".join(refused))
    if not net.bus.in_service.all():
        notes.append(f"{(~net.bus.in_service).sum()} bus(es) out of service are left out, with their loads")
    return notes


def _check_buses(net: Any) -> None:
    labels = Counter(bus_labels(net).values())
    if len(labels) < len(net.bus):
        raise FeederError("two buses have the same index or label; give each its own")
    if not (net.bus.vn_kv > 0).all():
        raise FeederError(f"bus {net.bus.index[~(net.bus.vn_kv > 0)][0]} has no nominal voltage; give it one")
    for name in sorted(_MODELLED - {"bus"}):
        for column in net[name].columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "lv_bus"]):
            for index, bus in net[name][column][~net[name][column].isin(net.bus.index)].items():
                raise FeederError(f"{name} {index} is at bus {bus}, which does not exist; mend or remove it")


def _check_shared_sources(sources: Any, points: Ints, labels: dict[int, str]) -> None:
    """Sources at one point act as one. Only the bounds on P and Q of those at one bus are added up."""
    for _, group in sources.groupby(points):
        if len(group) == 1:
            continue
        buses = group.bus.unique()
        named = ", ".join(labels[bus] for bus in buses)
        is_rated = "rating_kva" in group and group.rating_kva.notna().any()
        if len(buses) > 1 and (is_rated or np.isfinite(supply_limits(group, buses)).any()):
            raise FeederError(
                f"closed switches join the sources at buses {named}, so their own limits cannot be held; "
                "open a switch, or keep one source and give it the sum of their limits"
            )
        if is_rated:
            raise FeederError(
                f"bus {named} has {len(group)} external grids, so a rating_kva of one cannot be held; "
                "keep one and give it the sum of their ratings"
            )


def _bus_kva(net: Any, name: str, live: Any) -> Complexes:
    table = net[name][net[name].in_service & net[name].bus.isin(live)]
    kva = ((table.p_mw + 1j * table.q_mvar) * table.scaling).to_numpy(complex) * 1000
    if not np.isfinite(kva).all():
        raise FeederError(f"{name} {table.index[~np.isfinite(kva)][0]} has no power; fill in its P and Q")
    total = np.zeros(len(live), dtype=complex)
    np.add.at(total, live.get_indexer(table.bus), kva)
    return total


def _band(net: Any, column: str, live: Any, default: float) -> Floats:
    """pandapower writes 0 and 2 pu, or nothing, for a bus without limits."""
    given = net.bus.loc[live, column].to_numpy(float) if column in net.bus else np.full(len(live), np.nan)
    return np.where((given > 0) & (given < 2), given, default)


def _per_unit_model(net: Any) -> tuple[Any, Any]:
    """pandapower's bus and branch matrices, and which branches are in service.

    Its public `to_ppc` drops the columns that hold a transformer's iron losses.
    """
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    _init_runpp_options(
        net,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration=1,
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="power",
        enforce_q_lims=False,
        enforce_p_lims=False,
        check_connectivity=False,
        voltage_depend_loads=False,
        numba=False,
    )
    with np.errstate(all="ignore"):
        model, internal = _pd2ppc(net)
    return model, internal["internal"]["branch_is"]


def _elements(net: Any, model: Any, in_service: Any) -> _Elements:
    from pandapower.pypower import idx_brch as column

    rows = []
    tables = []
    indices = []
    for name, (first, _) in net._pd2ppc_lookups["branch"].items():
        table = net.switch[net._impedance_bb_switches] if name == "switch" else net[name]
        for row, index in enumerate(table.index, first):
            if in_service[row]:
                rows.append(row)
                tables.append(name)
                indices.append(index)
    data = model["branch"].real[rows]
    impedance = data[:, column.BR_R] + 1j * data[:, column.BR_X]
    shunt = data[:, column.BR_G] + 1j * data[:, column.BR_B]
    extra = data[:, column.BR_G_ASYM] + 1j * data[:, column.BR_B_ASYM]
    kind = np.array(tables, dtype=str)
    impedance[(kind == "switch") | ((kind == "line") & (np.abs(impedance) < _IDEAL_PU))] = _IDEAL_PU
    for at in np.flatnonzero(~np.isfinite(impedance + shunt) | (impedance == 0))[:1]:
        raise FeederError(f"{tables[at]} {indices[at]} has a zero or missing impedance; give it one")
    tap = np.where(data[:, column.TAP] == 0, 1.0, data[:, column.TAP])
    return _Elements(
        tables,
        indices,
        data[:, [column.F_BUS, column.T_BUS]].astype(np.int64),
        impedance,
        np.array([shunt / 2, (shunt + extra) / 2], dtype=complex).T,
        tap * np.exp(1j * np.radians(data[:, column.SHIFT])),
    )


def _ratios(parent: Ints, section: Ints, step_up: Complexes, labels: np.ndarray) -> Floats:
    """Each node's product of taps from the source. Phase shifts change no magnitude in a radial network."""
    own = np.ones(len(parent), dtype=complex)
    own[section] = step_up
    for label in labels[np.abs(own[section] - step_up) > 1e-9][:1]:
        raise FeederError(
            f"the parallel branches {label} differ in ratio or phase shift, so a current would circulate; "
            "set them alike or open one"
        )
    ratio = np.abs(own)
    for node in np.flatnonzero(parent >= 0):
        ratio[node] *= ratio[parent[node]]
    return np.asarray(ratio)


def _branches(
    rated: list[RatedBranch], section: Ints, share: Complexes, shunt: Complexes, amps_per_pu: Floats, is_reversed: Flags
) -> Branches:
    """The arrays are by element, with ends in the user's direction."""

    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(branch, name) for branch in rated], dtype=kind)

    def source_first(pairs: np.ndarray) -> np.ndarray:
        return np.where(is_reversed[carrier, None], pairs[:, ::-1], pairs)

    carrier = column("carrier", np.int64)
    return Branches(
        label=column("label", str),
        from_bus=column("from_bus", str),
        to_bus=column("to_bus", str),
        is_transformer=column("table", str) == "trafo",
        is_switch=column("table", str) == "switch",
        source_index=column("index", np.int64),
        section=section[carrier],
        share=share[carrier],
        shunt=source_first(shunt[carrier]),
        amps_per_pu=source_first(amps_per_pu[carrier] * column("ends_read", bool).reshape(-1, 2)),
        rating_a=column("rating_a", float),
        rating_kva=column("rating_kva", float),
        winding_kv=source_first(column("winding_kv", float).reshape(-1, 2)),
    )
