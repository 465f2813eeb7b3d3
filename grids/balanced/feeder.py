"""A radial network of one or more feeders, as arrays.

Electrically it is a forest of *nodes*. Buses joined by unrated switches share a node. Each node is fed by
one *section*, which is the parallel combination of the branches between it and its parent. The section of
a root has no impedance and comes from an ideal source, so its flow is the substation's.

Taps are folded into the per-unit base of everything behind them, which leaves no ratio in any equation:
a node's true per-unit voltage is its referred voltage times `Feeder.ratio`.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from grids import elements
from grids.arrays import Complexes, Flags, Floats, Ints, Labels


class FeederError(ValueError):
    """A network that cannot be modelled as a balanced radial feeder."""


@dataclass(frozen=True)
class Buses:
    label: Labels
    node: Ints
    load_kva: Complexes  # nominal
    generation_kva: Complexes  # nominal; positive into the grid
    min_pu: Floats
    max_pu: Floats


@dataclass(frozen=True)
class Branches:
    """Lines, transformers and rated switches. Arrays of two columns hold the end nearer the source first.

    A switch on a line or a transformer has that element's ends and flow, and its own rating.
    """

    label: Labels
    from_bus: Labels
    to_bus: Labels
    is_transformer: Flags
    is_switch: Flags
    source_index: Ints  # its row in the pandapower network's line, trafo or switch table
    section: Ints
    share: Complexes  # of the section's series current
    shunt: Complexes  # (branch, 2), referred per unit
    amps_per_pu: Floats  # (branch, 2); zero at the end of a transformer that its switch is not on
    rating_a: Floats  # NaN where unrated
    rating_kva: Floats  # NaN where unrated
    winding_kv: Floats  # (branch, 2): the voltages at which `rating_kva` stands for a current; else NaN

    @property
    def rated_by_current(self) -> Flags:
        """Where `rating_kva` limits each winding's current, and not the apparent power."""
        return np.asarray(np.isfinite(self.winding_kv[:, 0]))

    @property
    def max_current_pu(self) -> Floats:
        """(branch, 2); not finite where no rating limits it."""
        amps = np.fmin(self.rating_a[:, None], self.rating_kva[:, None] / (np.sqrt(3) * self.winding_kv))
        with np.errstate(divide="ignore"):
            return np.asarray(amps / self.amps_per_pu)


@dataclass(frozen=True)
class Feeder:
    """Nodes are numbered depth first, so each subtree is one run of indices."""

    base_kva: float
    parent: Ints  # -1 at a root
    impedance: Complexes  # of the section that feeds the node
    shunt: Complexes  # admittance to ground, branch ends included
    ratio: Floats
    source_pu: Floats  # of the node's own substation
    substation: Labels  # the source bus of each root
    substation_kva: Floats  # per root; NaN where unrated
    supply_limit: Floats  # (root, SUPPLY_LIMITS), each above zero or NaN
    buses: Buses
    branches: Branches

    @property
    def size(self) -> int:
        return len(self.parent)

    @cached_property
    def roots(self) -> Ints:
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def region(self) -> Ints:
        """Per node, which root feeds it."""
        return np.cumsum(self.parent < 0) - 1

    @cached_property
    def subtree_end(self) -> Ints:
        """One past the last node behind each node."""
        end = np.arange(1, self.size + 1)
        for node in range(self.size - 1, 0, -1):
            if self.parent[node] >= 0:
                end[self.parent[node]] = max(end[self.parent[node]], end[node])
        return end

    @cached_property
    def tour(self) -> tuple[Ints, Floats, Ints]:
        """A walk down and back up every section: its nodes, 1 or -1 for down or up, and where each node is entered."""
        nodes = np.arange(self.size)
        order = np.argsort(np.concatenate([2 * nodes, 2 * self.subtree_end - 1]), kind="stable")
        down = order < self.size
        return order % self.size, np.where(down, 1.0, -1.0), np.flatnonzero(down)

    @cached_property
    def elements(self) -> elements.Elements:
        buses = self.buses
        branches = self.branches
        described = {field.name: getattr(branches, field.name) for field in fields(elements.Branches)}
        region = self.region[buses.node]
        return elements.Elements(
            elements.Buses(
                buses.label, region, self._fed_by(), buses.load_kva, buses.generation_kva, buses.min_pu, buses.max_pu
            ),
            elements.Branches(**described),
            elements.Sources(self.substation, self.substation_kva, self.supply_limit),
        )

    def demand_per_kva(self, bus: Ints) -> Floats:
        """(connection, node): the per-unit demand that one kVA at each of these buses makes."""
        demand = np.zeros((len(bus), self.size))
        demand[np.arange(len(bus)), self.buses.node[bus]] = 1 / self.base_kva
        return demand

    def per_unit(self, bus_kva: Complexes) -> Complexes:
        """Turn (step, bus) demand in kVA into (step, node) demand per unit."""
        demand = np.zeros((len(bus_kva), self.size), dtype=complex)
        node = self.buses.node
        if np.bincount(node).max() == 1:
            demand[:, node] = bus_kva * (1 / self.base_kva)
        else:
            np.add.at(demand.T, node, bus_kva.T / self.base_kva)
        return demand

    def _fed_by(self) -> Ints:
        """Per bus. Of buses that share a node, the first stands for them all."""
        node = self.buses.node
        own = np.arange(len(node))
        first = np.full(self.size + 1, -1)
        first[node[::-1]] = own[::-1]
        above = self.parent[node]
        while (skipped := (above >= 0) & (first[above] < 0)).any():  # a node that is no bus, such as an open line's end
            above[skipped] = self.parent[above[skipped]]
        return np.where(first[node] == own, first[above], first[node])
