"""From the engine's node voltages to every quantity that has a limit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grids.arrays import Complexes, Floats, Ints
from grids.unbalanced.equipment import Equipment
from grids.unbalanced.topology import Topology

_SEQUENCES = np.exp(2j * np.pi / 3 * np.array([[0, 0], [1, 2], [2, 1]]))


class Reading(NamedTuple):
    """As in `PhaseFlows`, for one step."""

    voltage_pu: Floats
    carried: Floats
    unbalance_percent: Floats


class _Leg(NamedTuple):
    """One phase at one terminal, by the branch's own conductors."""

    phase: int  # its node's number at the first terminal
    conductor: int  # whose current it carries
    other_conductor: int  # in a delta, a third of the difference between the two; else -1
    across: tuple[int, int]  # a winding's ends; -1 for the ground
    weight: float  # from a winding's VA to its transformer's kVA; 0 for a line
    winding_conductor: int = -1  # in an open delta, the one that only this winding ends at


class Meters:
    """`amps` are the currents into every conductor of every branch, in order: `admittance @ volts`."""

    def __init__(self, branches: Sequence[Equipment], topology: Topology, node_number: Ints) -> None:
        sizes = [each.nodes.size for each in branches]
        self.starts = np.cumsum([0, *sizes])
        self._conductor_node = _joined([each.nodes.ravel() for each in branches], np.int64)
        # Laid out by hand, so that a regulator's entries stay in one piece and can be replaced when its tap moves.
        self.entries = np.cumsum([0, *np.square(sizes)]).astype(np.int64)
        self.admittance = sparse.csr_array(
            (
                _joined([each.admittance.ravel() for each in branches], complex),
                _joined([np.tile(each.nodes.ravel(), each.nodes.size) for each in branches], np.int64),
                np.append(0, np.repeat(sizes, sizes).cumsum()).astype(np.int64),
            ),
            shape=(self.starts[-1], len(node_number)),
        )
        self._terminals = topology.terminals
        self._per_volt = 1 / topology.phases.base_volts
        counts = np.bincount(topology.phases.bus)
        self.bus_starts = np.cumsum(counts) - counts
        self.three_phase_bus = np.flatnonzero(counts == 3)
        self._triples = self.bus_starts[self.three_phase_bus, None] + np.arange(3)

        legs = [
            (at, position % each.phases, leg)
            for at, each in enumerate(branches)
            for position, leg in enumerate(_legs(each, node_number))
        ]
        legs.sort(key=lambda entry: entry[:2])
        branch = np.array([at for at, _, _ in legs], np.int64)
        order = np.array([position for _, position, _ in legs], np.int64)
        offset = self.starts[branch]
        self._leg_starts = np.flatnonzero(np.diff(branch, prepend=-1) | np.diff(order, prepend=-1))
        self.branch = branch[self._leg_starts]  # per branch phase, like `phase`
        self.phase = np.array([leg.phase for _, _, leg in legs], np.int64)[self._leg_starts]
        self.branch_starts = np.flatnonzero(np.diff(self.branch, prepend=-1))
        self._branch_leg_starts = self._leg_starts[self.branch_starts]
        self._conductor = offset + np.array([leg.conductor for _, _, leg in legs], np.int64)
        alone = np.array([leg.winding_conductor for _, _, leg in legs], np.int64)
        self._carrying = np.where(alone < 0, self._conductor, offset + alone)
        other = np.array([leg.other_conductor for _, _, leg in legs], np.int64)
        self._in_delta = np.flatnonzero(other >= 0)
        self._other_conductor = (offset + other)[self._in_delta]
        weight = np.array([leg.weight for _, _, leg in legs])
        self._wound = np.flatnonzero(weight)
        self._weight = weight[self._wound]
        across = np.array([leg.across for _, _, leg in legs], np.int64).reshape(-1, 2)
        self._across = np.where(across < 0, 0, self._conductor_node[offset[:, None] + across])[self._wound].T.copy()
        self._find_couplings(branches)

    def _find_couplings(self, branches: Sequence[Equipment]) -> None:
        """The zero-sequence voltage of each wye drives a current round each delta of its transformer."""
        rows = []
        for leg, conductor in enumerate(self._conductor[self._in_delta].tolist()):
            at = int(np.searchsorted(self.starts, conductor, "right")) - 1
            branch = branches[at]
            width = branch.nodes.shape[1]
            first = (conductor - self.starts[at]) // width * width
            for wye in np.flatnonzero(np.logical_not(branch.is_delta)):
                rows.append((leg, self.entries[at] + first * branch.nodes.size + wye * width, *branch.nodes[wye]))
        table = np.array(rows, np.int64).reshape(-1, 6)
        self._coupled_leg = self._in_delta[table[:, 0]]
        self._coupling_entry = table[:, 1]
        self._wye_nodes = table[:, 2:]  # three phases, then the neutral

    def read(self, volts: Complexes, amps: Complexes, admittances: Complexes) -> Reading:
        """`admittances` are the entries of `admittance` at the present taps."""
        service = (volts[self._terminals[0]] - volts[self._terminals[1]]) * self._per_volt
        sequences = np.abs(service[self._triples] @ _SEQUENCES).T
        # The larger is the positive sequence, whichever way round the phases are numbered.
        unbalance = 100 * np.minimum(*sequences) / np.maximum(*sequences)
        current = amps[self._carrying]
        current[self._in_delta] = (current[self._in_delta] - amps[self._other_conductor]) / 3
        zero_sequence = volts[self._wye_nodes[:, :3]].mean(axis=1) - volts[self._wye_nodes[:, 3]]
        np.add.at(current, self._coupled_leg, admittances[self._coupling_entry] * zero_sequence)
        carried = np.abs(current)
        carried[self._wound] *= np.abs(volts[self._across[0]] - volts[self._across[1]]) * self._weight
        return Reading(np.abs(service), _most(carried, self._leg_starts), unbalance)

    def by_branch(self, volts: Complexes, amps: Complexes, reading: Reading) -> tuple[Floats, Floats, Floats]:
        """The highest current, the most that a phase carries, and the loss in kW."""
        watts = (volts[self._conductor_node] * amps.conj()).real
        return (
            _most(np.abs(amps[self._conductor]), self._branch_leg_starts),
            _most(reading.carried, self.branch_starts),
            np.add.reduceat(watts, self.starts[:-1]) / 1000,
        )


def _most(values: Floats, starts: Ints) -> Floats:
    return np.asarray(np.maximum.reduceat(values, starts))


def _joined(parts: list[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, kind), *parts])


def _legs(branch: Equipment, node_number: Ints) -> Iterator[_Leg]:
    """Terminal by terminal, and in each phase by phase."""
    terminals, conductors = branch.nodes.shape
    for terminal in range(terminals):
        first = terminal * conductors
        for phase in range(branch.phases):
            number = int(node_number[branch.nodes[0, phase]] or node_number[branch.nodes[1:, phase].max(initial=0)])
            own = first + phase
            if not branch.is_transformer:
                yield _Leg(number, own, -1, (-1, -1), 0.0)
                continue
            weight = branch.phases * branch.winding_kva[0] / branch.winding_kva[terminal] / 1000
            if branch.kind == "autotrans":
                yield _Leg(number, own, -1, (own, -1), weight)
            elif branch.phases == 3 and branch.is_delta[terminal]:
                other = first + (phase + _delta_turn(branch, terminal)) % 3
                yield _Leg(number, own, other, (own, other), weight)
            elif branch.phases == 2 and branch.is_delta[terminal]:
                turn = _delta_turn(branch, terminal)
                other = first + (phase + turn) % 3
                shared = first + (1 if turn == 1 else 0)
                yield _Leg(number, own, -1, (own, other), weight, other if own == shared else own)
            else:
                yield _Leg(number, own, -1, (own, first + branch.phases), weight)


def _delta_turn(branch: Equipment, terminal: int) -> int:
    """1 if the delta's winding that shares a core with phase 1 of a wye lies between phases 1 and 2, else 2."""
    if all(branch.is_delta):
        return 1
    conductors = branch.nodes.shape[1]
    coupling = np.abs(branch.admittance[branch.is_delta.index(False) * conductors, terminal * conductors :])
    return 1 if coupling[1] >= coupling[2] else 2
