"""A radial network of one or more feeders, as arrays.

Electrically it is a forest of *nodes*. Buses joined by closed switches share a node. Each node is fed by
one *section*, which is the parallel combination of the branches between it and its parent. The section of
a root has no impedance and comes from an ideal source, so its flow is the substation's.

Taps are folded into the per-unit base of everything behind them, which leaves no ratio in any equation:
a node's true per-unit voltage is its referred voltage times `Feeder.ratio`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Labels = NDArray[np.str_]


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
    """Lines and transformers. Arrays of two columns hold the end nearer the source first."""

    label: Labels
    from_bus: Labels
    to_bus: Labels
    is_transformer: Flags
    source_index: Ints  # its row in the pandapower network's line or trafo table
    section: Ints
    share: Complexes  # of the section's series current
    shunt: Complexes  # (branch, 2), referred per unit
    amps_per_pu: Floats  # (branch, 2)
    rating_a: Floats  # NaN where unrated
    rating_kva: Floats  # NaN where unrated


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

    def per_unit(self, bus_kva: Complexes) -> Complexes:
        """Turn (step, bus) demand in kVA into (step, node) demand per unit."""
        demand, node = np.zeros((len(bus_kva), self.size), dtype=complex), self.buses.node
        if np.bincount(node).max() == 1:
            demand[:, node] = bus_kva * (1 / self.base_kva)
        else:
            np.add.at(demand.T, node, bus_kva.T / self.base_kva)
        return demand
