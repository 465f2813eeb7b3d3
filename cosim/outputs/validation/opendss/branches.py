"""The lines and transformers of a circuit, and what the engine says that they carry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.outputs.validation.opendss.engine import bus_of


@dataclass(frozen=True)
class Branch:
    name: str  # with its class
    buses: tuple[str, ...]  # per terminal
    phases: int
    nodes: np.ndarray  # (terminal, conductor): each one's number at its bus
    is_closed: bool
    rating: float  # kVA for a transformer, else A; NaN if it has none
    winding_kva: tuple[float, ...]  # empty unless it is a transformer
    has_delta: bool  # of several phases

    @property
    def is_transformer(self) -> bool:
        return bool(self.winding_kva)

    def phase_number(self, phase: int) -> int:
        """Its node at the first terminal, unless that is the ground."""
        return int(self.nodes[0, phase] or self.nodes[:, phase].max())


@dataclass(frozen=True)
class Carried:
    by_phase: np.ndarray  # per phase of each branch: A, or a transformer's kVA if every phase carried as much
    current_a: np.ndarray  # per branch
    loss_kw: np.ndarray


def read_branches(circuit: Any) -> list[Branch]:
    """Every enabled element in series."""
    names = [
        each.Name.lower()
        for each in circuit.PDElements
        if not each.IsShunt or each.Name.lower().startswith("transformer.")
    ]
    return [_read(circuit, name) for name in names]


def _read(circuit: Any, name: str) -> Branch:
    circuit.SetActiveElement(name)
    element = circuit.ActiveCktElement
    buses = tuple(map(bus_of, element.BusNames))
    phases = element.NumPhases
    is_wound = name.startswith(("transformer.", "autotrans."))

    def listed(key: str) -> list[str]:
        return str(element.Properties(key).Val).strip("[]").replace(",", " ").lower().split() if is_wound else []

    def is_closed(terminal: int) -> bool:
        return not all(element.IsOpen(terminal, phase) for phase in range(1, phases + 1))

    rating = float(element.Properties("normhkva").Val) if is_wound else element.NormalAmps
    return Branch(
        name=name,
        buses=buses,
        phases=phases,
        nodes=np.reshape(element.NodeOrder, (len(buses), -1)),
        is_closed=sum(map(is_closed, range(1, len(buses) + 1))) > 1,
        rating=rating if rating > 0 else np.nan,
        winding_kva=tuple(map(float, listed("kvas"))),
        has_delta=phases > 1 and name.startswith("transformer.") and "delta" in listed("conns"),
    )


class BranchMeter:
    """Picks the branches out of the engine's list of currents, which also holds shunts and disabled elements."""

    def __init__(self, circuit: Any, branches: list[Branch], place: dict[str, int]) -> None:
        """`place` is where each node, such as "hill.2", is among the voltages. The ground is at 0."""
        every = circuit.PDElements
        sizes = np.array(every.AllNumConductors) * np.array(every.AllNumTerminals)
        first_of = dict(zip(map(str.lower, every.AllNames), np.cumsum(sizes) - sizes, strict=True))
        counts = np.array([branch.phases for branch in branches], np.int64)
        self.owner = np.repeat(np.arange(len(branches)), counts)  # per branch phase
        self.first_phase = np.cumsum(counts) - counts
        self._deltas = [(at, each) for at, each in zip(self.first_phase, branches, strict=True) if each.has_delta]
        self._autotransformers = [
            (each.name, first_of[each.name]) for each in branches if each.name.startswith("autotrans.")
        ]
        conductors = []
        legs = []
        weights = []
        for at, branch in enumerate(branches):
            for terminal, (bus, nodes) in enumerate(zip(branch.buses, branch.nodes.tolist(), strict=True)):
                first = first_of[branch.name] + terminal * len(nodes)
                places = [place[f"{bus}.{node}"] if node else 0 for node in nodes]
                conductors += [(at, first + offset, node) for offset, node in enumerate(places)]
                far_end = places[branch.phases] if branch.name.startswith("transformer.") else 0
                for phase in range(branch.phases):
                    legs.append((self.first_phase[at] + phase, first + phase, places[phase], far_end))
                    weights.append(_weight(branch, terminal) if branch.is_transformer else np.nan)
        self._branch, self._conductor, self._node = np.array(conductors, np.int64).reshape(-1, 3).T
        self._phase, self._leg_conductor, self._near_end, self._far_end = np.array(legs, np.int64).reshape(-1, 4).T
        self._weight = np.array(weights)

    def read(self, circuit: Any, volts: np.ndarray) -> Carried:
        amps = np.asarray(circuit.PDElements.AllCurrents).view(complex) if len(self.owner) else np.zeros(0, complex)
        watts = np.zeros(len(amps))
        watts[self._conductor] = (volts[self._node] * amps[self._conductor].conj()).real
        for name, first in self._autotransformers:  # for which the engine lists its windings' currents
            circuit.SetActiveElement(name)
            element = circuit.ActiveCktElement
            own_volts = volts[element.NodeRef]
            amps[first : first + len(own_volts)] = own_volts @ element.Yprim.view(complex).reshape(len(own_volts), -1)
            watts[first : first + len(own_volts)] = (own_volts * amps[first : first + len(own_volts)].conj()).real
        leg_amps = np.abs(amps[self._leg_conductor])
        leg_kva = leg_amps * np.abs(volts[self._near_end] - volts[self._far_end]) * self._weight
        by_phase = np.zeros(len(self.owner))
        np.maximum.at(by_phase, self._phase, np.where(np.isnan(self._weight), leg_amps, leg_kva))
        for first, branch in self._deltas:
            by_phase[first : first + branch.phases] = _in_windings(circuit, branch)
        current_a = np.zeros(len(self.first_phase))
        np.maximum.at(current_a, self.owner[self._phase], leg_amps)
        return Carried(by_phase, current_a, np.bincount(self._branch, watts[self._conductor], len(current_a)) / 1000)


def _weight(branch: Branch, winding: int) -> float:
    """From the VA in one phase of a winding to the transformer's kVA."""
    return branch.phases * branch.winding_kva[0] / branch.winding_kva[winding] / 1000


def _in_windings(circuit: Any, branch: Branch) -> np.ndarray:
    """Per phase. A delta's terminals do not show the current that circulates in it, so the engine is asked."""
    transformers = circuit.Transformers
    transformers.Name = branch.name.partition(".")[2]
    # (phase, winding, end)
    amps = np.abs(np.asarray(transformers.WdgCurrents).view(complex)).reshape(branch.phases, -1, 2)
    kva = []
    for winding in range(len(branch.buses)):
        transformers.Wdg = winding + 1
        volts = np.abs(np.asarray(transformers.WdgVoltages).view(complex))
        kva.append(volts * amps[:, winding, 0] * _weight(branch, winding))
    return np.asarray(np.max(kva, axis=0))
