"""What a circuit is made of, in the order of the results' tables, which are held against it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from cosim.outputs.validation.books import Books, Unreadable
from cosim.outputs.validation.opendss.branches import Branch, BranchMeter, read_branches
from cosim.outputs.validation.opendss.engine import bus_of

_LIVE_VOLTS = 10
_NEUTRAL_SHARE = 0.4  # of its bus's highest voltage; the low legs of a high-leg delta have 0.58
_TURN = np.exp(2j * np.pi / 3)


class Outline:
    def __init__(self, books: Books, circuit: Any, unloaded_volts: np.ndarray) -> None:
        self.buses = pd.Index(books.labels("bus").to_pylist()).astype(str)
        self.voltages = voltages = books.named("inputs/phases", "bus", "phase")
        self.sources = [(source.Name, bus_of(circuit.ActiveCktElement.BusNames[0])) for source in circuit.Vsources]
        place = {node.lower(): at for at, node in enumerate(circuit.YNodeOrder, 1)}
        every_branch = read_branches(circuit)
        reached = _regions(circuit.AllBusNames, every_branch, [bus for _, bus in self.sources])
        energised = _energised(place, unloaded_volts)
        self.region_of = {bus: region for bus, region in reached.items() if bus in energised}
        self.regions = list(dict.fromkeys(self.region_of[bus] for _, bus in self.sources if bus in self.region_of))
        _audit_voltages(books, voltages, {bus: energised[bus] for bus in self.region_of})
        if not set(self.buses) == set(voltages.bus) == set(self.region_of):
            raise Unreadable("buses and inputs/phases do not hold the model's live buses")

        self.voltage_bus = self.buses.get_indexer(voltages.bus)
        self.voltage_names = (voltages.bus + "." + voltages.phase).to_numpy()
        self._ends = [_places(voltages.bus, voltages[end], place) for end in ("node", "return_node")]
        self._base_volts = voltages.base_volts.to_numpy(float)
        triples = {bus: rows for bus, rows in voltages.groupby("bus").indices.items() if len(rows) == 3}
        self.three_phase_buses = np.array(list(triples), object)
        self._triples = np.array(list(triples.values()), np.int64).reshape(-1, 3).T

        live = [each for each in every_branch if not self.region_of.keys().isdisjoint(each.buses)]
        self.branches = _as_listed(books, live)
        self.meter = BranchMeter(circuit, self.branches, place)
        labels = books.labels("branch").to_pylist()
        names = [
            f"{label} phase {branch.phase_number(phase)}"
            for label, branch in zip(labels, self.branches, strict=True)
            for phase in range(branch.phases)
        ]
        self.branch_phase_names = np.array(names, object)

    def service_pu(self, volts: np.ndarray) -> np.ndarray:
        """Phasors, per row of inputs/phases."""
        return np.asarray((volts[self._ends[0]] - volts[self._ends[1]]) / self._base_volts)

    def unbalance_percent(self, service_pu: np.ndarray) -> np.ndarray:
        """A bus's phases may be numbered either way round, so the larger sequence is the positive one."""
        first, second, third = service_pu[self._triples]
        forward = np.abs(first + _TURN * second + _TURN**2 * third)
        backward = np.abs(first + _TURN**2 * second + _TURN * third)
        return np.asarray(100 * np.minimum(forward, backward) / np.maximum(forward, backward))

    def source_kva(self, circuit: Any) -> np.ndarray:
        """Per region, in size."""
        kva = np.zeros(len(self.regions), complex)
        for name, bus in self.sources:
            if bus in self.region_of:
                circuit.SetActiveElement(f"vsource.{name}")
                powers = np.asarray(circuit.ActiveCktElement.Powers).view(complex)
                kva[self.regions.index(self.region_of[bus])] += powers.sum()
        return np.abs(kva)


def _regions(buses: list[str], branches: list[Branch], sources: list[str]) -> dict[str, str]:
    """For each bus that a source reaches, the bus of the first that does."""
    number = {bus: at for at, bus in enumerate(buses)}
    links = [(number[each.buses[0]], number[bus]) for each in branches if each.is_closed for bus in each.buses[1:]]
    ends = np.array(links, np.int32).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(links)), tuple(ends)), shape=(len(buses), len(buses)))
    island = csgraph.connected_components(graph, directed=False)[1]
    feeding = {island[number[bus]]: bus for bus in reversed(sources)}
    return {bus: feeding[own] for bus, own in zip(buses, island, strict=True) if own in feeding}


def _energised(place: dict[str, int], volts: np.ndarray) -> dict[str, set[int]]:
    """Per bus that has any, the nodes that are neither dead nor neutrals."""
    sizes: dict[str, dict[int, float]] = {}
    for name, at in place.items():
        bus, _, node = name.rpartition(".")
        sizes.setdefault(bus, {})[int(node)] = abs(volts[at])
    found = {}
    for bus, own in sizes.items():
        least = max(_LIVE_VOLTS, _NEUTRAL_SHARE * max(own.values()))
        if nodes := {node for node, size in own.items() if size >= least}:
            found[bus] = nodes
    return found


def _audit_voltages(books: Books, voltages: pd.DataFrame, energised: dict[str, set[int]]) -> None:
    """Each phase needs a row of its own, except that two phases have only one voltage between them."""
    measured = set(zip(voltages.bus, voltages.node, strict=True))
    returns = set(zip(voltages.bus, voltages.return_node, strict=True))
    nodes = [(bus, node) for bus, own in energised.items() for node in sorted(own)]
    listed = [each in measured or (each in returns and len(energised[each[0]]) == 2) for each in nodes]
    books.require(
        np.array(listed, bool), "inputs/phases lacks an energised node", lambda at: "{}.{}".format(*nodes[at])
    )
    alone = voltages.node.astype(str)
    is_named = (voltages.phase == alone) | (voltages.phase == alone + "." + voltages.return_node.astype(str))
    books.require(is_named.to_numpy(), "a phase is not named after its nodes", lambda at: f"bus {voltages.bus[at]}")


def _places(buses: pd.Series, nodes: pd.Series, place: dict[str, int]) -> np.ndarray:
    found = np.array([place.get(f"{bus}.{node}", -1) if node else 0 for bus, node in zip(buses, nodes, strict=True)])
    for row in np.flatnonzero(found < 0)[:1]:
        raise Unreadable(f"inputs/phases names {buses[row]}.{nodes[row]}, which is no node of the model")
    return found


def _as_listed(books: Books, live: list[Branch]) -> list[Branch]:
    listed = books.named("inputs/branches", "branch", "from_bus", "to_bus")
    by_name = {each.name: each for each in live}
    if sorted(listed["index"]) != sorted(by_name):
        raise Unreadable("inputs/branches does not hold the model's live branches")
    branches = [by_name[name] for name in listed["index"]]
    agree = [
        (row.from_bus, row.to_bus, row.element == "trafo") == (*own.buses[:2], own.is_transformer)
        and row.branch in (own.name, own.name.partition(".")[2])
        for row, own in zip(listed.itertuples(), branches, strict=True)
    ]
    books.require(np.array(agree, bool), "a branch's name, kind or ends are not the model's", "branch")
    return branches
