"""The positions of a circuit's regulators and switched capacitors: read from the engine, and put back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Floats, Ints


@dataclass(frozen=True)
class Regulator:
    name: str  # of its control
    transformer: str  # with its class
    winding: int
    neutral_pu: float
    step_pu: float


@dataclass(frozen=True)
class Controls:
    """Positions are one array: each regulator's ratio, then for each capacitor its switch and each of its steps."""

    regulators: tuple[Regulator, ...]
    capacitors: tuple[str, ...]
    starts: Ints  # where each capacitor's positions start, and where the last one's end

    def positions(self, circuit: Any) -> Floats:
        found = []
        for regulator in self.regulators:
            found.append(_ratio(circuit, regulator))
        for name in self.capacitors:
            circuit.Capacitors.Name = name
            found += [not circuit.ActiveCktElement.IsOpen(1, 0), *circuit.Capacitors.States]
        return np.array(found, float)

    def move(self, circuit: Any, present: Floats, wanted: Floats) -> None:
        for at, regulator in enumerate(self.regulators):
            if present[at] != wanted[at]:
                _set_ratio(circuit, regulator, wanted[at])
        for name, first, end in zip(self.capacitors, self.starts[:-1], self.starts[1:], strict=True):
            if (present[first:end] != wanted[first:end]).any():
                circuit.Capacitors.Name = name
                circuit.Capacitors.States = wanted[first + 1 : end].astype(np.int32)
                element = circuit.ActiveCktElement
                (element.Close if wanted[first] else element.Open)(1, 0)

    def taps(self, positions: Floats) -> Floats:
        taps = [
            (ratio - each.neutral_pu) / each.step_pu for each, ratio in zip(self.regulators, positions, strict=False)
        ]
        return np.round(taps) + 0.0

    def steps_in(self, positions: Floats) -> Floats:
        spans = zip(self.starts[:-1], self.starts[1:], strict=True)
        return np.array([positions[first] * positions[first + 1 : end].sum() for first, end in spans], float)


def read_controls(circuit: Any) -> Controls:
    regulators = {}
    for name, transformer, winding in [(each.Name, each.Transformer, each.TapWinding) for each in circuit.RegControls]:
        kind = "transformer" if circuit.SetActiveElement(f"transformer.{transformer}") >= 0 else "autotrans"
        circuit.SetActiveElement(f"{kind}.{transformer}")
        element = circuit.ActiveCktElement
        if element.Enabled:
            element.Properties("wdg").Val = winding
            low, high, count = (float(element.Properties(key).Val) for key in ("mintap", "maxtap", "numtaps"))
            step_pu = (high - low) / count if count and high > low else np.inf
            regulators[transformer, winding] = Regulator(
                name, f"{kind}.{transformer}", winding, (low + high) / 2, step_pu
            )
    capacitors = tuple(dict.fromkeys(each.Capacitor for each in circuit.CapControls))
    sizes = [len(regulators)]
    for name in capacitors:
        circuit.Capacitors.Name = name
        sizes.append(1 + circuit.Capacitors.NumSteps)
    return Controls(tuple(regulators.values()), capacitors, np.cumsum(sizes))


def _ratio(circuit: Any, regulator: Regulator) -> float:
    kind, _, name = regulator.transformer.partition(".")
    if kind == "autotrans":  # which the engine shows only through its control
        circuit.RegControls.Name = regulator.name
        return float(regulator.neutral_pu + circuit.RegControls.TapNumber * regulator.step_pu)
    circuit.Transformers.Name = name
    circuit.Transformers.Wdg = regulator.winding
    return float(circuit.Transformers.Tap)


def _set_ratio(circuit: Any, regulator: Regulator, ratio: float) -> None:
    kind, _, name = regulator.transformer.partition(".")
    if kind == "autotrans":
        circuit.RegControls.Name = regulator.name
        circuit.RegControls.TapNumber = round((ratio - regulator.neutral_pu) / regulator.step_pu)
        return
    circuit.Transformers.Name = name
    circuit.Transformers.Wdg = regulator.winding
    circuit.Transformers.Tap = ratio
