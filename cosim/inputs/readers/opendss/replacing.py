"""Commands that give a model's lines other conductors, and its transformers other sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.core.arrays import Floats
from cosim.inputs.readers.opendss.network import element_name
from grids.network import Network
from grids.unbalanced.engine import Engine
from grids.unbalanced.equipment import line_km
from grids.unbalanced.network import UnbalancedNetwork


def line_sizes(network: Network) -> dict[int, tuple[float, float]]:
    """By branch: a line's km, and its ohms per km."""
    circuit = _engine(network).circuit
    sizes = {}
    for at, full_name in enumerate(network.elements.branches.source_index.tolist()):
        kind, _, name = full_name.partition(".")
        if kind == "line" and (km := line_km(circuit, name)) > 0:
            sizes[at] = (km, _positive_sequence(_matrix(circuit.Lines.Rmatrix)) * circuit.Lines.Length / km)
    return sizes


def with_replacements(network: Network, r_ohm_per_km: Mapping[int, float], kva: Mapping[int, float]) -> Network:
    assert isinstance(network, UnbalancedNetwork)
    engine = _engine(network)
    names = network.elements.branches.source_index.tolist()
    commands = [_reconductored(engine.circuit, names[at], ohms) for at, ohms in r_ohm_per_km.items()]
    commands += [_resized(engine.circuit, names[at], size) for at, size in kva.items()]
    return network.edited(commands)


def _engine(network: Network) -> Engine:
    assert isinstance(network, UnbalancedNetwork)
    return network.solver.engine


def _matrix(flat: Floats) -> Floats:
    return np.array(flat).reshape(round(len(flat) ** 0.5), -1)


def _positive_sequence(matrix: Floats) -> float:
    """Of one conductor alone, its own resistance with the earth's."""
    mutual = matrix[~np.eye(len(matrix), dtype=bool)]
    return float(matrix.diagonal().mean() - (mutual.mean() if len(mutual) else 0.0))


def _reconductored(circuit: Any, full_name: str, r_ohm_per_km: float) -> str:
    """Each conductor's own resistance changes. The earth's, and all that depends on the spacing, stay."""
    kind, _, name = full_name.partition(".")
    km = line_km(circuit, name)
    lines = circuit.Lines
    per_km = lines.Length / km
    ohms, reactance, capacitance = (per_km * _matrix(flat) for flat in (lines.Rmatrix, lines.Xmatrix, lines.Cmatrix))
    ohms += (r_ohm_per_km - _positive_sequence(ohms)) * np.eye(len(ohms))
    matrices = {"rmatrix": ohms, "xmatrix": reactance, "cmatrix": capacitance}
    listed = " ".join(f"{key}=[{_lower_triangle(matrix)}]" for key, matrix in matrices.items())
    return f"edit {element_name(kind, name)} {listed} units=km length={km:.12g}"


def _lower_triangle(matrix: Floats) -> str:
    return " | ".join(" ".join(f"{value:.12g}" for value in row[: at + 1]) for at, row in enumerate(matrix))


def _resized(circuit: Any, full_name: str, kva: float) -> str:
    circuit.SetActiveElement(full_name)
    windings = np.array(circuit.ActiveCktElement.Properties("kvas").Val.strip("[] ").replace(",", " ").split(), float)
    sizes = " ".join(f"{size:.12g}" for size in windings * kva / windings[0])
    return f"edit {element_name(*full_name.split('.', 1))} kvas=[{sizes}] normhkva={kva:.12g}"
