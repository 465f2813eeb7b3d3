"""The names and ratings of a pandapower network's branches, and the limits of its sources.

Beside pandapower's own columns, a network may have these:

- `rating_kva` on a line, a switch or an external grid: a limit on apparent power;
- `rating_a` on a transformer: a limit on the larger of its two currents;
- `rated_by_current` on a transformer: `sn_mva` stands for the rated current of each winding.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Floats

UNRATED_KA = 1000.0  # converters write 99999 kA for "no rating"
UNRATED_MVA = 9000.0
SUPPLY_COLUMNS = {"max_p_mw": 1, "max_q_mvar": 1, "min_p_mw": -1, "min_q_mvar": -1}  # in the order of SUPPLY_LIMITS
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element")}


@dataclass(frozen=True)
class RatedBranch:
    """A line, a transformer or a rated switch. Pairs are in the user's direction."""

    label: str
    from_bus: str
    to_bus: str
    table: str
    index: int
    carrier: int  # the element whose flow it carries: itself, or the line or transformer that a switch is on
    rating_a: float
    rating_kva: float
    winding_kv: tuple[float, float] = (np.nan, np.nan)
    ends_read: tuple[bool, bool] = (True, True)  # a transformer's switch has the current of one side only


def describe_branches(net: Any, elements: Sequence[tuple[str, int]], labels: Mapping[int, str]) -> list[RatedBranch]:
    """Each (table, index) of `elements`, then the rated switches on them."""
    rows = {name: net[name].to_dict("index") for name in _ENDS}
    seen: Counter[str] = Counter()

    def distinct(name: str) -> str:
        seen[name] += 1
        return name if seen[name] == 1 else f"{name}#{seen[name]}"

    branches = []
    for carrier, (table, index) in enumerate(elements):
        row = rows[table][index]
        start, end = (labels[row[key]] for key in _ENDS[table])
        by_current = table == "trafo" and row.get("rated_by_current", False)
        winding_kv = (row["vn_hv_kv"], row["vn_lv_kv"]) if by_current else (np.nan, np.nan)
        label = distinct(f"{start}-{end}")
        branches.append(RatedBranch(label, start, end, table, index, carrier, *_ratings(table, row), winding_kv))

    carriers = {element: at for at, element in enumerate(elements)}
    for index in rated_switches(net).index:
        row = rows["switch"][index]
        table = {"l": "line", "t": "trafo"}.get(row["et"], "")
        if (table, row["element"]) not in carriers:
            continue
        host = branches[carriers[table, row["element"]]]
        bus = labels[row["bus"]]
        label = distinct(f"{host.label} switch at {bus}")
        ends_read = (host.from_bus == bus, host.to_bus == bus) if table == "trafo" else (True, True)
        place = (label, host.from_bus, host.to_bus, "switch", index, host.carrier)
        branches.append(RatedBranch(*place, *_ratings("switch", row), ends_read=ends_read))
    return branches


def rated_switches(net: Any) -> Any:
    """The rows of the closed switches that have a rating."""
    sizes = net.switch.reindex(columns=["in_ka", "rating_kva"]).astype(float)
    is_rated = sizes.in_ka.between(0, UNRATED_KA, inclusive="neither") | (sizes.rating_kva > 0)
    return net.switch[net.switch.closed.astype(bool) & is_rated]


def rated_couplers(net: Any) -> tuple[list[int], list[int]]:
    """Rated switches between live buses: those that are the only path between their ends, and the others."""
    import networkx as nx
    from pandapower.topology import create_nxgraph

    live = net.bus.index[net.bus.in_service]
    rated = rated_switches(net)
    rated = rated[(rated.et == "b") & rated.bus.isin(live) & rated.element.isin(live)]
    if rated.empty:
        return [], []
    graph = create_nxgraph(net)
    graph.add_edges_from((-1, bus) for bus in set(net.ext_grid.bus[net.ext_grid.in_service]))
    bridges = set(map(frozenset, nx.bridges(graph)))
    is_bridge = np.array([frozenset(ends) in bridges for ends in zip(rated.bus, rated.element, strict=True)])
    return rated.index[is_bridge].tolist(), rated.index[~is_bridge].tolist()


def supply_limits(sources: Any, buses: Sequence[int]) -> Floats:
    """(bus, SUPPLY_LIMITS): each bound as a size in kW or kvar. One that leaves no room either side of zero is NaN."""
    bounds = sources.reindex(columns=list(SUPPLY_COLUMNS)).astype(float) * list(SUPPLY_COLUMNS.values())
    total = bounds.fillna(np.inf).groupby(sources.bus).sum().loc[list(buses)].to_numpy()
    return np.where((total > 0) & (total < UNRATED_MVA), 1000 * total, np.nan)


def _ratings(table: str, row: Mapping[str, Any]) -> tuple[float, float]:
    """In A and in kVA, each NaN if there is none."""
    if table == "switch":
        return 1000 * _size(row, "in_ka", UNRATED_KA), _size(row, "rating_kva")
    allowed = _size(row, "max_loading_percent", default=100) / 100
    factor = 1000 * allowed * _size(row, "df", default=1) * row["parallel"]
    if table == "line":
        return factor * _size(row, "max_i_ka", UNRATED_KA), _size(row, "rating_kva")
    return _size(row, "rating_a"), factor * _size(row, "sn_mva", UNRATED_MVA)


def _size(row: Mapping[str, Any], column: str, below: float = np.inf, default: float = np.nan) -> float:
    value = row.get(column)
    return float(value) if value is not None and 0 < value < below else default
