"""How charging stations are connected to the feeder, and what else draws on it."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints, Labels


@dataclass(frozen=True)
class Connections:
    """One entry per station. Power is signed: positive flows from the grid into the station."""

    label: Labels
    bus: Ints
    power_factor: Floats  # lagging
    transformer_kva: Floats  # NaN where unrated
    inverter_kw: Floats  # from the grid; NaN where unrated

    @staticmethod
    def none() -> "Connections":
        empty = np.zeros(0)
        return Connections(empty.astype(str), empty.astype(np.int64), empty, empty, empty)

    def kva(self, grid_kw: Floats) -> Complexes:
        return np.asarray(grid_kw * (1 + 1j * np.tan(np.arccos(self.power_factor))))

    @property
    def max_kw(self) -> Floats:
        """The most that a station's own transformer and inverter take from the grid."""
        rating = np.fmin(self.transformer_kva * self.power_factor, self.inverter_kw)
        return np.where(np.isnan(rating), np.inf, rating)

    @property
    def max_export_kw(self) -> Floats:
        """The most that its transformer passes back. The inverter holds itself to its own limit."""
        return np.nan_to_num(self.transformer_kva * self.power_factor, nan=np.inf)


@dataclass(frozen=True)
class BaseLoad:
    """Demand without the stations: patterns over the buses, each with its own factor over time."""

    factors: Floats  # (step, pattern)
    patterns_kva: Complexes  # (pattern, bus); generation is negative
    regions: tuple[int, ...] = ()  # whose load each of the last patterns is

    def bus_kva(self, first: int, end: int) -> Complexes:
        return np.asarray(self.factors[first:end] @ self.patterns_kva)
