"""The lines and transformers of a circuit, as the engine holds them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Complexes, Ints
from grids.unbalanced.engine import Engine

_KM_PER_UNIT = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # by the engine's code of a unit


@dataclass(frozen=True)
class Equipment:
    """One element in series."""

    kind: str  # the engine's class, such as "line"
    name: str
    buses: tuple[str, ...]  # per terminal
    phases: int
    nodes: Ints  # (terminal, conductor): its place among the engine's voltages; 0 for the ground
    admittance: Complexes  # from its conductors' voltages to their currents, both flattened
    conducts: bool  # false if it is open on every phase
    rating: float  # a transformer's kVA, else A; NaN if it has none
    km: float = 0.0
    is_switch: bool = False
    is_delta: tuple[bool, ...] = ()  # per winding
    winding_kva: tuple[float, ...] = ()
    winding_kv: tuple[float, ...] = ()

    @property
    def is_transformer(self) -> bool:
        return self.kind in ("transformer", "autotrans")


def read_equipment(engine: Engine) -> list[Equipment]:
    circuit = engine.circuit
    names = []
    more = circuit.PDElements.First
    while more:
        if not circuit.PDElements.IsShunt or circuit.PDElements.Name.lower().startswith("transformer."):
            names.append(circuit.PDElements.Name.lower())
        more = circuit.PDElements.Next
    return [_read(circuit, name) for name in names]


def admittance_of(element: Any) -> Complexes:
    """The engine lists it column by column."""
    flat = element.Yprim.view(complex)
    size = round(len(flat) ** 0.5)
    return np.asarray(flat.reshape(size, size).T)


def _read(circuit: Any, full_name: str) -> Equipment:
    kind, _, name = full_name.partition(".")
    own: dict[str, Any] = {}
    if kind == "line":
        own = {"km": line_km(circuit, name), "is_switch": bool(circuit.Lines.IsSwitch)}
    circuit.SetActiveElement(full_name)
    element = circuit.ActiveCktElement
    buses = tuple(bus.partition(".")[0].lower() for bus in element.BusNames)
    phases = element.NumPhases
    rating = element.NormalAmps
    if kind in ("transformer", "autotrans"):
        own = _windings(element)
        rating = float(element.Properties("normhkva").Val)
    terminals = range(1, len(buses) + 1)
    closed = sum(
        not element.IsOpen(terminal, 0) or not all(element.IsOpen(terminal, phase + 1) for phase in range(phases))
        for terminal in terminals
    )
    return Equipment(
        kind=kind,
        name=name,
        buses=buses,
        phases=phases,
        nodes=element.NodeRef.astype(np.int64).reshape(len(buses), -1),
        admittance=admittance_of(element),
        conducts=closed >= 2,
        rating=rating if rating > 0 else np.nan,
        **own,
    )


def line_km(circuit: Any, name: str) -> float:
    """It also makes that line the active one. A length with no unit at all is taken for km, as the engine does."""
    lines = circuit.Lines
    lines.Name = name
    unit = int(lines.Units)
    if not unit and lines.LineCode:
        circuit.LineCodes.Name = lines.LineCode
        unit = int(circuit.LineCodes.Units)
    return float(lines.Length * _KM_PER_UNIT[unit])


def _windings(element: Any) -> dict[str, Any]:
    def listed(name: str) -> list[str]:
        return str(element.Properties(name).Val).strip("[] ").replace(",", " ").lower().split()

    return {
        "is_delta": tuple(connection.startswith("d") for connection in listed("conns")),
        "winding_kva": tuple(map(float, listed("kvas"))),
        "winding_kv": tuple(map(float, listed("kvs"))),
    }
