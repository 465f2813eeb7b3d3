"""What draws on a network or feeds it, other than the stations, and how that varies."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels


@dataclass(frozen=True)
class LoadShape:
    """A curve that a network's own model holds. It repeats after its last point."""

    label: str
    end_s: Floats  # of each point's interval, from the shape's start
    linear: bool  # whether its points are moments with straight lines between, and not intervals
    active: Floats
    reactive: Floats


@dataclass(frozen=True)
class Loads:
    """The columns of a base load. A balanced feeder has one for each bus, and an OpenDSS model one for each element."""

    label: Labels
    bus: Ints
    load_kva: Complexes  # nominal
    generation_kva: Complexes  # nominal; positive into the grid
    generates: Flags  # whether it is a generator and nothing else
    fixed_kw: Flags  # where the model says that no factor applies
    fixed_kvar: Flags
    shape: Ints  # into `shapes`; -1 for none
    shape_kva: Complexes  # what it draws where its shape is 1; generation is negative
    shapes: tuple[LoadShape, ...] = ()
    stations: Ints | None = None  # each station's column, if it has one of its own. It is empty in a base load

    @staticmethod
    def by_bus(label: Labels, load_kva: Complexes, generation_kva: Complexes) -> "Loads":
        bus = np.arange(len(label))
        no = np.zeros(len(label), bool)
        return Loads(label, bus, load_kva, generation_kva, no, no, no, np.full(len(label), -1), 0 * load_kva)

    @property
    def net_kva(self) -> Complexes:
        return self.load_kva - self.generation_kva


@dataclass(frozen=True)
class BaseLoad:
    """Demand without the stations. Each load is a sum of terms: a power, times the factor of one curve."""

    factors: Floats  # (step, curve): the load's, the generation's, each of `regions`, then any others
    curve: Ints  # (term, load)
    term_kva: Complexes  # (term, load); generation is negative
    regions: tuple[int, ...] = ()  # those with a curve of their own
    metered: tuple[int, ...] = ()  # the loads that follow a meter

    def load_kva(self, steps: slice | Ints) -> Complexes:
        return self.under(self.factors[steps])

    def under(self, factors: Floats) -> Complexes:
        """(..., load) power under (..., curve) factors."""
        return np.asarray((factors[..., self.curve] * self.term_kva).sum(axis=-2))

    def curve_kw(self, loads: Flags | bool = True) -> Floats:
        """Per curve: what these loads draw where its factor is 1."""
        return np.asarray(np.bincount(self.curve.ravel(), (self.term_kva.real * loads).ravel(), self.factors.shape[1]))

    @property
    def heavier(self) -> Floats:
        """Per curve: 1 if a higher factor is a heavier load, and -1 for generation."""
        return np.where(self.curve_kw() < 0, -1.0, 1.0)
