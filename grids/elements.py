"""What any network is made of, as its users see it: buses, branches and sources, with their limits."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels
from grids.loads import Loads
from grids.phases import PhaseFlows, Phases

# What a source may be limited in, beside its kVA: the name, the unit, and the direction of P + jQ that counts.
SUPPLY_LIMITS = (
    ("import", "kW", 1),
    ("reactive import", "kvar", 1j),
    ("export", "kW", -1),
    ("reactive export", "kvar", -1j),
)


@dataclass(frozen=True)
class Buses:
    label: Labels
    region: Ints  # the source that feeds it
    fed_by: Ints  # the next bus towards that source; -1 at the source
    load_kva: Complexes  # nominal
    generation_kva: Complexes  # nominal; positive into the grid
    min_pu: Floats
    max_pu: Floats


@dataclass(frozen=True)
class Branches:
    """Lines, transformers and rated switches."""

    label: Labels
    from_bus: Labels
    to_bus: Labels
    is_transformer: Flags
    is_switch: Flags
    source_index: Ints | Labels  # its row in the network's own table of that kind, or its name there
    rating_a: Floats  # NaN where unrated
    rating_kva: Floats  # NaN where unrated
    rated_by_current: Flags  # where `rating_kva` stands for a current at the rated voltage

    @property
    def rated(self) -> Flags:
        return np.asarray(np.isfinite(np.fmax(self.rating_a, self.rating_kva)))

    def between(self, *buses: str) -> Flags:
        return np.isin(self.from_bus, buses) & np.isin(self.to_bus, buses)


@dataclass(frozen=True)
class Sources:
    """Substations. All that one feeds is a region."""

    label: Labels  # of its bus
    rating_kva: Floats  # NaN where unrated
    supply_limit: Floats  # (source, SUPPLY_LIMITS), each above zero or NaN

    @property
    def rated(self) -> Flags:
        return np.asarray(np.isfinite(self.rating_kva) | np.isfinite(self.supply_limit).any(axis=1))


@dataclass(frozen=True)
class Layout:
    """Per bus."""

    position: Floats  # (bus, 2); NaN where the model gives none
    in_degrees: bool  # of longitude and latitude; else in the model's own plane
    distance_km: Floats  # from its source, along the lines


@dataclass(frozen=True)
class Elements:
    buses: Buses
    branches: Branches
    sources: Sources
    phases: Phases | None = None  # None on a balanced network
    own_loads: Loads | None = None  # None where each bus is one load
    layout: Layout | None = None

    @cached_property
    def loads(self) -> Loads:
        buses = self.buses
        return self.own_loads or Loads.by_bus(buses.label, buses.load_kva, buses.generation_kva)

    def by_bus(self, load_kva: Complexes) -> Complexes:
        """From (..., load) to (..., bus)."""
        if self.own_loads is None:
            return load_kva
        bus_kva = np.zeros((*load_kva.shape[:-1], len(self.buses.label)), complex)
        np.add.at(bus_kva.T, self.own_loads.bus, load_kva.T)
        return bus_kva

    @property
    def ratings(self) -> int:
        """How many things a derating can apply to: the branches, then the sources."""
        return len(self.branches.label) + len(self.sources.label)

    @property
    def named_buses(self) -> Labels:
        """The buses, then those out of service at which a live line ends."""
        dead = np.setdiff1d(np.append(self.branches.from_bus, self.branches.to_bus), self.buses.label)
        return np.append(self.buses.label, dead)


@dataclass(frozen=True)
class Flows:
    """A network's solution, one row per step. A step with no solution holds NaN throughout."""

    voltage_pu: Floats  # (step, bus): the lowest phase, unless another is further past the upper limit
    current_a: Floats  # (step, branch), at the more heavily loaded end
    apparent_kva: Floats  # likewise; at the rated voltage where the branch is rated by current
    loss_kw: Floats  # (step, branch)
    source_kva: Complexes  # (step, source)
    phases: PhaseFlows | None = None

    @staticmethod
    def joined(parts: "list[Flows]") -> "Flows":
        flows: Flows = _joined(parts)
        return flows

    @property
    def every_voltage_pu(self) -> Floats:
        """By (step, bus), or by (step, bus phase) where there are phases."""
        return self.voltage_pu if self.phases is None else self.phases.voltage_pu

    @property
    def solved(self) -> Flags:
        return np.asarray(np.isfinite(self.voltage_pu[:, 0]))

    def branch_percent(self, elements: Elements, rating_factor: Floats) -> Floats:
        """(step, branch) loading; NaN where unrated. `rating_factor` is by (..., rating)."""
        branches = elements.branches
        share = np.fmax(self.current_a / branches.rating_a, self.apparent_kva / branches.rating_kva)
        return np.asarray(100 * share / rating_factor[..., : len(branches.label)])

    def source_percent(self, elements: Elements, rating_factor: Floats) -> Floats:
        """(step, source) loading, against its kVA."""
        rating_kva = elements.sources.rating_kva * rating_factor[..., len(elements.branches.label) :]
        return np.asarray(100 * np.abs(self.source_kva) / rating_kva)


def _joined(parts: list[Any]) -> Any:
    """Arrays end to end, or records of them field by field."""
    first = parts[0]
    if not is_dataclass(first):
        return None if first is None else np.concatenate(parts)
    return type(parts[0])(*(_joined([getattr(part, field.name) for part in parts]) for field in fields(first)))
