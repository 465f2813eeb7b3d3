"""What an unbalanced network has beyond buses and branches: phases, and controls that switch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.arrays import Flags, Floats, Ints, Labels

USUAL_MAX_UNBALANCE_PERCENT = 3.0


@dataclass(frozen=True)
class BusPhases:
    """The voltages that customers get, in order of bus: phase to neutral, or phase to phase on a delta system."""

    bus: Ints
    node: Ints  # its number at the bus, such as 1, 2 or 3
    return_node: Ints  # 0 for the ground, else the neutral or the other phase
    between_phases: Flags
    base_volts: Floats

    @cached_property
    def phase(self) -> Labels:
        """Such as "2", or "2.3" between two phases."""
        node = self.node.astype(str)
        return np.where(self.between_phases, np.char.add(np.char.add(node, "."), self.return_node.astype(str)), node)

    def nodes_of(self, bus: int) -> list[int]:
        own = self.bus == bus
        return sorted({*self.node[own].tolist(), *self.return_node[own & self.between_phases].tolist()})

    def legs(self, bus: int, phases: str) -> Ints:
        """The voltages that a connection to these phases, such as "1,2", is across. With none named, all."""
        nodes = [int(node) for node in phases.split(",")] if phases else self.nodes_of(bus)
        reached = np.isin(self.node, nodes) & (np.isin(self.return_node, nodes) | ~self.between_phases)
        return np.flatnonzero((self.bus == bus) & reached)


@dataclass(frozen=True)
class Phases:
    buses: BusPhases
    voltage_label: Labels  # per bus phase, such as "611.3"
    branch: Ints  # per branch phase, in order of branch
    branch_label: Labels  # per branch phase, such as "l115 phase 2"
    three_phase_bus: Ints
    regulators: Labels
    capacitors: Labels  # those that a control switches
    max_unbalance_percent: float = USUAL_MAX_UNBALANCE_PERCENT


@dataclass(frozen=True)
class PhaseFlows:
    """One row per step. Controls keep their positions at a step that has no solution."""

    voltage_pu: Floats  # (step, bus phase)
    carried: Floats  # (step, branch phase): a line's A, or a transformer's kVA if every phase carried this one's
    unbalance_percent: Floats  # (step, three-phase bus): negative over positive sequence
    tap: Floats  # (step, regulator), in steps from neutral
    steps_in: Floats  # (step, capacitor): how many of its steps are switched in
    tap_operations: Ints  # per step
    capacitor_operations: Ints
    settled: Flags  # false where the controls were still moving when the engine gave up on them
